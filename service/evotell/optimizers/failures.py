"""Where simulations are likely to fail. Models of the outputs know nothing of that."""

import numpy as np
from scipy.spatial.distance import cdist

from evotell.optimizers.scores import Floats, Mask

MOST_COMPARED = 600  # of the latest results


def is_among_failures(candidates: Floats, known: Floats, has_failed: Mask) -> Mask:
    """Whether the nearest known point has failed, and one of the next two as well.

    So a failure that comes at random keeps no candidate away, and a region of them does.
    """
    known, has_failed = known[-MOST_COMPARED:], has_failed[-MOST_COMPARED:]
    if has_failed.sum() < 2 or len(known) < 4:
        return np.zeros(len(candidates), dtype=bool)
    nearest = has_failed[np.argpartition(cdist(candidates, known), [0, 1, 2], axis=1)[:, :3]]
    return np.asarray(nearest[:, 0] & nearest[:, 1:].any(axis=1))
