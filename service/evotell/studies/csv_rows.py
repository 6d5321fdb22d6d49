"""Trials as CSV rows, and CSV rows as results."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from itertools import islice
from typing import Any

from pydantic import ValidationError

from evotell.sheets.numerals import decimal_mark, read_numeral
from evotell.sheets.table import Table, fold, guard, unguard
from evotell.sheets.text import decode
from evotell.space import Menu
from evotell.studies.plan import Plan
from evotell.studies.results import Found
from evotell_client.protocol import Choice, Result, TrialRecord, columns, limits
from evotell_client.protocol.fields import as_text, quote
from evotell_client.protocol.problems import explain

_FAILED = {"failed", "fail"}  # ours, and Optuna's
_UNFINISHED = {"running", "waiting", "pruned"}  # a pruned trial's value is only an early one
_NOT_FINITE = {"nan", "inf", "infinity", "null", "none", "na", "n/a", "#n/a", "#num!", "#div/0!"}
_METRIC_PREFIXES = ("metrics.", "user_attrs_")


class RowWriter:
    def __init__(self, plan: Plan, metrics: Iterable[str]) -> None:
        self._titles = columns.header(plan.spec, metrics)
        menus = {n: axis for n, axis in plan.space.axes.items() if isinstance(axis, Menu)}
        self._menus = {columns.parameter_column(n): (m, _spellings(m)) for n, m in menus.items()}

    def header(self) -> str:
        return _csv([map(guard, self._titles)])

    def rows(self, trials: Iterable[TrialRecord]) -> str:
        tables = map(columns.cells, trials)
        return _csv(
            [self._cell(title, cells.get(title)) for title in self._titles] for cells in tables
        )

    def _cell(self, title: str, value: Any) -> Any:
        if title in self._menus:
            menu, spellings = self._menus[title]
            return spellings[menu.level_of(value)]
        if value is None or type(value) in (int, float):
            return value  # the CSV writer keeps all digits
        return value.isoformat() if isinstance(value, datetime) else guard(as_text(value))


def _csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def _spellings(menu: Menu) -> list[str]:
    """A cell for each choice. An apostrophe sets "1" apart from 1, and keeps leading spaces."""
    taken = {as_text(choice) for choice in menu.choices if not isinstance(choice, str)}

    def spell(choice: Any) -> str:
        if not isinstance(choice, str):
            return as_text(choice)
        return f"'{choice}" if choice in taken or choice.startswith(" ") else guard(choice)

    return [spell(choice) for choice in menu.choices]


class RowReader:
    """Raises ValueError, with the row and the column, for anything wrong or in doubt."""

    def __init__(self, plan: Plan, data: bytes, decimal: str | None) -> None:
        self._plan, spec = plan, plan.spec
        titles = {n: [f"params.{n}", f"params_{n}", n] for n in plan.space.axes}
        bounds = {name: [f"constraints.{name}", name] for name in spec.constraints}
        choices = [as_text(c) for p in spec.parameters if isinstance(p, Choice) for c in p.choices]
        text, _ = decode(data, [*titles, *bounds, *choices])
        self._table = table = Table(
            text, [*(titles[n] for n in plan.space.free), ["value"], *bounds.values()]
        )

        self._value, self._state, self._error = (
            table.column([t]) for t in ("value", "state", "error")
        )
        self._params = {n: at for n in titles if (at := table.column(titles[n])) is not None}
        self._constraints = {name: table.column(names) for name, names in bounds.items()}
        self._check_each_column_has_one_use()
        self._metrics = {
            title.removeprefix(prefix): at
            for at, title in enumerate(table.titles)
            for prefix in _METRIC_PREFIXES
            if title.startswith(prefix)
        }
        menus = {n: axis for n, axis in plan.space.axes.items() if isinstance(axis, Menu)}
        self._menus = {
            n: dict(zip(_spellings(m), m.choices, strict=True)) for n, m in menus.items()
        }
        most = min(limits.CSV_ROWS, limits.CSV_VALUES // (len(titles) + len(bounds)))
        if next(islice(table.rows(), most, None), None):
            raise ValueError(
                f"the file must have at most {most:,} rows, got more; import it in parts"
            )
        self._mark = decimal or decimal_mark(self._numeric_cells(), table.delimiter)
        self.skipped = 0

    def __iter__(self) -> Iterator[Found]:
        for row, cells in self._table.rows():
            self._row, self._cells = row, cells
            if result := self._result():
                params = {name: self._param(name, at) for name, at in self._params.items()}
                yield *self._plan.space.locate(params), result
            else:
                self.skipped += 1

    def _result(self) -> Result | None:
        state, value = fold(self._cell(self._state)), fold(self._cell(self._value))
        has_failed = state in _FAILED or (not value and bool(self._cell(self._error).strip()))
        if state in _UNFINISHED or not (value or has_failed):
            return None
        metrics = {n: _metric(cell) for n, at in self._metrics.items() if (cell := self._cell(at))}
        if has_failed or value.lstrip("+-") in _NOT_FINITE:
            blank = (name for name, at in self._params.items() if not self._cell(at))
            if any(not {"", None} & set(self._menus.get(name, {}).values()) for name in blank):
                return None  # it failed before it had all its parameters
            error = unguard(self._cell(self._error)) or f"imported with the value {quote(value)}"
            return self._checked({"error": error, "metrics": metrics})
        constraints = {name: self._number(at) for name, at in self._constraints.items()}
        return self._checked(
            {"value": self._number(self._value), "metrics": metrics, "constraints": constraints}
        )

    def _checked(self, fields: dict[str, Any]) -> Result:
        try:
            return Result(id=0, **fields)
        except ValidationError as error:
            raise ValueError(f"row {self._row}: {explain(error.errors(), fields)}") from None

    def _param(self, name: str, at: int) -> Any:
        value = self._choice(self._menus[name], at) if name in self._menus else self._number(at)
        try:
            return self._plan.space.axes[name].locate(value)[1]
        except ValueError as error:
            raise ValueError(f"{self._place(self._row, at)}: {error}") from None

    def _choice(self, menu: dict[str, Any], at: int) -> Any:
        cell = self._cell(at)
        if cell in menu:
            return menu[cell]
        number, near = read_numeral(cell, self._mark), fold(cell)
        matches = [
            choice
            for choice in menu.values()
            if fold(as_text(choice)) == near
            or (type(choice) in (int, float) and choice == number)
            or (choice is None and near in ("", "none"))
        ]
        return matches[0] if len(matches) == 1 else cell

    def _number(self, at: int | None) -> float:
        number = read_numeral(cell := self._cell(at), self._mark)
        if number is None or not math.isfinite(number):
            raise ValueError(
                f"{self._place(self._row, at)}: must be a finite number (the decimal mark is "
                f"{quote(self._mark)}), got {quote(cell)}"
            )
        return number

    def _cell(self, at: int | None) -> str:
        return "" if at is None else self._cells[at]

    def _place(self, row: int, at: int | None) -> str:
        return f"row {row}, column {quote(self._table.titles[at or 0].strip())}"

    def _numeric_cells(self) -> Iterator[tuple[str, str]]:
        numeric = [at for name, at in self._params.items() if name not in self._menus]
        numeric += [at for at in (self._value, *self._constraints.values()) if at is not None]
        for row, cells in self._table.rows():
            yield from (
                (self._place(row, at), cells[at]) for at in numeric if not cells[at].isdigit()
            )

    def _check_each_column_has_one_use(self) -> None:
        used = [*self._params.values(), *self._constraints.values()]
        self._state, self._error = (None if at in used else at for at in (self._state, self._error))
        used.append(self._value)
        for at in {at for at in used if at is not None and used.count(at) > 1}:
            raise ValueError(
                f"the column {quote(self._table.titles[at])} could be two things; "
                'put "params." before the title of a parameter\'s column'
            )


def _metric(cell: str) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(cell)
    return unguard(cell)
