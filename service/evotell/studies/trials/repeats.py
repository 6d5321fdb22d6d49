"""No point is paid for twice.

When an optimizer proposes a point that has been tried, it gets that trial's result, at once or as
soon as there is one. So its search goes on just as if the point had been evaluated again.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evotell.store import trials
from evotell.store.encoding import pack_floats
from evotell.store.trials import TrialRow
from evotell.studies.core import queues
from evotell.studies.core.judgements import judge_stored
from evotell.studies.core.queues import Observation
from evotell.studies.core.study import Study
from evotell.studies.trials.cells import Cells
from evotell_client.protocol.fields import Params
from evotell_client.protocol.judging import Judgement

MOST_IN_A_ROW = 500  # Then the optimizer is stuck, and random points stand in for its repeats.


@dataclass(slots=True)
class Proposal:
    tag: int
    purpose: int
    point: list[float]
    params: Params
    cell: int = 0


def sift(study: Study, proposals: list[Proposal]) -> tuple[list[Proposal], list[Proposal]]:
    """Those that are to become trials, and the repeats.

    In a wholly discrete space, an untried neighbour stands in for a repeat.
    """
    cells, row = Cells(study), study.row
    if study.plan.size:
        claims = [(p, cells.claim_near(p.point, p.params)) for p in proposals]
        return [Proposal(p.tag, p.purpose, *claim) for p, claim in claims], []
    for proposal in proposals:
        proposal.cell = cells.of(proposal.params)
    taken = cells.taken([proposal.cell for proposal in proposals])
    fresh, repeats = [], []
    for proposal in proposals:
        if proposal.cell not in taken:
            row.repeat_streak = 0
            fresh.append(proposal)
        elif row.repeat_streak < MOST_IN_A_ROW:
            row.repeat_streak += 1
            repeats.append(proposal)
        else:
            fresh.append(_stand_in(study, proposal, study.trial_count + len(fresh)))
        taken.add(proposal.cell)
    return fresh, repeats


def answer(study: Study, repeats: list[Proposal]) -> None:
    """To be called once the trials that they repeat are stored."""
    if not repeats:
        return
    db, study_id = study.db, study.row.id
    numbers = dict(trials.numbers_of_cells(db, study_id, [repeat.cell for repeat in repeats]))
    rows = trials.with_numbers(db, study_id, list(numbers.values()))
    observations, changes = [], []
    for row, judgement in zip(rows, judge_stored(study, rows), strict=True):
        its = [[repeat.tag, repeat.point] for repeat in repeats if repeat.cell == row.cell]
        if row.state == "running":
            changes.append({"trial": row.id, "repeats": [*(row.repeats or []), *its]})
        else:
            observations += _observations(row.number, its, judgement)
    trials.change(db, changes)
    queues.push_results(study, observations)


def waiting_for(row: TrialRow, judgement: Judgement) -> list[Observation]:
    """The answers to the repeats that were proposed while this trial was running."""
    return _observations(row.number, row.repeats, judgement) if row.repeats and not row.lost else []


def _observations(number: int, repeats: list[Any], judgement: Judgement) -> list[Observation]:
    return [Observation(number, tag, pack_floats(point), judgement) for tag, point in repeats]


def _stand_in(study: Study, repeat: Proposal, number: int) -> Proposal:
    plan = study.plan
    point = np.random.default_rng([plan.seed % 2**64, number]).random(plan.dimension).tolist()
    params = plan.domain.params(point)
    return replace(repeat, point=point, params=params, cell=Cells(study).of(params))
