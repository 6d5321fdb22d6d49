"""Which parameters matter: permutation importance (Breiman, 2001) on a Gaussian process."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from evotell.domain import Domain
from evotell.insights.overview import Overview
from evotell.models.gaussian_process import GaussianProcess, standardized, white_noise
from evotell.models.sampling import far_apart
from evotell.searches.scores import Floats, Mask

MOST_PARAMETERS, MOST_POINTS = 30, 120
LEAST_GAP = 0.02  # between two points that are used
FOLDS, FIT_STEPS = 5, 15
SHUFFLES, LEAST_SHUFFLES = 100, 3  # of all axes together, and of each
LEAST_EXPLAINED = 0.7
GROWTH = 1.2  # by which a running study's sample grows before the model is fitted again
LOG_FROM = 100  # the ratio of the largest value to the least, from which logarithms are modelled


@dataclass(frozen=True)
class Shares:
    note: str
    by_name: list[tuple[str, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Importance:
    shares: list[float]  # of each axis; they add up to 1
    explained: float  # the share of the variance that the model predicts for points it has not seen
    points: int


def shares(view: Overview) -> Shares:
    domain, dots = view.plan.domain, view.sample
    if domain.dimension > MOST_PARAMETERS:
        return Shares(f"This is shown for up to {MOST_PARAMETERS} parameters.")
    least = max(3 * domain.dimension, 12)
    too_few = Shares(f"This needs {least} results whose parameters differ clearly.")
    if len(dots) < least:
        return too_few
    if view.info.state == "running":
        dots = dots[: math.ceil(least * GROWTH ** int(math.log(len(dots) / least, GROWTH)))]
    points, values = np.array([dot.point for dot in dots]), np.array([dot.value for dot in dots])
    name = f"objective {view.objective.name}" if view.plan.goal.has_front else "value"
    if 0 < values.min() < values.max() / LOG_FROM:
        values, name = np.log(values), f"logarithm of the {name}"
    found = _cached(domain, domain.snap(points).tobytes(), values.tobytes())
    if found.points < least:
        return too_few
    note = (
        f"A model of the {name}, fitted to {found.points} trials, "
        f"predicts {max(found.explained, 0):.0%} of its variance in unseen trials."
    )
    if found.explained < LEAST_EXPLAINED:
        return Shares(f"{note} That is too little to tell which parameters matter.")
    by_name = zip(domain.free, found.shares, strict=True)
    return Shares(note, sorted(by_name, key=lambda pair: -pair[1]))


@lru_cache(maxsize=32)
def _cached(domain: Domain, points: bytes, values: bytes) -> Importance:
    shaped = np.frombuffer(points).reshape(-1, domain.dimension)
    return importance(domain, shaped, np.frombuffer(values))


def importance(domain: Domain, points: Floats, values: Floats) -> Importance:
    """An axis's share is how much the predictions change when its coordinates are shuffled.

    A search crowds its points near the best one, where any model predicts well. So only the points
    that lie farthest apart are used.
    """
    rows = far_apart(points, MOST_POINTS, least_gap=LEAST_GAP)
    points, values = points[rows], standardized(values[rows])
    if len(rows) < 2:
        return Importance([], 0, len(rows))
    is_used = domain.features(points).any(axis=0)  # The flag of an untried choice is left out.
    features = domain.features(points)[:, is_used]

    def fitted(which: Mask) -> GaussianProcess:
        noises = [white_noise(int(which.sum()))]
        return GaussianProcess(features[which], values[which], noises).fit(FIT_STEPS)

    misses, folds = np.zeros(len(rows)), np.arange(len(rows)) % FOLDS
    for held_out in (folds == fold for fold in range(min(FOLDS, len(rows) - 1))):
        misses[held_out] = fitted(~held_out).mean(features[held_out]) - values[held_out]

    model, rng = fitted(folds >= 0), np.random.default_rng(0)
    usual, changes = model.mean(features), np.zeros(domain.dimension)
    for axis in np.repeat(range(len(changes)), max(SHUFFLES // len(changes), LEAST_SHUFFLES)):
        shuffled = points.copy()
        shuffled[:, axis] = rng.permutation(points[:, axis])
        changes[axis] += np.sum((model.mean(domain.features(shuffled)[:, is_used]) - usual) ** 2)
    explained = 1 - float(np.mean(misses**2)) if values.any() and changes.any() else 0.0
    return Importance((changes / (changes.sum() or 1)).tolist(), explained, len(rows))
