"""Where simulations are likely to fail. Models of the outputs know nothing of that."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from evotell.searches.scores import Floats, Mask

MOST_COMPARED = 600  # of the latest results
# Where a plane lies, as a share of the way from the successes to the failures. It is near the
# successes, because a failed trial tells the models nothing.
INTO_THE_GAP, LEAST_GAP = 0.2, 1e-6
SUM_WEIGHT = 10  # makes least squares keep the sum of each hull's coefficients close to 1


def is_among_failures(candidates: Floats, known: Floats, has_failed: Mask) -> Mask:
    """Whether the nearest known point has failed, and one of the next two as well.

    So a failure that comes at random keeps no candidate away, and a region of them does.
    """
    known, has_failed = known[-MOST_COMPARED:], has_failed[-MOST_COMPARED:]
    if has_failed.sum() < 2 or len(known) < 4:
        return np.zeros(len(candidates), dtype=bool)
    nearest = has_failed[np.argpartition(cdist(candidates, known), [0, 1, 2], axis=1)[:, :3]]
    return np.asarray(nearest[:, 0] & nearest[:, 1:].any(axis=1))


@dataclass(frozen=True)
class Plane:
    """Simulations are expected to succeed where `normal @ point <= level`."""

    normal: Floats
    level: float


def separating_plane(successes: Floats, failures: Floats) -> Plane | None:
    """The plane of the widest margin, whose normal joins the nearest points of the convex hulls."""
    points = np.vstack([-successes, failures]).T
    sums = np.repeat(np.eye(2), [len(successes), len(failures)], axis=1)
    wanted = np.append(np.zeros(len(points)), [SUM_WEIGHT, SUM_WEIGHT])
    try:
        normal = points @ nnls(np.vstack([points, SUM_WEIGHT * sums]), wanted)[0]
    except (RuntimeError, np.linalg.LinAlgError):  # It did not converge.
        return None
    if (length := np.linalg.norm(normal)) < LEAST_GAP:
        return None
    normal /= length
    last, first = (successes @ normal).max(), (failures @ normal).min()
    return Plane(normal, float(last + INTO_THE_GAP * (first - last)))
