"""Changes to a study's spec."""

from collections.abc import Iterable
from typing import Any

from evotell.space import Space
from evotell.store import studies as stored
from evotell.store import trials
from evotell.studies import confirmation, rebuild
from evotell.studies.errors import InvalidError
from evotell.studies.judgements import stored_outputs
from evotell.studies.plan import Plan
from evotell.studies.service import Studies
from evotell.studies.steering import history
from evotell.studies.study import Study
from evotell_client.errors import InvalidRequestError
from evotell_client.exchange import checked
from evotell_client.protocol import Choice, Output, StudyChange, StudySpec
from evotell_client.protocol.fields import Params, quote
from evotell_client.protocol.parameters import is_plain
from evotell_client.protocol.studies import direction_of
from evotell_client.protocol.trials import PAUSED_ON_REQUEST

_PROBLEM = {"parameters", "outputs", "direction", "noisy"}  # These decide which trial is the best.
_SEARCH = _PROBLEM | {"algorithm", "options", "seed", "lockstep", "workers"}
_REMOVABLE = {"target", "patience", "tolerance"}


def update(studies: Studies, name: str, change: StudyChange, key: str | None = None) -> None:
    """Store a change. If it begins a rebuild, `Studies.continue_rebuild` completes that."""
    with studies.writing(name) as study:
        if history.earlier_reply(study, key) is not None:
            return
        row, old = study.row, study.plan.with_progress(study.row)
        plan = _new_plan(study, old.spec, change)
        if plan.spec.budget < row.spent:
            raise InvalidError(
                f"budget: must be at least the {row.spent} trials already handed out, "
                f"got {plan.spec.budget}"
            )
        fields = list(old.differences(plan))
        corrected = [n for n, value in old.earlier.items() if plan.earlier.get(n, value) != value]
        summary = [
            line for field in fields for line in history.describe(field, old.spec, plan.spec)
        ]
        summary += [f"{n} was {quote(plan.earlier[n])} in the earlier trials" for n in corrected]
        is_damaged = (row.paused or "").startswith(rebuild.DAMAGED)
        mends = is_damaged and (change.paused is False or change.model_fields_set & _SEARCH)
        if change.paused is not None:
            row.paused, row.failure_streak = PAUSED_ON_REQUEST if change.paused else None, 0

        start = rebuild.unused_start(study)
        known = [old.earlier | plan.earlier | params for _, params in old.start]
        start += [params for _, params in plan.start if params not in known]
        changed = _store(study, plan) if summary else study
        is_extended = "budget" in fields and changed.remaining > changed.reserve
        if _PROBLEM.intersection(fields) or corrected or is_extended:
            confirmation.reopen(changed)
        if _SEARCH.intersection(fields):
            row.changed_from = study.trial_count
        # The first optimizer finds its start points in the spec, so it must not outlive them.
        if {*_SEARCH, "start"}.intersection(fields) or corrected or change.rebuild or mends:
            rebuild.begin(changed, start)
            summary = summary or ["the optimizer was rebuilt"]
        confirmation.update_estimate(changed)
        if summary:
            history.record(changed, "; ".join(summary), key)


def _new_plan(study: Study, old: StudySpec, change: StudyChange) -> Plan:
    given = {
        field: value
        for field, value in change
        if field in StudySpec.model_fields
        and field in change.model_fields_set
        and (value is not None or field in _REMOVABLE)
    }
    fields = dict(old)
    if given.get("algorithm", old.algorithm) != old.algorithm:
        fields |= {"options": {}, "lockstep": None}
    if outputs := given.get("outputs"):
        _check_objective(study, change)
        fields |= {"constraints": [], "direction": direction_of(outputs)}
    elif old.outputs and outputs is not None:
        raise InvalidError("outputs: a study that has outputs keeps at least one, got none")
    if _changes_objective(study, given):  # These two are meant for the old objective.
        fields |= {"target": None, "tolerance": None}
    fields |= given
    earlier = _earlier(study, change)
    fields["start"] = _start(fields, old, earlier)
    try:
        return Plan(checked(StudySpec, fields), earlier)
    except InvalidRequestError as error:
        raise InvalidError(str(error)) from None


def _changes_objective(study: Study, given: dict[str, Any]) -> bool:
    if outputs := given.get("outputs"):
        return _aim(outputs) != _aim(study.plan.goal.outputs.values())
    return "direction" in given and given["direction"] != study.plan.spec.direction


def _aim(outputs: Iterable[Output]) -> set[tuple[str, str | None]]:
    return {(o.name, o.direction) for o in outputs if o.direction or o.measured is not None}


def _earlier(study: Study, change: StudyChange) -> Params:
    old = study.plan.space.axes
    new = {p.name: p for p in change.parameters or study.plan.spec.parameters}
    for name in old.keys() - set(new):
        if not _is_unused(study, name):
            raise InvalidError(
                f"parameters: {quote(name)} cannot be removed, since the trials depend on it; "
                "fix it at one value, with equal low and high or a single choice"
            )
    for name, value in change.earlier.items():
        if name not in new or not is_plain(value):
            rule = (
                f"must be a plain value, got {quote(value)}" if name in new else "is no parameter"
            )
            raise InvalidError(f"earlier: {quote(name)} {rule}")
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if not (is_number or isinstance(new[name], Choice)):
            raise InvalidError(f"earlier: {quote(name)} must be a number, got {quote(value)}")
    added = [name for name in new if name not in old]
    for name in added:
        if name not in change.earlier and study.trial_count + study.row.enqueued:
            raise InvalidError(
                f"earlier: must give the value that {quote(name)} had in the trials so far; "
                "in a study file, add earlier = VALUE to its entry"
            )
    earlier = {name: value for name, value in study.plan.earlier.items() if name in new}
    return earlier | {n: v for n, v in change.earlier.items() if n in added or n in earlier}


def _is_unused(study: Study, name: str) -> bool:
    """Whether no trial has been made since this parameter was added."""
    latest = trials.span(study.db, study.row.id, study.trial_count - 1, study.trial_count, "params")
    return all(name not in trial.params for trial in latest)


def _start(fields: dict[str, Any], old: StudySpec, earlier: Params) -> list[Params]:
    """An old start point that has left the space is dropped. A new one is checked by the plan."""
    space, before = Space(fields["parameters"]), [earlier | params for params in old.start]
    points = (earlier | params for params in fields["start"])
    return [params for params in points if params not in before or space.contains(params)]


def _check_objective(study: Study, change: StudyChange) -> None:
    """When a study first gets outputs, nothing says which of them its `value` was."""
    row = study.row
    if study.plan.goal.has_outputs or row.best_id is None:
        return
    best = trials.with_ids(study.db, row.id, [row.best_id])[row.best_id]
    known = [*stored_outputs(best), *(best.metrics or {})]
    for output in change.outputs or ():
        if output.direction and output.name not in known:
            raise InvalidError(
                f"outputs: the trials so far have {quote(known, 200)}, so the objective must be "
                f"one of those, got {quote(output.name)}"
            )


def _store(study: Study, plan: Plan) -> Study:
    db, row, first = study.db, study.row, study.plan.spec
    if not stored.document(db, row.id, "first_spec"):
        stored.set_document(db, row.id, "first_spec", first.model_dump())
    stored.set_document(db, row.id, "spec", plan.spec.model_dump())
    stored.set_document(db, row.id, "earlier", plan.earlier)
    row.budget, row.target = plan.spec.budget, plan.spec.target
    return Study(db, row, plan)
