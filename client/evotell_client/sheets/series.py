"""One column of measurements, out of a file as people save them."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from evotell_client.protocol.dates import end_of, read_dates, write_dates
from evotell_client.protocol.fields import quote
from evotell_client.protocol.places import Place, describe_span, kind_of, positions
from evotell_client.sheets.cells import GAPS, Kind
from evotell_client.sheets.keys import Measured
from evotell_client.sheets.reader import TableReader
from evotell_client.sheets.rows import Row, Span, ending_at
from evotell_client.sheets.selection import Selection
from evotell_client.sheets.table import fold
from evotell_client.sheets.text import decode

Cell = float | str | None  # a number, a limit such as "<0.05", or a gap

_BEYOND = re.compile(r"([<>≤≥])=?\s*(.+)")


@dataclass(frozen=True)
class Series:
    cells: list[Cell]
    at: list[Place] | None
    span: Span

    def cells_at(self, places: Sequence[Place]) -> list[Cell]:
        """As for a file of sigmas, whose rows may be in another order than the measurements."""
        if places == self.at:
            return self.cells
        by_place: dict[Place, Cell] = {}
        for place, cell in zip(self.at or (), self.cells, strict=True):
            if by_place.setdefault(place, cell) != cell:
                raise ValueError(f"it has several numbers at {quote(place)}")
        for place in places:
            if place not in by_place:
                raise ValueError(f"it has no row at {quote(place)}, where there is a measurement")
        return [by_place[place] for place in places]


def read_series(data: bytes, keys: Measured) -> Series:
    """All that is wrong is a ValueError."""
    text, _ = decode(data, [str(keys.column)])
    lines = re.split(r"\r*\n|\r", text)
    reader = TableReader(lambda: lines, keys.column, keys, is_typed=True)
    selection, missing, span = Selection(reader, keys), keys.missing or (), Span()
    rows = [row for row in reader.rows() if any(row.cells) or row.line.text.strip() == '""']
    if not keys.labels:
        _check_comments(rows)
    are_names = keys.labels or all(row.line.is_comment for row in rows)  # such as #1 and #2
    picked = rows = list(selection.picked(iter(rows)))
    gaps = GAPS | {fold(code) for code in missing if isinstance(code, str)}
    places = None
    if keys.at:  # A row that has neither a place nor a number is no measurement.
        rows = [r for r in rows if fold(selection.text(r)) not in GAPS or fold(r.cell) not in gaps]
        for row in rows:
            if selection.is_gap(selection.text(row)):
                raise ValueError(
                    f"line {row.line.number} has a number, and none in {quote(keys.at)}"
                )
        places = selection.places(list(map(selection.text, rows or picked)), picked[0])
        kept = _within(places, keys, selection)
        rows, places = [rows[index] for index in kept], [places[index] for index in kept]
    cells: list[Cell] = []
    for row in rows:
        between = lines[span.last : row.line.number - 1] if span.rows and not keys.at else []
        if row.table.width == 1 and all(line.strip(" \t") in ("", "--") for line in between):
            cells += [None] * len(between)  # In a single column, an empty line is an empty cell.
        span.add(row)
        if fold(row.cell) in gaps or (row.line.is_comment and not are_names):
            cells.append(None)
        else:
            cells.append(_cell(reader, row, keys, missing, is_last=row is picked[-1]))
    return Series(cells, places, span)


def _cell(
    reader: TableReader, row: Row, keys: Measured, missing: Collection[object], *, is_last: bool
) -> Cell:
    beyond = _BEYOND.fullmatch(row.cell)
    number = reader.number(row, beyond[2] if beyond else None)
    if number in missing and not beyond:
        return None
    if number is None or not math.isfinite(number):
        ending = f", and if it ends the table, {ending_at(row.line)}" if is_last else ""
        raise ValueError(
            f"line {row.line.number}, column {quote(keys.column)}: must be a number or empty, got "
            f"{quote(row.cell)}; if it stands for a gap, add missing = [{quote(row.cell)}]{ending}"
        )
    return f"{beyond[1]}{number}" if beyond else number


def _within(places: list[Place], keys: Measured, selection: Selection) -> list[int]:
    """The rows in the span of `from` and `to`, which includes both."""
    if (keys.start, keys.end) == (None, None):
        return list(range(len(places)))
    low = -math.inf if keys.start is None else _position("from", keys.start, places, selection)
    high = math.inf if keys.end is None else _position("to", keys.end, places, selection)
    if kept := [index for index, at in enumerate(positions(places)) if low <= at <= high]:
        return kept
    raise ValueError(f"no row lies between from and to; the rows run {describe_span(places)}")


def _position(key: str, given: Place, places: list[Place], selection: Selection) -> float:
    kind = kind_of(places)
    if kind == "numbers" and isinstance(given, float):
        return given
    text = given if isinstance(given, str) else f"{given:.0f}"
    has_year_first = re.match(r"\d{4}-\d\d-\d\d", text)
    try:
        dates = read_dates([text]) if has_year_first else selection.dates([text])
    except ValueError:
        dates = None
    if not (dates and kind.startswith("dates")):
        rule = {"numbers": "must be a number", "labels": "needs numbers or dates in at"}
        rule = {kind: 'must be a date such as "2015-01-31"'} | rule
        raise ValueError(
            f"{key}: {rule[kind]}, got {quote(given)}; the first row is at {places[0]}"
        )
    moment = end_of(text, dates[0], selection.date_format) if key == "to" else dates[0]
    if (moment.tzinfo is None) != (kind == "dates"):
        raise ValueError(
            f"{key}: must have a time zone if at has one, and only then, got {text}; the first "
            f"row is at {places[0]}"
        )
    return positions(write_dates([moment]))[0]


def _check_comments(rows: list[Row]) -> None:
    """Among rows that have names, `#2` may be a name too."""
    labels = {row.label for row in rows if not row.line.is_comment}
    for row in rows if labels and Kind.VALUE not in labels else ():
        if row.label is Kind.VALUE and row.table.place:
            raise ValueError(
                f"line {row.line.number} may be a row or a comment; add labels = true to read it, "
                "or write NaN in its cell and take the mark away"
            )
