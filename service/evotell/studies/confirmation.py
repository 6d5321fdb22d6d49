"""A noisy study's recommendation, and the repeats that say how good it is.

The optimizer recommends a trial at each step. For the last part of the budget, or to test a target,
the recommendation is fixed and its point is evaluated again with fresh seeds. The estimate rests on
those repeats alone, since any result that helped to choose the point is too good on average.
"""

import math
import statistics
from typing import Any

from scipy.special import stdtrit

from evotell.optimizers.base import FOREIGN
from evotell.optimizers.noisy.base import Recommendation
from evotell.store import trials
from evotell.store.encoding import unpack_floats
from evotell.studies import views
from evotell.studies.judgements import judge_stored
from evotell.studies.repeats import Proposal
from evotell.studies.study import Study
from evotell_client.protocol.judging import LARGEST, Goal, Judgement

GROWTH = 1.5  # of the complete trials, from one early confirmation to the next
MOST_OUT = 0.5  # trials for each complete one, when the recommendation is fixed


def is_due(study: Study) -> bool:
    """Whether the search is over, so that the optimizer's next step fixes its recommendation."""
    row = study.row
    if not study.plan.spec.noisy or row.confirming is not None or row.best_id is None:
        return False
    is_early = study.is_out_of_patience and row.complete >= row.confirm_after
    return is_early or 0 < study.remaining <= study.reserve


def may_fix(study: Study) -> bool:
    """While much of the search is still out, the choice would rest on too few results."""
    return study.running <= (0 if study.plan.lockstep else MOST_OUT * study.row.complete)


def adopt(study: Study, recommendation: Recommendation | None) -> None:
    row = study.row
    if row.confirming is not None:
        return
    if recommendation:
        row.recommended_id = trials.with_numbers(
            study.db, row.id, [recommendation.number], "id", "number"
        )[0].id
    if (is_due(study) or _promises_target(study, recommendation)) and may_fix(study):
        row.recommended_id, row.confirming = study.best_id, []
        row.repeats_left, row.confirm_after = study.reserve, int(GROWTH * row.complete)


def reopen(study: Study) -> None:
    """Let the search go on. The repeats so far become results like any other."""
    study.row.confirming, study.row.estimate, study.row.repeats_left = None, None, 0


def reopen_if_over(study: Study) -> None:
    """A running study goes on from an early confirmation when its repeats are in.

    If they are so slow that the search has ended meanwhile, it does not wait for them.
    """
    row = study.row
    if row.confirming is None or row.repeats_left:
        return
    if study.remaining > study.reserve:
        is_over = _finished_repeats(study) is not None
    else:
        has_searched_since = study.trial_count > max(row.confirming, default=math.inf) + 1
        is_over = has_searched_since and study.remaining == study.reserve
    if is_over:
        reopen(study)


def room_to_search(study: Study) -> int:
    """How many trials may be handed out before the rest of the budget is kept for repeats."""
    has_nothing = study.row.best_id is None and not study.running  # Then nothing could be repeated.
    return max(study.remaining - study.reserve, min(study.remaining, int(has_nothing)))


def take_repeats(study: Study, most: int) -> list[Proposal]:
    """They must be the next trials to be opened. The end of the budget goes to repeats alone."""
    row = study.row
    count = min(most, study.remaining if study.remaining <= study.reserve else row.repeats_left)
    if row.confirming is None or row.recommended_id is None or not count:
        return []
    trial = trials.with_ids(study.db, row.id, [row.recommended_id])[row.recommended_id]
    point = unpack_floats([trial.point], study.plan.dimension)[0].tolist()
    row.confirming = [*row.confirming, *range(study.trial_count, study.trial_count + count)]
    row.repeats_left, row.unplanned = max(row.repeats_left - count, 0), row.unplanned + count
    row.estimate = None
    return [
        Proposal(FOREIGN, False, point, views.params_of(study.plan, trial)) for _ in range(count)
    ]


def update_estimate(study: Study) -> None:
    """To be called when results have come in or have been judged anew."""
    row = study.row
    if row.confirming is None:
        return
    repeats = None if row.repeats_left and study.remaining else _finished_repeats(study)
    row.estimate = _estimate(study.plan.goal, repeats or [])


def _estimate(goal: Goal, repeats: list[Judgement]) -> dict[str, Any] | None:
    """The mean with Student's interval, each output's mean, and the limits that those break."""
    values = [max(min(j.value, LARGEST), -LARGEST) for j in repeats if j.value is not None]
    if (count := len(values)) < 2:
        return None
    mean, error = statistics.mean(values), statistics.stdev(values) / math.sqrt(count)
    half = min(float(stdtrit(count - 1, 0.975)) * error, LARGEST)
    means = {
        name: statistics.mean(numbers)
        for name in goal.outputs
        if (numbers := [a for j in repeats if isinstance(a := j.outputs.get(name), int | float)])
    }
    by_limit = zip(goal.limits, *(j.excesses for j in repeats), strict=True)
    broken = [limit.output for limit, *excesses in by_limit if sum(filter(None, excesses)) > 0]
    interval = {"value": mean, "low": mean - half, "high": mean + half, "repeats": count}
    return interval | {"means": means, "broken": broken}


def _finished_repeats(study: Study) -> list[Judgement] | None:
    """Those that have succeeded and count; None while any is still running."""
    rows = trials.with_numbers(study.db, study.row.id, study.row.confirming or [])
    if any(row.state == "running" for row in rows):
        return None
    return judge_stored(study, [row for row in rows if row.state == "complete"])


def _promises_target(study: Study, recommendation: Recommendation | None) -> bool:
    """Whether the repeats' whole interval is likely to meet the target."""
    row = study.row
    if (
        not recommendation
        or row.target is None
        or row.complete < row.confirm_after
        or study.reserve < 2
    ):
        return False
    half = 2.5 * recommendation.noise / math.sqrt(study.reserve)
    return recommendation.mean + half <= study.plan.goal.sign * row.target
