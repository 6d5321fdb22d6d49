"""Points that fill the unit cube evenly."""

import numpy as np
from numpy.typing import NDArray

from evotell.models.scales import Floats


def latin_hypercube(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Each axis is cut into `count` equal parts, and each part has one point."""
    parts = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    return np.asarray((parts + rng.random(parts.shape)) / count)


def far_from(known: Floats, candidates: Floats) -> Floats:
    """The candidate that is farthest from its nearest known point."""
    distances = np.linalg.norm(candidates[:, None] - known, axis=2).min(axis=1, initial=np.inf)
    return np.asarray(candidates[np.argmax(distances)])


def far_apart(
    points: Floats, most: int, *, weights: Floats | float = 1, least_gap: float = 0
) -> NDArray[np.intp]:
    """Some rows, each the farthest from those before it. A weight multiplies a row's distances."""
    rows, gaps = [0], np.full(len(points), np.inf)
    while len(rows) < most:
        steps = points - points[rows[-1]]
        gaps = np.minimum(gaps, weights * np.sqrt(np.einsum("ij,ij->i", steps, steps)))
        if gaps.max() <= least_gap:
            break
        rows.append(int(gaps.argmax()))
    return np.array(rows)
