"""Recognises the large constants that many simulators return where they fail."""

import re
from dataclasses import replace

import numpy as np

from evotell.models.scales import SUMMABLE, typical_sizes
from evotell.searches.results import Results
from evotell.searches.scores import FAILED, UNKNOWN, VALUE, VIOLATION, Floats
from evotell.searches.state import ABSENT

# A penalty is at least 999 and ten times the usual value, or 999,999 while none is known.
LEAST, TIMES_THE_USUAL, LEAST_AT_FIRST = 999, 10, 999_999
_POWER_OF_TEN_OR_NINES = re.compile(r"(?:1\.|9\.9+)0*e.*")


def penalties_as_failures(results: Results, known: Results) -> Results:
    """A value such as 1e10 or 9999, far above those `known`, would distort every model.

    A result that breaks a limit only loses its value, since its excesses show the way back.
    """
    objectives = _objectives(results)
    is_round = [_is_round(value) for value in objectives.ravel().tolist()]
    if not any(is_round):
        return results
    usual = np.minimum(typical_sizes(_objectives(known)), SUMMABLE)
    least = np.where(usual > 0, TIMES_THE_USUAL * usual, LEAST_AT_FIRST)
    rows = (np.reshape(is_round, objectives.shape) & (objectives >= least)).any(axis=1)[:, None]
    is_lost = rows & (results.scores[:, [VIOLATION]] == 0)
    scores = np.where(
        is_lost, FAILED, np.where(rows & (np.arange(2) == VALUE), UNKNOWN, results.scores)
    )
    results = replace(results, scores=scores, constraints=np.where(is_lost, 0, results.constraints))
    if results.objectives is ABSENT:
        return results
    return replace(results, objectives=np.where(rows, UNKNOWN, results.objectives))


def _is_round(value: float) -> bool:
    return value >= LEAST and _POWER_OF_TEN_OR_NINES.fullmatch(f"{value:.14e}") is not None


def _objectives(results: Results) -> Floats:
    return results.outputs()[:, : -results.constraints.shape[1] or None]
