"""CSV rows as results. All that is wrong or in doubt is a ValueError that says where."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from pydantic import ValidationError

from evotell.domain.axes import is_number
from evotell.studies.core.plan import Plan
from evotell.studies.trials.results import Imported
from evotell.transfer.layout import Layout
from evotell.transfer.row_writer import spell_choices
from evotell.transfer.statuses import Status, is_error_text, read_status, says_failed
from evotell_client.protocol import Result, limits
from evotell_client.protocol.fields import Params, as_text, quote
from evotell_client.protocol.judging import Judgement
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
        self._plan, domain = plan, plan.domain
        self._menus = {
            name: dict(zip(spell_choices(menu), menu.choices, strict=True))
            for name, menu in plan.menus.items()
        }
        self._axes = domain.axes | plan.menus
        names = [*domain.axes, *plan.goal.outputs]
        text, self._doubt = decode(data, [*names, *chain.from_iterable(self._menus.values())])
        self._layout = Layout(plan, text, renamed or {})
        table, most = (
            self._layout.table,
            min(limits.CSV_ROWS, limits.CSV_VALUES // (len(names) - 1)),
        )
        if next(islice(table.rows(), most, None), None):
            raise ValueError(f"the file must have at most {most:,} rows, got more; split it")
        self._mark = decimal or decimal_mark(self._numeric_cells(), table.delimiter)
        self.skipped = 0
        self.warnings: dict[str, str] = {}  # the first of each kind
        for output, at in self._layout.outputs.items():
            title, name = table.titles[at], output or "value"
            if not fold(title).endswith(fold(name)) and name not in (renamed or {}):
                self.warnings[f"column {at}"] = (
                    f"the column {quote(title)} is taken for {quote(name)}"
                )

    def __iter__(self) -> Iterator[Imported]:
        for row, cells in self._layout.table.rows():
            result = self._result(row, cells)
            if result and (result.error is None or not self._lacks_a_parameter(row, cells)):
                self._check_spelling(row, result)
                yield Imported(*self._place(row, cells), self._judge(result))
            else:
                self.skipped += 1

    @property
    def outputs(self) -> list[str]:
        """Those that the file has a column for."""
        return list(self._layout.outputs)

    def _active_columns(self, row: int, cells: list[str]) -> dict[str, int]:
        """Whatever the cell of an inactive parameter holds is ignored."""
        domain, columns = self._plan.domain, self._layout.params
        if not domain.rules.when:
            return columns
        known = {name: axis.idle for name, axis in domain.axes.items()} | self._plan.earlier
        for name, at in columns.items():
            with suppress(ValueError):
                known[name] = self._value(name, row, at, cells[at])
        inactive = domain.inactive(known)
        return {name: at for name, at in columns.items() if name not in inactive}

    def _lacks_a_parameter(self, row: int, cells: list[str]) -> bool:
        """A trial may have failed before it had all its parameters."""
        blank = (name for name, at in self._active_columns(row, cells).items() if not cells[at])
        return any(not {"", None} & set(self._menus.get(name, {}).values()) for name in blank)

    def _place(self, row: int, cells: list[str]) -> tuple[list[float], Params]:
        """The point is empty if the row lies outside the space."""
        domain, columns = self._plan.domain, self._active_columns(row, cells).items()
        given = self._plan.earlier | {n: self._param(n, row, at, cells[at]) for n, at in columns}
        whole = {name: given.get(name, axis.idle) for name, axis in domain.axes.items()}
        for name in domain.free.keys() - given.keys() - set(domain.inactive(whole)):
            raise ValueError(f"row {row}: it needs {quote(name)}, for which the file has no column")
        try:
            level = self._plan.level_of(given)
        except ValueError as error:
            raise ValueError(f"row {row}: {error}") from None
        try:
            return self._plan.place(self._plan.at_level(whole, level))
        except ValueError as error:
            self.warnings.setdefault(
                "outside", f"row {row}: {error}; such rows are kept as outside"
            )
            return [], self._plan.at_level(domain.completed(whole), level)

    def _result(self, row: int, cells: list[str]) -> Result | None:
        layout, goal = self._layout, self._plan.goal
        statuses, told = (
            self._statuses(row, cells),
            {n: cells[at] for n, at in layout.outputs.items()},
        )
        is_error = str.strip if "failed" in statuses else is_error_text
        error = next((unguard(cells[at]) for at in layout.errors if is_error(cells[at])), "")
        telling = [fold(told[name]) for name in told if self._decides(name)]
        has_failed = "failed" in statuses or bool(error)
        is_withdrawn = any(fold(cells[at]) == "true" for at in layout.withdrawn)
        has_numbers = any(telling if self._plan.goal.objectives else map(fold, told.values()))
        has_result = has_failed or (has_numbers and "unknown" not in statuses)
        if "unfinished" in statuses or is_withdrawn or not has_result:
            return None
        if any(fold(cells[at]) == "true" for at in layout.coarse):
            note = f"row {row} is coarse, and the study has no fidelity, so such rows are skipped"
            self.warnings.setdefault("coarse", note)
            return None
        metrics = {name: _metric(cells[at]) for name, at in layout.metrics.items() if cells[at]}
        fields: dict[str, Any] = {"id": 0, "metrics": metrics}
        not_finite = [cell for cell in telling if _is_not_finite(cell)]
        if has_failed or not_finite:
            kind, word = (
                ("state", statuses.get("failed")) if has_failed else ("value", not_finite[0])
            )
            fields["error"] = error or f"imported with the {kind} {quote(word)}"
        elif goal.has_outputs:
            fields["outputs"] = {
                n: self._amount(row, at, cells[at]) for n, at in layout.outputs.items()
            }
        else:
            amounts = {
                name: self._number(row, at, cells[at]) for name, at in layout.outputs.items()
            }
            fields |= {"value": amounts.pop(goal.value_name), "constraints": amounts}
        try:
            return Result(**fields)
        except ValidationError as refusal:
            raise ValueError(f"row {row}: {explain(refusal.errors(), fields)}") from None

    def _decides(self, output: str) -> bool:
        """Whether it shows if a row has a result. Without outputs, the value alone does."""
        goal = self._plan.goal
        return goal.outputs[output].has_role if goal.has_outputs else output == goal.value_name

    def _judge(self, result: Result) -> Judgement:
        """An output that is only recorded may have no column, and then is not missed."""
        goal = self._plan.goal
        if result.outputs is None:
            return goal.judge(result)
        return goal.judge_curves(goal.as_curves(result.outputs), result.outputs, result.metrics)

    def _amount(self, row: int, at: int, cell: str) -> Any:
        """A series is a list in JSON."""
        if cell.lstrip().startswith("["):
            return _metric(cell)
        return self._number(row, at, cell) if cell.strip() and not _is_not_finite(cell) else None

    def _statuses(self, row: int, cells: list[str]) -> dict[Status, str]:
        found = {read_status(cells[at]): at for at in self._layout.statuses}
        if (at := found.get("unknown")) is not None:
            self.warnings.setdefault(
                "status",
                f"{self._layout.place(row, at)}: {quote(cells[at])} is not a known state, so such "
                "rows are skipped. Write complete or failed, or ignore the column with "
                "--column state=",
            )
        for at, title in self._layout.others.items():
            if says_failed(title, cells[at]):
                found.setdefault("failed", at)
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
        value = self._value(name, row, at, cell)
        try:
            return self._axes[name].locate(value)[1]
        except ValueError as error:
            cause = f"{self._layout.place(row, at)}: {error}"
            if not cell.strip():
                raise ValueError(cause) from None
            self.warnings.setdefault("outside", f"{cause}; such rows are kept as outside")
            return value

    def _value(self, name: str, row: int, at: int, cell: str) -> Any:
        menu = self._menus.get(name)
        value = self._choice(menu, cell) if menu else self._number(row, at, cell)
        return self._axes[name].unrounded(value)

    def _choice(self, menu: dict[str, Any], cell: str) -> Any:
        """The choice that is spelt so, or the only one that nearly is; or else the cell's value."""
        if cell in menu:
            return menu[cell]
        number, near = read_numeral(cell, self._mark), fold(cell)
        matches = [
            choice
            for choice in menu.values()
            if fold(as_text(choice)) == near
            or (is_number(choice) and choice == number)
            or (choice is None and near in ("", "none"))
        ]
        if len(matches) == 1:
            return matches[0]
        is_numeric = (
            number is not None and math.isfinite(number) and any(map(is_number, menu.values()))
        )
        return number if is_numeric else cell

    def _number(self, row: int, at: int, cell: str) -> float:
        number = read_numeral(cell, self._mark)
        if number is None or not math.isfinite(number):
            raise ValueError(
                f"{self._layout.place(row, at)}: must be a finite number (the decimal mark is "
                f"{quote(self._mark)}), got {quote(cell)}"
            )
        return number

    def _numeric_cells(self) -> Iterator[tuple[int, str, str]]:
        layout = self._layout
        numeric = [at for name, at in layout.params.items() if name not in self._menus]
        numeric += layout.outputs.values()
        for row, cells in layout.table.rows():
            yield from ((at, layout.place(row, at), cells[at]) for at in numeric)


def _is_not_finite(cell: str) -> bool:
    return fold(cell).lstrip("+-") in _NOT_FINITE


def _metric(cell: str) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(cell)
    return unguard(cell)
