"""CSV rows as results. All that is wrong or in doubt is a ValueError that says where."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from pydantic import ValidationError

from evotell.sheets.numerals import decimal_mark, read_numeral
from evotell.sheets.table import Table, fold, unguard
from evotell.sheets.text import decode
from evotell.studies.csv_writer import spell_choices
from evotell.studies.plan import Plan
from evotell.studies.results import Found
from evotell_client.protocol import Result, limits
from evotell_client.protocol.fields import as_text, quote
from evotell_client.protocol.problems import explain

_FAILED = {"failed", "fail"}  # ours, and Optuna's
_UNFINISHED = {"running", "waiting", "pruned"}  # a pruned trial's value is only an early one
_NOT_FINITE = {"nan", "inf", "infinity", "null", "none", "na", "n/a", "#n/a", "#num!", "#div/0!"}
_METRIC_PREFIXES = ("metrics.", "user_attrs_")


class _Layout:
    """Which column holds what."""

    def __init__(self, plan: Plan, text: str) -> None:
        params = {name: [f"params.{name}", f"params_{name}", name] for name in plan.space.axes}
        constraints = {name: [f"constraints.{name}", name] for name in plan.spec.constraints}
        required = [*(params[name] for name in plan.space.free), ["value"], *constraints.values()]
        self.table = Table(text, required)
        self.value = self._find({"value": ["value"]})["value"]
        self.params, self.constraints = self._find(params), self._find(constraints)
        needed = [self.value, *self.params.values(), *self.constraints.values()]
        for at, uses in Counter(needed).items():
            if uses > 1:
                raise ValueError(
                    f"the column {quote(self.table.titles[at])} could be two things; "
                    'put "params." before the title of a parameter\'s column'
                )
        optional = self._find({"state": ["state"], "error": ["error"]})
        self.optional = {name: at for name, at in optional.items() if at not in needed}
        self.metrics = {
            title.removeprefix(prefix): at
            for at, title in enumerate(self.table.titles)
            for prefix in _METRIC_PREFIXES
            if title.startswith(prefix)
        }

    def place(self, row: int, at: int) -> str:
        return f"row {row}, column {quote(self.table.titles[at].strip())}"

    def _find(self, titles: dict[str, list[str]]) -> dict[str, int]:
        found = {name: self.table.column(spellings) for name, spellings in titles.items()}
        return {name: at for name, at in found.items() if at is not None}


class RowReader:
    def __init__(self, plan: Plan, data: bytes, decimal: str | None) -> None:
        self._space = space = plan.space
        self._menus = {
            name: dict(zip(spell_choices(menu), menu.choices, strict=True))
            for name, menu in space.menus.items()
        }
        names = [*space.axes, *plan.spec.constraints]
        text, _ = decode(data, [*names, *chain.from_iterable(self._menus.values())])
        self._layout = _Layout(plan, text)
        table, most = self._layout.table, min(limits.CSV_ROWS, limits.CSV_VALUES // len(names))
        if next(islice(table.rows(), most, None), None):
            raise ValueError(f"the file must have at most {most:,} rows, got more; split it")
        self._mark = decimal or decimal_mark(self._numeric_cells(), table.delimiter)
        self.skipped = 0

    def __iter__(self) -> Iterator[Found]:
        for row, cells in self._layout.table.rows():
            if result := self._result(row, cells):
                wanted = self._layout.params.items()
                params = {name: self._param(name, row, at, cells[at]) for name, at in wanted}
                yield *self._space.locate(params), result
            else:
                self.skipped += 1

    def _result(self, row: int, cells: list[str]) -> Result | None:
        layout = self._layout
        optional = {name: cells[at] for name, at in layout.optional.items()}
        value, state = fold(cells[layout.value]), fold(optional.get("state", ""))
        error = unguard(optional.get("error", ""))
        has_failed = state in _FAILED or (not value and bool(error.strip()))
        if state in _UNFINISHED or not (value or has_failed):
            return None
        metrics = {name: _metric(cells[at]) for name, at in layout.metrics.items() if cells[at]}
        fields: dict[str, Any] = {"id": 0, "metrics": metrics}
        if has_failed or value.lstrip("+-") in _NOT_FINITE:
            blank = (name for name, at in layout.params.items() if not cells[at])
            if any(not {"", None} & set(self._menus.get(name, {}).values()) for name in blank):
                return None  # it failed before it had all its parameters
            fields["error"] = error or f"imported with the value {quote(value)}"
        else:
            fields["value"] = self._number(row, layout.value, cells[layout.value])
            amounts = layout.constraints.items()
            fields["constraints"] = {name: self._number(row, at, cells[at]) for name, at in amounts}
        try:
            return Result(**fields)
        except ValidationError as refusal:
            raise ValueError(f"row {row}: {explain(refusal.errors(), fields)}") from None

    def _param(self, name: str, row: int, at: int, cell: str) -> Any:
        menu = self._menus.get(name)
        value = self._choice(menu, cell) if menu else self._number(row, at, cell)
        try:
            return self._space.axes[name].locate(value)[1]
        except ValueError as error:
            raise ValueError(f"{self._layout.place(row, at)}: {error}") from None

    def _choice(self, menu: dict[str, Any], cell: str) -> Any:
        """The choice that is spelt so, or the only one that nearly is; or else the cell."""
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

    def _number(self, row: int, at: int, cell: str) -> float:
        number = read_numeral(cell, self._mark)
        if number is None or not math.isfinite(number):
            raise ValueError(
                f"{self._layout.place(row, at)}: must be a finite number (the decimal mark is "
                f"{quote(self._mark)}), got {quote(cell)}"
            )
        return number

    def _numeric_cells(self) -> Iterator[tuple[str, str]]:
        layout = self._layout
        numeric = [at for name, at in layout.params.items() if name not in self._menus]
        numeric += [layout.value, *layout.constraints.values()]
        for row, cells in layout.table.rows():
            yield from (
                (layout.place(row, at), cells[at]) for at in numeric if not cells[at].isdigit()
            )


def _metric(cell: str) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(cell)
    return unguard(cell)
