"""Random candidates near some parents. The models choose among them."""

import numpy as np

from evotell.searches.scores import Points

# A step is a difference of two parents (Storn and Price, 1997), along a line to one, or Gaussian.
DIFFERENCE_SHARE, LINE_SHARE, LINE, GAUSSIAN_STD, SIZE_DECADES = 0.3, 0.2, (-0.3, 1), 0.5, 1.5
ALL_AXES_SHARE = 0.5  # of the steps; the others move a random part of the axes
# Drawing one axis anew, often on a bound, finds other choices and other pieces of a front.
REDRAWN_SHARE, REDRAWN_RANGE = 0.15, (-0.15, 1.15)


def children(parents: Points, count: int, rng: np.random.Generator) -> Points:
    """Of all step sizes, and on any number of axes. They may lie outside the unit cube."""
    a, b, c = parents[rng.integers(len(parents), size=(3, count))]
    sizes, kinds = 10 ** rng.uniform(-SIZE_DECADES, 0, (count, 1)), rng.random((count, 1))
    kinds[(b == c).all(axis=1) | (a == b).all(axis=1)] = 1  # Equal parents give no direction.
    steps = np.select(
        [kinds < DIFFERENCE_SHARE, kinds < DIFFERENCE_SHARE + LINE_SHARE],
        [sizes * (b - c), rng.uniform(*LINE, (count, 1)) * (b - a)],
        GAUSSIAN_STD * sizes**1.5 * rng.standard_normal(a.shape),
    )
    shares = np.where(rng.random((count, 1)) < ALL_AXES_SHARE, 1, rng.random((count, 1)) ** 2)
    is_chosen = np.arange(a.shape[1]) == rng.integers(a.shape[1], size=(count, 1))
    stepped = np.where(is_chosen | (rng.random(a.shape) < shares), a + steps, a)
    redrawn = np.where(is_chosen, rng.uniform(*REDRAWN_RANGE, (count, 1)), a)
    return np.where(rng.random((count, 1)) < REDRAWN_SHARE, redrawn, stepped)
