"""Which column of an imported file holds what."""

import re
from collections import Counter
from collections.abc import Mapping

from evotell.studies.core.plan import Plan
from evotell.transfer.statuses import is_error_title, is_status_title
from evotell_client.protocol.fields import quote
from evotell_client.sheets.table import Table, Titles

# Ours comes first. The others are Optuna's, with a named metric, and Dakota's.
_VALUE: Titles = ["value", re.compile(r"values?_.+|obj_fn(?:_1)?|response_fn_1")]
_OUTPUT_PREFIXES = ("outputs.", "constraints.", "values_", "user_attrs_")
_DATA = re.compile(r"\s*(?:metrics\.|user_attrs_|params[._]|outputs\.|config/)", re.IGNORECASE)
_METRIC = re.compile(r"\s*(?:metrics\.|user_attrs_)(.*)", re.IGNORECASE | re.DOTALL)


class Layout:
    """`renamed` gives the file's title for some of our names; an empty title means no column."""

    def __init__(self, plan: Plan, text: str, renamed: Mapping[str, str]) -> None:
        goal = plan.goal
        level = [plan.spec.fidelity.name] if plan.spec.fidelity else []
        known = [*plan.domain.axes, *level, *goal.outputs, "state", "error"]
        for name in renamed:
            if name not in known and not _METRIC.match(name):
                raise ValueError(f"column: must name one of {quote(known, 200)}, got {quote(name)}")

        def titles(name: str, *prefixes: str) -> Titles:
            return [renamed[name]] if name in renamed else [*(p + name for p in prefixes), name]

        params = {
            name: titles(name, "params.", "params_", "config/")
            for name in [*plan.domain.axes, *level]
        }
        outputs = {name: titles(name, *_OUTPUT_PREFIXES) for name in goal.outputs}
        if goal.value_name in outputs and goal.value_name not in renamed:
            own = outputs[goal.value_name] if goal.has_outputs else []
            outputs[goal.value_name] = [*own, *_VALUE]
        for index, objective in enumerate(goal.objectives * goal.has_front):
            if not (objective.is_misfit or objective.name in renamed):  # Optuna numbers them.
                outputs[objective.name] = [*outputs[objective.name], f"values_{index}"]
        required = [
            params[name]
            for name in [*plan.domain.free, *level]
            if name not in {*plan.earlier, *plan.spec.when}
        ]
        required += [outputs[name] for name, output in goal.outputs.items() if output.has_role]
        self.table = Table(text, required + [[title] for title in renamed.values() if title])
        self.params, self.outputs = self._find(params), self._find(outputs)
        needed = [*self.params.values(), *self.outputs.values()]
        for at, uses in Counter(needed).items():
            if uses > 1:
                raise ValueError(
                    f"the column {quote(self.table.titles[at])} could be two things; "
                    'put "params." before the title of a parameter\'s column'
                )
        given = self._find({name: [title] for name, title in renamed.items() if title})
        needed += self._find({n: titles(n, "params.") for n in plan.spec.derived}).values()
        spare = {at: title for at, title in enumerate(self.table.titles) if at not in needed}
        self.others = {at: title for at, title in spare.items() if not _DATA.match(title)}
        found = {
            "state": [at for at, title in self.others.items() if is_status_title(title)],
            "error": [at for at, title in spare.items() if is_error_title(title)],
        }
        found |= {name: [given[name]] if name in given else [] for name in found.keys() & renamed}
        self.statuses, self.errors = found["state"], found["error"]
        self.others = {} if "state" in renamed else self.others
        self.withdrawn = [at for at, title in spare.items() if title == "withdrawn"]
        self.coarse = [at for at, title in spare.items() if title == "coarse" and not level]
        named = [*((title, at) for at, title in spare.items()), *given.items()]
        self.metrics = {match[1]: at for title, at in named if (match := _METRIC.match(title))}

    def place(self, row: int, at: int) -> str:
        return f"row {row}, column {quote(self.table.titles[at].strip())}"

    def _find(self, titles: Mapping[str, Titles]) -> dict[str, int]:
        found = {name: self.table.column(spellings) for name, spellings in titles.items()}
        return {name: at for name, at in found.items() if at is not None}
