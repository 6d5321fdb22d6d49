"""Differential grouping: which variables interact, from one batch of probes (eq. 10-11, alg. 1)."""

import numpy as np

from evotell.searches.scores import Indices, Mask, Points, Scores, failed

# The paper's threshold of 1e-3 depends on the objective's unit. This one is a share of the four
# values compared, a few hundred times their round-off.
TOLERANCE = 1e-13


def probe_count(dimension: int) -> int:
    return 1 + 2 * dimension + dimension * (dimension - 1) // 2


def probes(dimension: int) -> Points:
    """The lower corner; it with each x_i at the top; with each x_j midway; with both, for i < j."""
    top = np.eye(dimension)
    i, j = np.triu_indices(dimension, 1)
    return np.vstack([np.zeros(dimension), top, top / 2, top[i] + top[j] / 2])


def interactions(scores: Scores, dimension: int) -> Mask:
    """Whether moving x_j changes the effect of moving x_i, on the value or on the violation."""
    corner, top, middle, both = np.split(scores, [1, 1 + dimension, 1 + 2 * dimension])
    i, j = np.triu_indices(dimension, 1)
    four = np.stack(np.broadcast_arrays(corner, top[i], middle[j], both))
    quarters = four / 4  # so that no sum overflows
    change = (quarters[0] - quarters[1]) - (quarters[2] - quarters[3])
    noticed = np.abs(change) > TOLERANCE * np.abs(quarters).sum(axis=0)
    matrix = np.zeros((dimension, dimension), dtype=bool)
    matrix[i, j] = noticed.any(axis=1) | failed(four).any(axis=0)
    return matrix | matrix.T


def find_groups(interacting: Mask) -> list[list[int]]:
    """Group the first free variable with the free ones that it interacts with, and repeat."""
    free = np.ones(len(interacting), dtype=bool)
    groups = []
    for variable in range(len(free)):
        partners = np.flatnonzero(interacting[variable] & free)
        if free[variable] and len(partners):
            groups.append([variable, *partners.tolist()])
            free[groups[-1]] = False
    return groups


def labels_of(groups: list[list[int]], dimension: int) -> Indices:
    """Each variable's group number. Those in no group share a last one."""
    labels = np.full(dimension, len(groups))
    for label, group in enumerate(groups):
        labels[group] = label
    return labels
