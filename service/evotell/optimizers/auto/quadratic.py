"""The arithmetic of a quasi-Newton search within the cube."""

import numpy as np
from scipy.optimize import lsq_linear

from evotell.optimizers.scores import Floats, Mask, Points
from evotell.optimizers.state import Stateful

MAX_CONDITION = 1e13
LONGEST_PROBE = 0.2
SHORTEST_PROBE = 1e-13
ENOUGH = 0.1  # a line search ends when one more trial promises less than this share of its gain


class Curvature(Stateful):
    """A positive definite estimate of the Hessian, kept as its eigenvalues and eigenvectors."""

    def __init__(self, dimension: int) -> None:
        self.values, self.axes = np.ones(dimension), np.eye(dimension)

    @property
    def matrix(self) -> Floats:
        return (self.axes * self.values) @ self.axes.T

    def along(self, steps: Floats) -> Floats:
        """sᵀ·H·s for each row s."""
        return np.square(steps @ self.axes) @ self.values

    def probes(self, base: Points, rise: float | None, signs: Floats) -> Floats:
        """A step along each axis, of the length at which the curvature alone adds `rise`.

        So a steep direction gets a short step and a flat one a long step, and both give slopes of
        the same precision. On a bound, where the axes leave the cube, the cube's own serve.
        """
        lengths = np.full(len(base), LONGEST_PROBE)
        if rise is not None:
            lengths = np.clip(np.sqrt(2 * rise / self.values), SHORTEST_PROBE, LONGEST_PROBE)
        steps: Floats = (self.axes * lengths * signs).T
        if (leaves(base + steps) & leaves(base - steps)).any():
            steps = np.diag((self.axes**2 @ lengths**-2) ** -0.5)
        steps[leaves(base + steps)] *= -1
        return steps

    def learn(self, step: Floats, change: Floats) -> None:
        """The BFGS update from a step and its change of gradient, self-scaled and damped."""
        matrix = self.matrix
        expected, seen = float(self.along(step)), float(step @ change)
        if not expected > 1e-200:
            return
        if 0 < seen < expected:  # BFGS is slow to correct curvatures that are too high
            shrink = max(seen / expected, 1e-6)
            matrix, expected = matrix * shrink, expected * shrink
        pushed = matrix @ step
        if seen < 0.2 * expected:  # Powell's damping keeps the estimate positive
            share = 0.8 * expected / (expected - seen)
            change, seen = share * change + (1 - share) * pushed, 0.2 * expected
        self._set(matrix - np.outer(pushed, pushed / expected) + np.outer(change, change / seen))

    def rescale(self, steps: Floats, measured: Floats) -> None:
        """Adopt the values of sᵀ·H·s that were measured along orthogonal steps."""
        directions = steps / np.linalg.norm(steps, axis=1, keepdims=True)
        stretch = (directions.T * np.sqrt(measured / self.along(steps))) @ directions
        self._set(stretch @ self.matrix @ stretch)

    def newton_step(self, base: Points, gradient: Floats) -> Floats:
        """To the model's minimum within the cube."""
        turned = gradient @ self.axes
        step: Floats = -self.axes @ (turned / self.values)
        if leaves(base + step):
            roots = np.sqrt(self.values / self.values[-1])
            wanted = -turned / self.values[-1] / roots
            step = lsq_linear((self.axes * roots).T, wanted, (-base, 1 - base), "bvls", tol=1e-14).x
        return step

    def _set(self, matrix: Floats) -> None:
        values, self.axes = np.linalg.eigh(matrix)
        self.values = np.clip(values, np.clip(values[-1] / MAX_CONDITION, 1e-60, 1e80), 1e80)


def leaves(points: Points) -> Mask:
    return np.asarray(((points < 0) | (points > 1)).any(axis=-1))


def slopes_and_bends(ahead: Floats, behind: Floats, ratios: Floats) -> tuple[Floats, Floats]:
    """The derivatives at 0 of parabolas with f(0) = 0, f(1) = ahead and f(ratio) = behind."""
    bends = 2 * (behind - ratios * ahead) / (ratios * (ratios - 1))
    return ahead - bends / 2, bends


def next_length(lengths: Floats, rises: Floats, slope: float) -> float | None:
    """Where a line search should look next, given f(length) − f(0) and f'(0); None to end it."""
    order = np.argsort(lengths)
    t, f = np.append(0, lengths[order]), np.append(0, rises[order])
    best = int(np.argmin(f))
    if best == 0:  # no gain yet: step back, to the parabola's minimum if that is sensible
        share = 0.5 if np.isinf(f[1]) else -slope * t[1] / (2 * (f[1] - slope * t[1]))
        return float(t[1] * np.clip(share, 0.05, 0.5))
    if len(t) == 2:
        a, b = (f[1] - slope * t[1]) / t[1] ** 2, slope
    else:
        three = slice(min(best, len(t) - 2) - 1, min(best, len(t) - 2) + 2)
        if np.isinf(f[three]).any():
            return None
        (t0, t1, t2), (left, right) = t[three], np.diff(f[three]) / np.diff(t[three])
        a = (right - left) / (t2 - t0)
        b = left - a * (t0 + t1)
    farthest = 4 * t[-1]
    length = -b / (2 * a) if a > 0 and -b < 2 * a * farthest else farthest
    promised = a * (t[best] ** 2 - length**2) + b * (t[best] - length)
    return (
        float(length) if promised > -ENOUGH * f[best] and length > 0 and length not in t else None
    )
