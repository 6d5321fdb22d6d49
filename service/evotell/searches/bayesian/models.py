"""The models of the value, the limits and the failures, and when they are fitted anew."""

from dataclasses import dataclass, field

import numpy as np

from evotell.domain.geometry import Geometry
from evotell.models.emulator import Emulator
from evotell.models.warps import Warp
from evotell.searches.base import Problem
from evotell.searches.scores import Floats, Points
from evotell.searches.state import Stateful

# A model is fitted again when the results have grown by the first factor. After the second, it is
# also fitted from the prior, since the last fit may have been caught in a local maximum.
GROWTH, GROWTH_FOR_A_FRESH_FIT, FIT_STEPS = 1.06, 1.3, 20
SMALL_EXCESS = 0.25  # the quantile of a limit's excesses, above which they are compressed
CHEAP = 10_000  # With such a budget, evaluations must be too cheap to pay for these models.
MOST_PARAMETERS, MOST_FEATURES = 200, 1000


def is_affordable(problem: Problem) -> bool:
    geometry = problem.domain.by_size
    if problem.whole_budget >= CHEAP or problem.dimension > MOST_PARAMETERS:
        return False
    return len(geometry.ordered) + len(geometry.flags(geometry.choices)[0]) <= MOST_FEATURES


@dataclass
class Fit(Stateful):
    """The last fit of one model. It only saves time, since the results would give it back."""

    theta: Floats | None = None
    warp: int = 0
    seen: int = 0
    seen_afresh: int = 0


@dataclass
class Models(Stateful):
    """Builds each model by its name. `seen` counts the results that the search has had."""

    fits: dict[str, Fit] = field(default_factory=dict)
    seen: int = 0

    def plain(self, name: str, geometry: Geometry, points: Points, values: Floats) -> Emulator:
        fit = self.fits.setdefault(name, Fit())
        model = Emulator(geometry, points, values, fit.theta)
        if self._is_due(fit):
            is_fresh = self.seen >= GROWTH_FOR_A_FRESH_FIT * fit.seen_afresh
            model.process.fit(FIT_STEPS, also_afresh=is_fresh and fit.theta is not None)
            fit.theta, fit.seen = model.process.theta, self.seen
            fit.seen_afresh = self.seen if is_fresh else fit.seen_afresh
        return model

    def warped(
        self, name: str, geometry: Geometry, points: Points, values: Floats
    ) -> tuple[Emulator, Warp]:
        """A model of the values on the likeliest of several log scales, and that scale."""
        fit, warps = self.fits.setdefault(name, Fit()), Warp.several(values)
        if self._is_due(fit):
            logs = np.column_stack([warp.apply(values) for warp in warps])
            process = Emulator(geometry, points, logs[:, fit.warp], fit.theta).process
            jacobians = 2 * logs.sum(axis=0)
            fit.warp = int(np.argmin(process.deviance(logs - logs.mean(axis=0)) + jacobians))
        return self.plain(name, geometry, points, warps[fit.warp].apply(values)), warps[fit.warp]

    def of_limits(self, geometry: Geometry, points: Points, excesses: Floats) -> Emulator:
        """An excess that a result has left out is taken to be the median one."""
        excesses = np.where(np.isnan(excesses), np.nanmedian(excesses, axis=0), excesses)
        sizes = np.abs(excesses)
        units = np.maximum(np.quantile(sizes, SMALL_EXCESS, axis=0), 1e-6 * sizes.max(axis=0))
        return self.plain("limits", geometry, points, np.arcsinh(excesses / units))

    def _is_due(self, fit: Fit) -> bool:
        return self.seen >= GROWTH * fit.seen
