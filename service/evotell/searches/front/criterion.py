"""What a candidate would add to the hypervolume of the front."""

import heapq

import numpy as np

from evotell.models import fronts
from evotell.searches.scores import Floats, Indices

RAYS = 64
FIRST = 30  # results, which show the usual range of each objective
MOST_EXACT = 4  # objectives; with more, an exact hypervolume costs too much
STEEPEST = 1e-3  # A point that gains less than this for what it loses does not stretch the scale.


class Criterion:
    """The reference point is drawn anew each time, often far out, so that the front grows outwards.

    Inside, each objective is scaled so that the ideal point is 0 and the reference point 1. The
    hypervolume is then a mean over random rays from the reference point, of how far the front
    reaches along each (Golovin and Zhang, 2020).
    """

    def __init__(self, front: Floats, known: Floats, rng: np.random.Generator) -> None:
        """`known` are the objectives of all results. They set the scale of a small front."""
        self._reference = 1 + 0.5 * 10 ** rng.uniform(-0.7, 0.7)
        self._corners = _corners(front, known)
        if len(known) and rng.random() < 0.5:  # The front so far may be a small piece of it all.
            usual = np.quantile(known[:FIRST], rng.uniform(0.3, 0.9), axis=0)
            self._corners[1] = np.maximum(self._corners[1], usual)
        self._floor = _floor(self._scaled(known), 0.1 / self._reference, rng)
        self._front = self._scaled(front)
        self._rays = np.abs(rng.standard_normal((RAYS, front.shape[1]))) + 1e-9
        self._rays /= np.linalg.norm(self._rays, axis=1, keepdims=True)
        reaches = self._reaches(self._front)
        self._reached = reaches.max(axis=0, initial=0)
        # For each ray, the row of the front that reaches furthest.
        self.owners = reaches.argmax(axis=0) if len(front) else np.zeros(0, np.intp)

    def keep_rays(self, which: Indices) -> None:
        self._rays, self._reached = self._rays[which], self._reached[which]
        self.owners = self.owners[which]

    def expect(self, objectives: Floats) -> None:
        """Count these as part of the front, as for trials that are out."""
        self._add(self._predicted(objectives))

    def ray_gains(self, objectives: Floats) -> Floats:
        """For each candidate and ray. It is negative where the front reaches further."""
        return np.asarray(self._reaches(self._predicted(objectives)) - self._reached)

    def pick(self, objectives: Floats, count: int) -> list[int]:
        """Those that add the most, one after the other. Of equal ones, the first is taken.

        A gain can only shrink as others are added, so it is brought up to date only when it leads.
        """
        points, picked = self._predicted(objectives), list[int]()
        heap = sorted((-self._gain(point), row) for row, point in enumerate(points))
        while heap and len(picked) < count:
            stale, row = heapq.heappop(heap)
            entry = (-self._gain(points[row]) if picked else stale, row)
            if heap and entry > heap[0]:
                heapq.heappush(heap, entry)
            else:
                picked.append(row)
                self._add(points[[row]])
        return picked

    def _gain(self, point: Floats) -> float:
        if len(point) <= MOST_EXACT:
            return fronts.gain(point, self._front, 1)
        return float(np.maximum(self._reaches(point[None]) - self._reached, 0).sum())

    def _add(self, points: Floats) -> None:
        self._front = np.asfortranarray(np.vstack([self._front, points]))
        self._reached = np.maximum(self._reached, self._reaches(points).max(axis=0, initial=0))

    def _reaches(self, points: Floats) -> Floats:
        """To the power of the number of objectives, which makes them shares of a volume."""
        room = np.maximum(1 - points, -1e6)
        lengths = np.minimum.reduce(
            [np.outer(z, 1 / w) for z, w in zip(room.T, self._rays.T, strict=True)]
        )
        return np.asarray(lengths * np.abs(lengths) ** (points.shape[1] - 1))

    def _scaled(self, objectives: Floats) -> Floats:
        return np.asfortranarray(fronts.scaled(objectives, self._corners) / self._reference)

    def _predicted(self, objectives: Floats) -> Floats:
        """A model is not believed where it promises far more than has been seen."""
        return np.maximum(self._scaled(objectives), self._floor)


def _floor(known: Floats, lead: float, rng: np.random.Generator) -> Floats:
    """How far beyond the ideal point, which is 0, a prediction of each objective is believed.

    That is the `lead`, or as far as an infeasible result has gone. But a best value that several
    results share and none passes is probably a bound, such as a mass of 0.
    """
    least = known.min(axis=0, initial=0)
    is_bound = ((known < 1e-6).sum(axis=0) > 1) & (least > -1e-6)
    return np.where(is_bound & (rng.random() < 0.7), 0, np.minimum(least, -lead))


def _corners(front: Floats, known: Floats) -> Floats:
    """The ideal point, and the worst values among the front's reasonable points."""
    if not len(known):
        return np.outer([0.0, 1.0], np.ones(known.shape[1]))
    low = (front if len(front) else known).min(axis=0)
    usual = np.maximum(np.quantile(known, 0.75, axis=0) - low, 0)
    if len(front) < 2:
        return np.array([low, low + usual])
    points = fronts.scaled(
        front, np.array([low, low + np.where(usual > 0, usual, np.ptp(front, axis=0))])
    )
    high = front[fronts.on_front(points + STEEPEST * points.sum(axis=1, keepdims=True))].max(axis=0)
    return np.array([low, np.where(high > low, high, low + usual)])
