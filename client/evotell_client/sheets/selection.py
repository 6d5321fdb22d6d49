"""The columns beside the wanted one: those that pick its rows, and those that place them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta

from evotell_client.protocol.dates import AmbiguousDateError, read_dates, write_dates
from evotell_client.protocol.fields import quote
from evotell_client.protocol.places import Place
from evotell_client.sheets.cells import GAPS
from evotell_client.sheets.keys import Column, SeriesKeys
from evotell_client.sheets.numerals import read_numeral, sure_mark
from evotell_client.sheets.reader import TableReader
from evotell_client.sheets.rows import Row, Table
from evotell_client.sheets.table import fold

SHOWN = 5  # of the cells that a column has, when none is the wanted one


class Selection:
    """All that is wrong or in doubt is a ValueError."""

    def __init__(self, reader: TableReader, keys: SeriesKeys) -> None:
        self._reader, self._keys = reader, keys
        self.date_format = keys.date_format
        self._columns: dict[tuple[Table, Column], int] = {}

    def picked(self, rows: Iterator[Row]) -> Iterator[Row]:
        """The rows that have the cells of `where`."""
        where, others, count = self._keys.where, dict[str, None](), 0
        for row in rows:
            cells = [row.cells.at(self.column(row.table, title)) for title in where]
            if all(map(_is_one_of, cells, where.values())):
                count += 1
                yield row
            elif len(others) < SHOWN:
                others[", ".join(cells)] = None
        if where and not count:
            raise ValueError(f"where: no row has {quote(where)}; there are {quote(list(others))}")

    def column(self, table: Table, name: Column) -> int:
        """Its place among the cells. In `where`, a column's number is written as text."""
        if (table, name) not in self._columns:
            found = table.titles.place(name) if table.titles and isinstance(name, str) else None
            if found is None and str(name).isdecimal() and 0 < int(name) <= table.width:
                found = int(name) - 1
            if found is None:
                titles = f"; the titles are {quote(table.names, 200)}" if table.names else ""
                raise ValueError(f"the table has no column {quote(name)}{titles}")
            self._columns[table, name] = found
        return self._columns[table, name]

    def text(self, row: Row) -> str:
        """The cells of `at`. Several, such as a date and a time, are joined."""
        cells = (row.cells.at(self.column(row.table, name)) for name in self._keys.at or ())
        return " ".join(cells).strip()

    @staticmethod
    def is_gap(text: str) -> bool:
        return len(text) < 5 and fold(text) in GAPS

    def places(self, texts: Sequence[str], example: Row) -> list[Place]:
        """Dates if most are, or else numbers if all are, or else labels."""
        if any(map(self.is_gap, texts)):
            raise ValueError(f"at: a row has a number, and none in {quote(self._keys.at)}")
        if not self._keys.origin and (dates := self.dates(texts)):
            return list(write_dates(dates))
        numbers = None if self._keys.labels else self._numbers(texts, example)
        if not (self._keys.origin and self._keys.unit):
            return list(numbers or texts)
        if not numbers:
            raise ValueError(f"origin: at must be elapsed time, got {quote(texts[:SHOWN])}")
        origin, unit = self._keys.origin, timedelta(**{self._keys.unit: 1})
        start = origin if isinstance(origin, datetime) else datetime.combine(origin, time())
        try:
            return list(write_dates([start + number * unit for number in numbers]))
        except OverflowError:
            raise ValueError(f"origin: {max(numbers):g} {self._keys.unit} is too long") from None

    def dates(self, texts: Sequence[str]) -> list[datetime] | None:
        if pattern := self.date_format:
            return [datetime.strptime(text, pattern) for text in texts]
        with suppress(ValueError):
            if float(texts[0]) < 1e7:  # It is too small for a date without marks, as 20150131 is.
                return None
        try:
            return read_dates(texts, short_years=not self._keys.labels)
        except AmbiguousDateError as error:
            formats = " or ".join(map(quote, error.formats))
            raise ValueError(f"at: {error}; add date_format = {formats}") from None

    def _numbers(self, texts: Sequence[str], example: Row) -> list[float] | None:
        if self._reader.mark == ".":
            with suppress(ValueError):  # This is the quick way for a simulator's long table.
                return list(map(float, texts))
        if any(read_numeral(t, ".") is None and read_numeral(t, ",") is None for t in texts):
            return None
        if sure := next(filter(sure_mark, texts), None):
            self._reader.number(example, sure)
        return [self._reader.number(example, text) or 0.0 for text in texts]


def _is_one_of(cell: str, wanted: Sequence[str | float]) -> bool:
    numbers = {read_numeral(cell, sure_mark(cell) or ".")}
    return any(fold(cell) == fold(w) if isinstance(w, str) else w in numbers for w in wanted)
