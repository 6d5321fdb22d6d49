"""Looks for parts of the front that lie elsewhere, where no result is near."""

import numpy as np

from evotell.domain.geometry import Geometry
from evotell.models.scales import summable
from evotell.searches.bayesian.models import Models
from evotell.searches.front import archive
from evotell.searches.results import Results
from evotell.searches.scores import Floats, Points

MOST_RESULTS = 150  # of a model
MOST_STDS = 10  # A model that has seen one basin is too sure that there is no other.


class Optimist:
    """Predicts each objective a random number of standard deviations below the mean."""

    def __init__(
        self, results: Results, geometry: Geometry, models: Models, rng: np.random.Generator
    ) -> None:
        """All the results must have their objectives."""
        self._geometry, self._stds = geometry, rng.uniform(0, MOST_STDS)
        points = geometry.placed(results.points)
        rows = archive.spread(geometry.features(points), archive.front_of(results), MOST_RESULTS)
        self._models = [
            models.warped(f"objective {number}", geometry, points[rows], values)
            for number, values in enumerate(summable(results.objectives[rows]).T)
        ]

    def predict(self, points: Points) -> Floats:
        own, columns = self._geometry.from_cube(points), []
        for model, warp in self._models:
            means, stds = model.predict(own)
            columns.append(warp.undo(means - self._stds * stds))
        return np.column_stack(columns)
