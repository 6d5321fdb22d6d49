"""What a new search is told of the one before it, after the study has been corrected.

It reads all results from the trials that still count, so it never sees a withdrawn one. The
lessons hold only what those cannot give back, such as a curvature or a step size.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evotell.domain import Domain
from evotell.searches.results import Results
from evotell.searches.scores import Floats, Indices, Points

Lessons = dict[str, Any]


@dataclass(frozen=True)
class Correction:
    lessons: Lessons
    before: Domain  # in whose cube the lessons are
    after: Domain
    best: Results  # one row
    keeps_optimum: bool  # whether the best trial stays, and no bound or limit holds it otherwise

    def point(self, old: Points) -> Points:
        """A point of the old cube in the new one. On a new axis it lies where the best does."""
        params = self.after.params(self.best.points[0].tolist())
        known = self.before.params(old.tolist())
        params |= {name: known[name] for name in self.before.free}
        return np.array(self.after.locate(self.after.nearest(params))[0])

    def hessian(self, old: Floats, old_axes: Indices, new_axes: Indices) -> Floats:
        """A Hessian or an inverse covariance on some old axes, as it is on some new ones.

        An axis that has no old one gets the least curvature, and so the longest steps.
        """
        before, after = list(self.before.free), list(self.after.free)
        old_rows = {before[axis]: row for row, axis in enumerate(old_axes)}
        names = [after[axis] for axis in new_axes]
        shared = [name for name in names if name in old_rows]
        rows, places = [old_rows[name] for name in shared], np.flatnonzero(np.isin(names, shared))
        stretches = np.array([self._stretch(name) for name in shared])
        new = np.diag(old).min() * np.eye(len(names))
        new[np.ix_(places, places)] = old[np.ix_(rows, rows)] / np.outer(stretches, stretches)
        return np.asarray(new)

    def _stretch(self, name: str) -> float:
        """How much longer a step near the best trial is in the new cube."""
        old, new = self.before.free[name], self.after.free[name]
        if not (old.is_ordered and new.is_ordered):
            return 1
        value = new.value(self.best.points[0, list(self.after.free).index(name)])
        return new.density(value) / old.density(old.nearest(value))
