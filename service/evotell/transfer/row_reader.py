"""CSV rows as results. All that is wrong or in doubt is a ValueError that says where."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from pydantic import ValidationError

from evotell.studies.plan import Plan
from evotell.studies.results import Found
from evotell.transfer.layout import Layout
from evotell.transfer.row_writer import spell_choices
from evotell.transfer.statuses import Status, is_error_text, read_status
from evotell_client.protocol import Result, limits
from evotell_client.protocol.fields import as_text, quote
from evotell_client.protocol.problems import explain
from evotell_client.sheets.numerals import decimal_mark, read_numeral
from evotell_client.sheets.table import fold, unguard
from evotell_client.sheets.text import decode

_NOT_FINITE = {"nan", "inf", "infinity", "null", "none", "na", "n/a", "#n/a", "#num!", "#div/0!"}


class RowReader:
    """`skipped` and `warnings` are complete once all rows have been read."""

    def __init__(
        self, plan: Plan, data: bytes, decimal: str | None, renamed: Mapping[str, str] | None = None
    ) -> None:
        self._space = space = plan.space
        self._menus = {
            name: dict(zip(spell_choices(menu), menu.choices, strict=True))
            for name, menu in space.menus.items()
        }
        names = [*space.axes, *plan.spec.constraints]
        text, self._doubt = decode(data, [*names, *chain.from_iterable(self._menus.values())])
        self._layout = Layout(plan, text, renamed or {})
        table, most = self._layout.table, min(limits.CSV_ROWS, limits.CSV_VALUES // len(names))
        if next(islice(table.rows(), most, None), None):
            raise ValueError(f"the file must have at most {most:,} rows, got more; split it")
        self._mark = decimal or decimal_mark(self._numeric_cells(), table.delimiter)
        self.skipped = 0
        self.warnings: dict[str, str] = {}  # the first of each kind

    def __iter__(self) -> Iterator[Found]:
        for row, cells in self._layout.table.rows():
            if result := self._result(row, cells):
                self._check_spelling(row, result)
                wanted = self._layout.params.items()
                params = {name: self._param(name, row, at, cells[at]) for name, at in wanted}
                yield *self._space.locate(params), result
            else:
                self.skipped += 1

    def _result(self, row: int, cells: list[str]) -> Result | None:
        layout = self._layout
        value, statuses = fold(cells[layout.value]), self._statuses(row, cells)
        is_error = str.strip if "failed" in statuses else is_error_text
        error = next((unguard(cells[at]) for at in layout.errors if is_error(cells[at])), "")
        has_failed = "failed" in statuses or bool(error)
        if "unfinished" in statuses or not (has_failed or (value and "unknown" not in statuses)):
            return None
        metrics = {name: _metric(cells[at]) for name, at in layout.metrics.items() if cells[at]}
        fields: dict[str, Any] = {"id": 0, "metrics": metrics}
        if has_failed or value.lstrip("+-") in _NOT_FINITE:
            blank = (name for name, at in layout.params.items() if not cells[at])
            if any(not {"", None} & set(self._menus.get(name, {}).values()) for name in blank):
                return None  # It failed before it had all its parameters.
            cause = f"state {quote(statuses['failed'])}" if has_failed and not error else ""
            fields["error"] = error or f"imported with the {cause or f'value {quote(value)}'}"
        else:
            fields["value"] = self._number(row, layout.value, cells[layout.value])
            amounts = layout.constraints.items()
            fields["constraints"] = {name: self._number(row, at, cells[at]) for name, at in amounts}
        try:
            return Result(**fields)
        except ValidationError as refusal:
            raise ValueError(f"row {row}: {explain(refusal.errors(), fields)}") from None

    def _statuses(self, row: int, cells: list[str]) -> dict[Status, str]:
        found = {read_status(cells[at]): at for at in self._layout.statuses}
        if (at := found.get("unknown")) is not None:
            self.warnings.setdefault(
                "status",
                f"{self._layout.place(row, at)}: {quote(cells[at])} is not a known state, so such "
                "rows are skipped. Write complete or failed, or ignore the column with "
                "--column state=",
            )
        return {status: cells[at].strip() for status, at in found.items()}

    def _check_spelling(self, row: int, result: Result) -> None:
        """Names and choices are checked against the study's, but free text cannot be."""
        if self._doubt:
            text = json.dumps([result.error, result.metrics], ensure_ascii=False)
            if word := re.search(r"\w*[^\0-\x7f]\w*", text):
                self.warnings.setdefault(
                    "encoding",
                    f"the file {self._doubt}, so row {row} has {quote(word[0])}. "
                    "If that is wrong, save the file as UTF-8",
                )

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
