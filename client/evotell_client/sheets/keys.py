"""The keys of a study file that settle how a table is read."""

from typing import Annotated, Literal

from pydantic import Field, StrictInt, StrictStr

from evotell_client.protocol.fields import Request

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
