"""A model of many residuals around one point, whose cost does not depend on their number."""

import numpy as np
from numpy.typing import NDArray

from evotell.models.scales import Floats
from evotell.models.taylor import Prior, Stencil, Taylor, likeliest_prior

PRIOR = Prior(curvature=0.3, cubic=1)
PATTERNS = 4  # of the residuals' changes, by which the prior is chosen


class ResidualModel:
    """`rises` has a row for each step. `rounding` is the length of one result's rounding error."""

    def __init__(self, residuals: Floats, steps: Floats, rises: Floats, rounding: float) -> None:
        if len(residuals) > len(rises) + 1:  # Only inner products matter, and QR keeps them.
            triangle = np.asarray(np.linalg.qr(np.vstack([residuals, rises]).T, mode="r")).T
            residuals, rises = triangle[0], triangle[1:]
        self.residuals, self._steps = residuals, steps
        slopes = rises / np.linalg.norm(steps, axis=1, keepdims=True)
        self._patterns = np.linalg.svd(slopes, full_matrices=False)[2]
        self._rises = rises @ self._patterns.T
        typical = float(np.sqrt(np.mean(np.sum(slopes**2, axis=1)))) if len(steps) else 0.0
        noise = min(rounding / max(typical, 1e-300), 0.1)
        base = Prior(PRIOR.curvature, PRIOR.cubic, noise)
        self.prior = likeliest_prior(steps, self._rises[:, :PATTERNS], base)
        self.noise = max(rounding, self.prior.noise * typical)
        self._taylor = Taylor(steps, rises, self.prior)

    def at(self, steps: Floats) -> Floats:
        return self.residuals + self._taylor.rises(steps)

    def jacobian(self, step: Floats) -> Floats:
        return self._taylor.slopes(step)

    def jacobian_errors(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws of what the Jacobian at the centre may be off by."""
        stencil = Stencil(self._steps, self.prior)
        variances, directions = np.linalg.eigh(stencil.slope_doubt())
        shape = directions * np.sqrt(np.maximum(variances, 0))
        sizes = self._patterns.T * np.sqrt(stencil.scales(self._rises))
        return np.asarray(
            sizes @ rng.standard_normal((count, sizes.shape[1], len(shape))) @ shape.T
        )

    def minimum(
        self, start: Floats, free: NDArray[np.intp], low: Floats, high: Floats, radius: float
    ) -> Floats:
        """The move of the `free` coordinates to the least squares, within bounds and a ball."""

        def step_for(move: Floats) -> Floats:
            step = start.copy()
            step[free] += move
            return step

        move = np.zeros(len(free))
        least = np.sum(self.at(start) ** 2)
        for _ in range(8):  # Gauss-Newton iterations, on the model
            jacobian = self.jacobian(step_for(move))[:, free]
            aim = _bounded(jacobian, self.at(step_for(move)) - jacobian @ move, low, high, radius)
            tries = [move + share * (aim - move) for share in (1, 0.5, 0.25, 0.1)]
            sums = np.sum(self.at(np.array([step_for(one) for one in tries])) ** 2, axis=1)
            if not sums.min() < least * (1 - 1e-9):
                break
            move, least = tries[int(np.argmin(sums))], sums.min()
        return move


def _bounded(
    jacobian: Floats, residuals: Floats, low: Floats, high: Floats, radius: float
) -> Floats:
    """Coordinates that leave the bounds are held there, and the others solved for again."""
    move, is_free = np.zeros(len(low)), np.ones(len(low), dtype=bool)
    while is_free.any():
        held = move[~is_free]
        room = np.sqrt(max(radius**2 - float(held @ held), 1e-4 * radius**2))
        move[is_free] = _damped(
            jacobian[:, is_free], residuals + jacobian[:, ~is_free] @ held, room
        )
        if not (leaves := (move < low) | (move > high)).any():
            break
        move, is_free = np.clip(move, low, high), is_free & ~leaves
    return move


def _damped(jacobian: Floats, residuals: Floats, radius: float) -> Floats:
    """The Levenberg-Marquardt step of at most this length, by Newton's method on the damping."""
    left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
    if not sizes[0] > 1e-150:
        return np.zeros(jacobian.shape[1])
    pulls, squares = sizes * (left.T @ residuals) / sizes[0] ** 2, (sizes / sizes[0]) ** 2
    pulls, damping = np.clip(pulls, -1e50, 1e50), 1e-20
    for _ in range(30):
        parts = pulls / (squares + damping)
        if (length := np.linalg.norm(parts)) <= 1.01 * radius:
            break
        damping += (length / radius - 1) * length**2 / np.sum(parts**2 / (squares + damping))
    return np.asarray(-right.T @ parts)
