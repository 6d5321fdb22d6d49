"""Random candidates near some parents. The models choose among them."""

import numpy as np

from evotell.searches.scores import Points


def children(parents: Points, count: int, rng: np.random.Generator) -> Points:
    """Of all step sizes, and on any number of axes. They may lie outside the unit cube."""
    a, b, c = parents[rng.integers(len(parents), size=(3, count))]
    sizes, kinds = 10 ** rng.uniform(-1.5, 0, (count, 1)), rng.random((count, 1))
    kinds[(b == c).all(axis=1) | (a == b).all(axis=1)] = 1
    steps = np.select(
        [kinds < 0.3, kinds < 0.5],
        [sizes * (b - c), rng.uniform(-0.3, 1, (count, 1)) * (b - a)],
        0.5 * sizes**1.5 * rng.standard_normal(a.shape),
    )
    shares = np.where(rng.random((count, 1)) < 0.5, 1, rng.random((count, 1)) ** 2)
    is_chosen = np.arange(a.shape[1]) == rng.integers(a.shape[1], size=(count, 1))
    stepped = a + steps * (is_chosen | (rng.random(a.shape) < shares))
    # Drawing one axis anew, often on a bound, finds other choices and other pieces of a front.
    redrawn = np.where(is_chosen, rng.uniform(-0.15, 1.15, (count, 1)), a)
    return np.where(rng.random((count, 1)) < 0.15, redrawn, stepped)
