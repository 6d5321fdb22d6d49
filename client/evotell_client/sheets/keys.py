"""The keys of a study file that settle how a table is read."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictInt, StrictStr, model_validator

from evotell_client.protocol.fields import Finite, OneOrMore, Request

_Ordinal = Annotated[StrictInt, Field(ge=1)]
_Text = Annotated[StrictStr, Field(pattern=r"\S")]

Column = str | int  # a title, or a number from 1
CheckedColumn = StrictStr | _Ordinal
Marker = _Text | _Ordinal  # text that a line contains, or the line's number


class TableKeys(Request):
    after: Marker | None = None
    before: Marker | None = None
    table: Literal["last", "all"] | _Ordinal | None = None
    labels: bool = False
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None

    @property
    def delimiters(self) -> str:
        """Those that are tried, in their order."""
        return self.delimiter or ";\t,| "


_Cell = StrictStr | Finite
_Wanted = Annotated[list[_Cell], Field(min_length=1), OneOrMore]


class SeriesKeys(TableKeys):
    """With those that pick some rows, and say where each number belongs."""

    at: Annotated[list[CheckedColumn], Field(min_length=1), OneOrMore] | None = None
    where: dict[str, _Wanted] = Field(default={})
    date_format: _Text | None = None
    origin: datetime | date | None = None
    unit: Literal["seconds", "minutes", "hours", "days"] | None = None

    @model_validator(mode="after")
    def _check_places(self) -> Self:
        if (self.date_format or self.origin) and not self.at:
            raise ValueError(f"{'origin' if self.origin else 'date_format'} needs at")
        if bool(self.origin) != bool(self.unit):
            raise ValueError("origin and unit turn elapsed time into dates; give both")
        return self


def _date_as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else value


_Moment = Annotated[StrictStr | Finite, BeforeValidator(_date_as_text)]


class Measured(SeriesKeys):
    """A column of measurements."""

    file: Path
    column: CheckedColumn
    missing: Annotated[list[_Cell], OneOrMore] | None = None
    start: _Moment | None = Field(default=None, alias="from")
    end: _Moment | None = Field(default=None, alias="to")

    @model_validator(mode="after")
    def _check_span(self) -> Self:
        if (self.start, self.end) != (None, None) and not self.at:
            raise ValueError("from and to need at, the column that they apply to")
        return self
