"""Points that have been run at both levels: whether the levels agree, and how to correct one."""

from dataclasses import replace

import numpy as np

from evotell.domain.geometry import Geometry
from evotell.models.discrepancy import Discrepancy
from evotell.models.scales import TINY, summable, typical_sizes
from evotell.searches.residuals import Residuals, column_of
from evotell.searches.results import Results
from evotell.searches.scores import UNKNOWN, VALUE, VIOLATION, Floats, Indices, Points, failed
from evotell.searches.state import ABSENT

MARGIN = 0.6  # standard deviations of the correction, by which a limit is tightened


class Pairs:
    """The results' points are in the cube."""

    def __init__(self, geometry: Geometry, cheap: Results, costly: Results) -> None:
        self._geometry = geometry
        rows = {key: row for row, key in enumerate(keys_of(geometry, cheap.points))}
        twins = np.array([rows.get(key, -1) for key in keys_of(geometry, costly.points)], np.intp)
        self.unpaired = costly[(twins < 0) & ~failed(costly.scores)]
        cheap, costly = cheap[twins[twins >= 0]], costly[twins >= 0]
        is_usable = ~failed(cheap.scores) & ~failed(costly.scores)
        self.cheap, self.costly = cheap[is_usable], costly[is_usable]

    def __len__(self) -> int:
        return len(self.cheap)

    def agreement(self) -> float:
        """The correlation of all outputs' changes from pair to pair. It needs two pairs.

        A front needs each objective, so there the least of their own correlations counts too.
        """
        cheap, costly = self.cheap.smooth_outputs(), self.costly.smooth_outputs()
        is_limit = np.arange(cheap.shape[1]) >= cheap.shape[1] - self.cheap.constraints.shape[1]
        units = np.where(is_limit, 1, np.maximum(typical_sizes(costly), TINY**0.25))
        changes = [np.arcsinh(columns / units) for columns in (cheap, costly)]
        if len(whole := self._with_residuals) > 1:
            changes = [_residuals(results[whole]) for results in (self.cheap, self.costly)]
        ours, theirs = (summable(np.nan_to_num(c - c.mean(axis=0))) for c in changes)
        each = range(self.cheap.objectives.shape[1]) if self.cheap.objectives is not ABSENT else ()
        own = [_correlation(ours[:, i], theirs[:, i]) for i in each if theirs[:, i].any()]
        return min([_correlation(ours.ravel(), theirs.ravel()), *own])

    def corrected(self, results: Results) -> Results:
        """Cheap results as the costly level would give them, with a margin on the limits."""
        if not (len(self) and len(results)):
            return results
        known, points = self._features(self.cheap.points), self._features(results.points)
        model = Discrepancy(
            known, self.cheap.smooth_outputs(), self.costly.smooth_outputs(), may_scale=True
        )
        cheap, first = results.smooth_outputs(), -results.constraints.shape[1] or None
        columns = model.corrected(points, cheap)
        if first:
            columns[:, first:] += MARGIN * model.std(points, cheap)[:, first:]
        values, limits = columns[:, :first], columns[:, first:] if first else results.constraints
        scores, has_failed = results.scores.copy(), failed(results.scores)
        scores[~has_failed, VIOLATION] = np.nansum(np.maximum(limits, 0), axis=1)[~has_failed]
        limits = np.where(has_failed[:, None], 0, np.nan_to_num(limits, nan=UNKNOWN))
        new, values = (
            replace(results, scores=scores, constraints=limits),
            np.nan_to_num(values, nan=UNKNOWN),
        )
        if results.objectives is not ABSENT:
            return replace(new, objectives=values)
        if results.residuals is not ABSENT:
            return self._with_corrected_residuals(new, points)
        scores[:, VALUE] = values.max(axis=1)
        return new if results.pieces is ABSENT else replace(new, pieces=values)

    def _with_corrected_residuals(self, results: Results, points: Floats) -> Results:
        rows = np.flatnonzero([item is not None for item in results.residuals])
        if not (len(whole := self._with_residuals) and len(rows)):
            return results
        cheap, costly = self.cheap[whole], self.costly[whole]
        known = self._features(cheap.points)
        model = Discrepancy(known, _residuals(cheap), _residuals(costly), may_scale=False)
        items, found = (
            list(results.residuals),
            model.corrected(points[rows], _residuals(results[rows])),
        )
        for row, values in zip(rows, found, strict=True):
            items[row] = Residuals(items[row].trial, values, items[row].rounding)
        results.scores[rows, VALUE] = np.sum(found**2, axis=1)
        return replace(results, residuals=column_of(items))

    @property
    def _with_residuals(self) -> Indices:
        pairs = zip(self.cheap.residuals, self.costly.residuals, strict=True)
        return np.flatnonzero([None not in pair for pair in pairs])

    def _features(self, points: Points) -> Floats:
        return self._geometry.features(self._geometry.placed(points))


def keys_of(geometry: Geometry, points: Points) -> list[bytes]:
    """Those of the same design are equal."""
    return [point.round(9).tobytes() for point in geometry.placed(points) + 0.0]


def _correlation(ours: Floats, theirs: Floats) -> float:
    return float(ours @ theirs / max(float(np.linalg.norm(ours) * np.linalg.norm(theirs)), TINY))


def _residuals(results: Results) -> Floats:
    return np.array([item.values for item in results.residuals])
