"""The trust-region subproblem: the best point that a local model sees within a box."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize, nnls

from evotell.searches.local.trust_region.local_model import LocalModel
from evotell.searches.local.trust_region.rule_constraints import RuleConstraints
from evotell.searches.scores import Floats, Indices, Points

SLACK_PRICE = 100  # of breaking a limit by one radius, against gaining one radius of slope
ACTIVE, ON_BOUND, OUT_OF_REACH = 1e-5, 1e-6, 1e3  # distances from a limit or a bound, in radii


@dataclass(frozen=True)
class Step:
    point: Points
    outputs: Floats  # as predicted
    multipliers: Floats  # what relaxing each limit would gain, in the outputs' own units


def best_step(model: LocalModel, middle: Points, reach: Floats, margins: Floats) -> Step:
    """Within `reach` of `middle` on each axis, and a distance of `margins` inside the limits.

    Integers are first taken to be continuous. Then they are rounded, and the rest solved again.
    """
    step = _solve(model, middle, middle, reach, margins)
    if (integers := model.geometry.is_discrete & (reach > 0)).any():
        rounded = model.geometry.snap(step.point)
        middle = np.where(integers, rounded, middle)
        step = _solve(model, middle, rounded, np.where(integers, 0, reach), margins)
    return step


def _solve(
    model: LocalModel, middle: Points, guess: Points, reach: Floats, margins: Floats
) -> Step:
    axes, multipliers = np.flatnonzero(reach), np.zeros(1 + len(margins))
    point = middle.copy()
    if len(axes):
        scaled = _Scaled(model, middle, axes, reach.max(), margins)
        low = np.maximum(-reach, -middle)[axes] / scaled.radius
        high = np.minimum(reach, 1 - middle)[axes] / scaled.radius
        z = np.clip((guess - middle)[axes] / scaled.radius, low, high)
        own = scaled.minimum_without_limits(low, high)
        z = z if own is None else own
        if own is None or (np.append(scaled.values(z)[1:], scaled.rules.values(z)) > 0).any():
            z = _minimum(scaled, z, low, high)
        point[axes] = np.clip(middle[axes] + scaled.radius * z, 0, 1)
        is_inside = (z > low + ON_BOUND) & (z < high - ON_BOUND)
        binding = scaled.rules.slopes(z)[scaled.rules.values(z) > -ACTIVE][:, is_inside]
        slopes = scaled.slopes(z)[:, is_inside]
        if model.pieces > 1:  # Pieces that tie with the largest hold the step as a rule does.
            pieces, their_slopes = scaled.pieces(z)
            ties = their_slopes[pieces > pieces.max() - ACTIVE][:, is_inside] - slopes[0]
            binding = np.vstack([binding, ties])
        multipliers[scaled.rows] = _multipliers(scaled.values(z), slopes, binding)
        multipliers *= scaled.units[0] / scaled.units
    if model.geometry.repairer:
        point = next(iter(model.geometry.allowed(point[None])), model.point)
    return Step(point, model.predict(point), multipliers[1:])


class _Scaled:
    """The objective and the limits that may matter, with steps in radii and slopes of about 1."""

    def __init__(
        self, model: LocalModel, middle: Points, axes: Indices, radius: float, margins: Floats
    ) -> None:
        self._model, self.radius, self.has_pieces = model, radius, model.pieces > 1
        self._base = model.geometry.features(middle) - model.origin
        self._features = np.searchsorted(model.geometry.ordered, axes)
        self.units, at_middle = radius * model.slope_sizes, model.outputs_at(self._base)
        self._offsets = np.append(-at_middle[0], margins * model.slope_sizes[1:])
        excesses = ((at_middle + self._offsets) / self.units)[1:]
        nearest = np.argsort(-excesses, kind="stable")[: 3 * len(axes) + 10]  # Few can be active.
        self.rows = np.append(0, 1 + nearest[excesses[nearest] > -OUT_OF_REACH])
        self.rules = RuleConstraints(model.geometry, middle, axes, radius)
        self._both = lru_cache(maxsize=1)(self._evaluate)

    def minimum_without_limits(self, low: Floats, high: Floats) -> Floats | None:
        radius, search = self.radius, self._model.minimum_without_limits
        move = search(self._base, self._features, radius * low, radius * high, radius)
        return None if move is None else move / radius

    def failure_constraints(self) -> list[Any]:
        """For `_minimum`, whose last variable is the slack."""
        if not (plane := self._model.failure_plane):
            return []
        room = (plane.level - plane.normal @ self._base) / self.radius
        row = np.append(plane.normal[self._features], 0)
        return [{"type": "ineq", "fun": lambda z: room - row @ z, "jac": lambda z: -row}]

    def rule_constraints(self) -> list[Any]:
        """For `_minimum` too. A rule has no slack."""
        rules, zeros = self.rules, np.zeros(len(self.rules))
        exact = {
            "type": "ineq",
            "fun": lambda z: -rules.values(z[:-1]),
            "jac": lambda z: np.column_stack([-rules.slopes(z[:-1]), zeros]),
        }
        return [exact] if len(rules) else []

    def pieces(self, z: Floats) -> tuple[Floats, Floats]:
        """The objective's pieces and their slopes, in its scaled unit."""
        step, rows, unit = self._step(z), slice(self._model.pieces), self.units[0]
        values = (self._model.columns_at(step)[rows] + self._offsets[0]) / unit
        slopes = self._model.column_slopes_at(step)[rows, self._features] * self.radius / unit
        return np.nan_to_num(values), slopes

    def _step(self, z: Floats) -> Floats:
        step = self._base.copy()
        step[self._features] += self.radius * z
        return step

    def values(self, z: Floats) -> Floats:
        return self._both(z.tobytes())[0]

    def slopes(self, z: Floats) -> Floats:
        return self._both(z.tobytes())[1]

    def _evaluate(self, z: bytes) -> tuple[Floats, Floats]:
        step = self._step(np.frombuffer(z))
        values = (self._model.outputs_at(step) + self._offsets) / self.units
        slopes = self._model.slopes_at(step)[:, self._features]
        slopes *= self.radius / self.units[:, None]
        return np.where(np.isnan(values), 0, values)[self.rows], slopes[self.rows]


def _minimum(scaled: _Scaled, start: Floats, low: Floats, high: Floats) -> Floats:
    """Minimise f + price·t subject to g ≤ t. The slack t allows a start that breaks the limits."""
    ones = np.ones(len(scaled.rows) - 1)
    limits: Any = {
        "type": "ineq",
        "fun": lambda z: z[-1] - scaled.values(z[:-1])[1:],
        "jac": lambda z: np.column_stack([-scaled.slopes(z[:-1])[1:], ones]),
    }
    problem = {
        "fun": lambda z: scaled.values(z[:-1])[0] + SLACK_PRICE * z[-1],
        "x0": np.append(start, scaled.values(start)[1:].max(initial=0)),
        "jac": lambda z: np.append(scaled.slopes(z[:-1])[0], SLACK_PRICE),
        "bounds": [*zip(low.tolist(), high.tolist(), strict=True), (0, None)],
        "constraints": ([limits] if len(ones) else [])
        + scaled.failure_constraints()
        + scaled.rule_constraints(),
    }
    problem = _as_epigraph(scaled, problem) if scaled.has_pieces else problem
    found = minimize(**problem, method="SLSQP", options={"maxiter": 40, "ftol": 1e-9})  # type: ignore[call-overload]
    return np.clip(found.x[: len(start)], low, high) if np.isfinite(found.x).all() else start


def _as_epigraph(scaled: _Scaled, problem: dict[str, Any]) -> dict[str, Any]:
    """The largest piece has a kink. So a further variable, which is above all, stands for it."""

    def padded(constraint: dict[str, Any]) -> dict[str, Any]:
        return constraint | {
            "fun": lambda z: constraint["fun"](z[:-1]),
            "jac": lambda z: np.pad(np.atleast_2d(constraint["jac"](z[:-1])), ((0, 0), (0, 1))),
        }

    def slopes_of_gaps(z: Floats) -> Floats:
        slopes = scaled.pieces(z[:-2])[1]
        return np.column_stack([-slopes, np.tile([0, 1], (len(slopes), 1))])

    above = {
        "type": "ineq",
        "fun": lambda z: z[-1] - scaled.pieces(z[:-2])[0],
        "jac": slopes_of_gaps,
    }
    start = problem["x0"]
    prices = np.append(np.zeros(len(start) - 1), [SLACK_PRICE, 1])
    return {
        "fun": lambda z: prices @ z,
        "x0": np.append(start, scaled.values(start[:-1])[0]),
        "jac": lambda _: prices.copy(),
        "bounds": [*problem["bounds"], (None, None)],
        "constraints": [*map(padded, problem["constraints"]), above],
    }


def _multipliers(values: Floats, slopes: Floats, of_rules: Floats) -> Floats:
    """The Lagrange multipliers, by which the limits and rules cancel the objective's slope."""
    slack, multipliers = values[1:].max(initial=0), np.zeros(len(values))
    is_active = (values >= slack - ACTIVE) & (np.arange(len(values)) > 0)
    if slack > ACTIVE:
        multipliers[is_active] = SLACK_PRICE / is_active.sum()
    elif is_active.any() and slopes.shape[1]:
        weights = nnls(-np.vstack([slopes[is_active], of_rules]).T, slopes[0], maxiter=1000)[0]
        multipliers[is_active] = np.minimum(weights[: is_active.sum()], SLACK_PRICE)
    return multipliers
