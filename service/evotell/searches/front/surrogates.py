"""A model of each output: of several coordinates and warps, the pair that predicts it best."""

from collections.abc import Callable

import numpy as np

from evotell.models.radial_basis import RadialBasis
from evotell.searches.scores import Floats, Points

Coordinates = Callable[[Points], Floats]

FEWEST = 3  # results with an output, for it to be modelled
# How far below the least value a warp's origin lies, in typical rises. The first is all but linear.
DEPTHS = np.array([1e4, 1, 0.1, 0.01])
# A power law's origin: 0 for an objective, and ±1 for an excess over a limit as a share of it.
ORIGINS = np.array([0.0, -1.0, 1.0])
LEAST_RISE = 1e-3  # of the range: the typical rise, if most values are equal to the least
MOST_LOG = 260  # keeps a prediction and its square finite


class Surrogates:
    """`outputs` has NaN where a result lacks one. `weights` say whose prediction matters most."""

    def __init__(
        self, views: list[Coordinates], points: Points, outputs: Floats, weights: Floats
    ) -> None:
        self.errors = np.zeros(outputs.shape[1])  # of a typical prediction
        self.warped = np.full(outputs.shape, np.nan)
        self._models = []
        patterns, groups = np.unique(~np.isnan(outputs.T), axis=0, return_inverse=True)
        for group, rows in enumerate(patterns):
            if rows.sum() >= FEWEST:
                columns = np.flatnonzero(groups == group)
                block = np.ix_(rows, columns)
                model = _Model(views, points[rows], outputs[block], weights[rows])
                self.errors[columns], self.warped[block] = model.errors, model.warped
                self._models.append((columns, model))

    def predict(self, points: Points) -> Floats:
        """An output without a model is predicted as 0."""
        outputs = np.zeros((len(points), len(self.errors)))
        for columns, model in self._models:
            outputs[:, columns] = model.predict(points)
        return outputs


class _Model:
    """A warp is the logarithm of the distance from an origin that lies outside the values."""

    def __init__(
        self, views: list[Coordinates], points: Points, outputs: Floats, weights: Floats
    ) -> None:
        origins = _origins(outputs)  # by warp and output
        sides, logs = np.sign(outputs[0] - origins), np.log(np.abs(outputs[:, None] - origins))
        bases = [RadialBasis(coordinates(points)) for coordinates in views]
        middles = logs.mean(axis=0)
        centred, errors = (logs - middles).reshape(len(points), -1), []
        for basis in bases:
            guesses = origins + sides * _exp(basis.left_out(centred).reshape(logs.shape) + middles)
            roots = np.sqrt(np.abs(guesses - outputs[:, None]))
            errors.append(np.average(roots, axis=0, weights=weights) ** 2)

        columns, table = np.arange(outputs.shape[1]), np.concatenate(errors)
        best, warps = np.divmod(table.argmin(axis=0), len(origins))
        self.errors, self.warped = table.min(axis=0), (logs - middles)[:, warps, columns]
        self._warps = origins[warps, columns], sides[warps, columns], middles[warps, columns]
        self._parts = [
            (best == i, views[i], bases[i], bases[i].coefficients(self.warped[:, best == i]))
            for i in np.unique(best)
        ]

    def predict(self, points: Points) -> Floats:
        warped, (origins, sides, middles) = np.empty((len(points), len(self.errors))), self._warps
        for columns, coordinates, basis, coefficients in self._parts:
            warped[:, columns] = basis.basis(coordinates(points)) @ coefficients
        return np.asarray(origins + sides * _exp(warped + middles))


def _origins(outputs: Floats) -> Floats:
    low, middle, high = outputs.min(axis=0), np.median(outputs, axis=0), outputs.max(axis=0)
    least_rise = np.where(middle == low, LEAST_RISE * (high - low), 0) + 1e-9 * abs(low) + 1e-100
    below = low - DEPTHS[:, None] * (middle - low + least_rise)
    natural = ORIGINS[:, None]
    return np.vstack([below, np.where((natural < low) | (natural > high), natural, below[0])])


def _exp(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, MOST_LOG))
