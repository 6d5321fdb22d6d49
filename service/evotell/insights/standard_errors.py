"""How well a least-squares fit determines its parameters, given the doubt in its Jacobian."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from evotell.models.scales import Floats

NULL = 1e-7  # of the largest singular value; below this, a direction has no effect
FLAT = 1e-3  # of the largest effect and of the data; an unknown effect below this counts as none
CLEAR = 4  # A direction's effect must be this many times its own error.
LOADING = 0.03  # of a parameter on a direction without effect, from which it is part of it
STEADY = 0.2  # by how much a standard error may move within the Jacobian's doubt


class Doubt(Enum):
    NO_EFFECT = auto()
    CONFOUNDED = auto()  # It acts only together with others.
    UNEXPLORED = auto()  # The Jacobian is not known well enough.


@dataclass(frozen=True)
class Precision:
    covariance: Floats  # for residuals of variance 1
    doubts: list[Doubt | None]  # for each parameter; its covariances hold only if it is None
    rank: int
    step: Floats  # from here to the least squares
    gain: float  # in the sum of squares, by that step


def precision(residuals: Floats, jacobian: Floats, errors: Floats, signal: float) -> Precision:
    """`errors` are draws of what the Jacobian may be off by. `signal` is the data's length."""
    count = jacobian.shape[1]
    padding = ((0, max(count - len(residuals), 0)), (0, 0))
    residuals, jacobian = np.pad(residuals, padding[0]), np.pad(jacobian, padding)
    errors = np.pad(errors, ((0, 0), *padding))
    left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
    # An error that the stronger directions could make as well does not hide a weaker one.
    own = np.triu(np.ones((count, count)), 1)
    turned = errors @ right.T
    blur = np.sqrt(
        np.mean(np.sum((turned - left @ (own * (left.T @ turned))) ** 2, axis=1), axis=0)
    )
    is_known = sizes > np.maximum(NULL * sizes[0], CLEAR * blur)
    basis = right[is_known]
    covariance = _covariance(jacobian, basis)
    others = np.array([np.diag(_covariance(jacobian + error, basis)) for error in errors])
    moves = np.sqrt(
        np.mean((np.sqrt(others / np.maximum(np.diag(covariance), 1e-300)) - 1) ** 2, axis=0)
    )

    is_flat = ~is_known & (np.maximum(sizes, blur) <= FLAT * min(sizes[0], signal))
    is_flat |= ~is_known & (not errors.any())
    doubts: list[Doubt | None] = []
    for index in range(count):
        flat, unknown = (
            np.linalg.norm(right[rows, index]) for rows in (is_flat, ~is_known & ~is_flat)
        )
        if unknown > LOADING or (flat <= LOADING and moves[index] > STEADY):
            doubts.append(Doubt.UNEXPLORED)
        else:
            doubts.append(
                Doubt.NO_EFFECT if flat > 0.999 else Doubt.CONFOUNDED if flat > LOADING else None
            )
    pulls = left[:, is_known].T @ residuals
    step = -basis.T @ (pulls / sizes[is_known])
    return Precision(covariance, doubts, int(is_known.sum()), step, float(pulls @ pulls))


def _covariance(jacobian: Floats, basis: Floats) -> Floats:
    """Within the directions of the basis."""
    root = basis.T @ np.linalg.pinv(jacobian @ basis.T, rcond=1e-14)
    return np.asarray(root @ root.T)
