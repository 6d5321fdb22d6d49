"""Trials as CSV rows."""

import csv
import io
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from evotell.space import Menu
from evotell.studies.plan import Plan
from evotell_client.protocol import TrialRecord, columns
from evotell_client.protocol.fields import as_text
from evotell_client.sheets.table import guard


class RowWriter:
    def __init__(self, plan: Plan, metrics: Iterable[str]) -> None:
        self._titles = columns.header(plan.spec, metrics)
        menus = plan.space.menus
        self._menus = {columns.parameter_column(n): (m, spell_choices(m)) for n, m in menus.items()}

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
            return value  # The CSV writer keeps all digits.
        return value.isoformat() if isinstance(value, datetime) else guard(as_text(value))


def _csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def spell_choices(menu: Menu) -> list[str]:
    """A cell for each choice. An apostrophe sets "1" apart from 1, and keeps leading spaces."""
    taken = {as_text(choice) for choice in menu.choices if not isinstance(choice, str)}

    def spell(choice: Any) -> str:
        if not isinstance(choice, str):
            return as_text(choice)
        return f"'{choice}" if choice in taken or choice.startswith(" ") else guard(choice)

    return [spell(choice) for choice in menu.choices]
