"""The L1 merit function by which a descent compares points (Nocedal and Wright, 2006).

So its centre may be infeasible, unlike a study's best, and can follow a curved limit from outside.
"""

import numpy as np

from evotell.searches.local.trust_region.local_model import HUGE, LocalModel, outputs_of
from evotell.searches.local.trust_region.subproblem import Step
from evotell.searches.results import Results
from evotell.searches.scores import VIOLATION, Floats
from evotell.searches.state import Stateful

LEAST_PENALTY = 0.1  # of a broken limit, against the objective at the same slope


class Merit(Stateful):
    stored = "penalties"

    def __init__(self, limits: int) -> None:
        self.penalties = np.zeros(limits)

    def of(self, outputs: Floats) -> Floats:
        """NaN where the objective is not known."""
        return np.asarray(outputs[..., 0] + excesses(outputs) @ self.penalties)

    def gain(self, before: Floats, after: Floats) -> float:
        """Until the objective is known, all that counts is to come nearer to the limits."""
        if np.isnan(before[0]):
            return float(excesses(before).sum() - excesses(after).sum())
        return float(self.of(before) - self.of(after))

    def sort(self, results: Results) -> Results:
        merits = np.nan_to_num(self.of(outputs_of(results)), nan=np.inf)
        return results[np.lexsort((results.scores[:, VIOLATION], merits))]

    def learn(self, model: LocalModel, step: Step) -> None:
        """By Powell's rule, a penalty is at least twice its multiplier, and falls only halfway."""
        least = LEAST_PENALTY * model.slope_sizes[0] / model.slope_sizes[1:]
        wanted = np.maximum(2 * step.multipliers, np.where(excesses(model.outputs) > 0, least, 0))
        self.penalties = np.minimum(np.maximum(wanted, (self.penalties + wanted) / 2), HUGE**2)


def excesses(outputs: Floats) -> Floats:
    return np.asarray(np.nan_to_num(np.maximum(outputs[..., 1:], 0)))
