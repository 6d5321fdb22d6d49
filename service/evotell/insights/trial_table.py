"""The table of all trials: what its address asks for, and the trials on one page of it."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, FiniteFloat, NonNegativeInt
from pydantic import Field as Rules

from evotell.store import browsing, trials
from evotell.store.browsing import Field, Selection
from evotell.studies.core.plan import Plan
from evotell.studies.core.study import Study
from evotell.studies.trials import views
from evotell_client.protocol import TrialRecord

ROWS = 50
MOST_COLUMNS = 100  # of outputs, and again of parameters

_OrNothing = BeforeValidator(lambda text: text or None)  # A form sends an empty box as "".
State = Literal[
    "front", "feasible", "infeasible", "failed", "running", "withdrawn", "outside", "coarse"
]


class TableQuery(BaseModel):
    sort: str = "number"
    order: Literal["up", "down"] = "down"
    state: Annotated[State | None, _OrNothing] = None
    worker: Annotated[str, Rules(pattern=r"^[^\x00]*$")] = ""
    column: str = "value"
    least: Annotated[FiniteFloat | None, _OrNothing] = None
    most: Annotated[FiniteFloat | None, _OrNothing] = None
    page: Annotated[NonNegativeInt, Rules(le=10**9)] = 0

    def but(self, **changes: Any) -> dict[str, Any]:
        """The query of a link. Any other change leads back to the first page."""
        return self.model_dump(exclude_defaults=True, exclude={"page"}) | changes


@dataclass(frozen=True)
class TablePage:
    trials: list[TrialRecord]
    has_more: bool
    fields: dict[str, Field]  # by their keys in the address


def table_page(study: Study, query: TableQuery, size: int = ROWS) -> TablePage:
    fields, size = fields_of(study.plan), min(size, study.plan.max_batch)
    first_objective = list(fields.values())[1]
    ranged = fields.get(query.column, first_objective)
    wanted = Selection(
        order=fields.get(query.sort, fields["number"]),
        descending=query.order == "down",
        state=query.state,
        worker=query.worker,
        ranged=first_objective if ranged.is_text else ranged,
        least=query.least,
        most=query.most,
    )
    numbers = browsing.numbers(study.db, study.row.id, wanted, query.page * size, size + 1)
    rows = {row.number: row for row in trials.with_numbers(study.db, study.row.id, numbers[:size])}
    records = [views.trial_record(study.plan, rows[number]) for number in numbers[:size]]
    return TablePage(records, len(numbers) > size, fields)


def fields_of(plan: Plan, most: int | None = MOST_COLUMNS) -> dict[str, Field]:
    """The columns. The objectives follow the number, and a measured series has no column."""
    reported = plan.goal.outputs.values()  # with a study's plain constraints
    outputs = [o for o in reported if not (o.direction or isinstance(o.measured, list))]
    objectives = {"value": Field("value")} if plan.goal.objectives else {}
    if plan.goal.has_front:
        objectives = {
            f"output.{o.name}": Field("outputs", o.name) for o in plan.spec.outputs if o.direction
        }
        objectives |= {"misfit": Field("misfit")} if plan.goal.measured else {}
    parameters = [
        Field("params", name, name in plan.domain.menus, plan.earlier.get(name))
        for name in plan.domain.free
    ]
    parameters += [
        Field("params", n, bool(plan.domain.rules.meanings[n].texts)) for n in plan.spec.derived
    ]
    parameters[:0] = [Field("params", f.name, is_text=True) for f in [plan.spec.fidelity] if f]
    return {
        "number": Field("number"),
        **objectives,
        **{f"output.{o.name}": Field("outputs", o.name) for o in outputs[:most]},
        **{f"param.{field.name}": field for field in parameters[:most]},
        "worker": Field("worker", is_text=True),
        "seconds": Field("seconds"),
    }
