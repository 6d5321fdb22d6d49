"""Keeps a study's counts, its best trial, and the time since its last gain."""

from evotell.studies import fronts
from evotell.studies.queues import Observation
from evotell.studies.study import Study
from evotell_client.protocol.fields import quote
from evotell_client.protocol.judging import Judgement
from evotell_client.protocol.studies import DEFAULT_TOLERANCE

FAILED_IN_A_ROW = "trials failed in a row"


def count(study: Study, state: str, change: int = 1) -> None:
    if state == "complete":
        study.row.complete += change
    elif state == "failed":
        study.row.failed += change


def rank(study: Study, trial: int, number: int, judgement: Judgement, *, is_own: bool) -> bool:
    """Compare a result with those so far, and say whether it is the best or on the front.

    A result that is not the study's own, or was lost, does not use up its patience.
    """
    row, violation = study.row, judgement.violation
    if is_own and number >= row.changed_from and row.gain_value is not None:
        row.since_gain += 1
    if violation is None or not judgement.objectives:
        return False
    if study.plan.goal.has_front and not violation:
        return _rank_on_front(study, trial, number, judgement.objectives)
    sign, value = study.plan.goal.sign, judgement.value or 0.0
    if _is_real_gain(study, violation, value):
        row.gain_violation, row.gain_value, row.since_gain = violation, value, 0
    ours = (violation, sign * value, trial)  # A tie goes to the earlier trial.
    if row.best_id and ours > (row.best_violation, sign * (row.best_value or 0.0), row.best_id):
        return False
    row.best_id, row.best_violation, row.best_value = trial, violation, judgement.value
    return True


def rank_imported(study: Study, by_id: dict[int, Observation]) -> list[int]:
    """As `rank`, and return the ids for which it is true. A front takes all its results at once."""
    row, best, feasible = study.row, [], []
    for id_, seen in by_id.items():
        judgement = seen.judgement
        if study.plan.goal.has_front and judgement.objectives and judgement.violation == 0:
            feasible.append((id_, seen.number, judgement.objectives))
        elif rank(study, id_, seen.number, judgement, is_own=False):
            best.append(id_)
    if on_front := fronts.add_many(study, feasible):
        row.best_id, row.best_violation = fronts.front_of(study).best_id, 0.0
        row.gain_violation, row.gain_value, row.since_gain = 0.0, 0.0, 0
    return best + on_front


def _rank_on_front(study: Study, trial: int, number: int, objectives: tuple[float, ...]) -> bool:
    row, tolerance = study.row, study.plan.spec.tolerance
    if (gain := fronts.add(study, trial, number, objectives)) is None:
        return False
    row.best_id, row.best_violation = fronts.front_of(study).best_id, 0.0
    row.gain_violation, row.gain_value = 0.0, (row.gain_value or 0.0) + gain
    if gain > 0 and row.gain_value >= (DEFAULT_TOLERANCE if tolerance is None else tolerance):
        row.gain_value, row.since_gain = 0.0, 0
    return True


def forget_best(study: Study) -> None:
    row = study.row
    row.best_id = row.best_violation = row.best_value = row.gain_violation = row.gain_value = None
    row.since_gain, row.front_stamp = 0, None


def watch_failures(study: Study, error: str | None) -> None:
    row = study.row
    row.failure_streak = 0 if error is None else row.failure_streak + 1
    if row.failure_streak >= study.plan.spec.max_consecutive_failures and not row.paused:
        cause = " ".join((error or "").split())
        row.paused = f"{row.failure_streak} {FAILED_IN_A_ROW}, the last with {quote(cause, 300)}"


def _is_real_gain(study: Study, violation: float, value: float) -> bool:
    """Small gains add up, since each is measured from the last real one."""
    row, tolerance = study.row, study.plan.spec.tolerance
    if row.gain_violation is None or row.gain_value is None:
        return True
    if row.confirming is not None:  # A lucky repeat is no gain.
        return False
    if violation or row.gain_violation:
        return violation < row.gain_violation * (1 - DEFAULT_TOLERANCE)
    gain = study.plan.goal.sign * (row.gain_value - value)
    return gain > 0 and gain >= (DEFAULT_TOLERANCE * abs(value) if tolerance is None else tolerance)
