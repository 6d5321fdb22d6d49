"""Which of a study's parameters matter, if a model of its value is good enough to tell."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from evotell.dashboard.overview import Overview
from evotell.domain.axes import Discrete, Menu
from evotell.models.importance import Importance, importance

MOST_PARAMETERS = 30
LEAST_EXPLAINED = 0.7
GROWTH = 1.2  # by which a running study's sample grows before the model is fitted again


@dataclass(frozen=True)
class Shares:
    note: str
    by_name: list[tuple[str, float]] = field(default_factory=list)


def shares(view: Overview) -> Shares:
    axes, dots = view.plan.domain.free, view.sample
    if len(axes) > MOST_PARAMETERS:
        return Shares(f"This is shown for up to {MOST_PARAMETERS} parameters.")
    least = max(3 * len(axes), 12)
    too_few = Shares(f"This needs {least} results whose parameters differ clearly.")
    if len(dots) < least:
        return too_few
    if view.info.state == "running":
        dots = dots[: math.ceil(least * GROWTH ** int(math.log(len(dots) / least, GROWTH)))]
    points, values = np.array([dot.point for dot in dots]), np.array([dot.value for dot in dots])
    for column, axis in enumerate(axes.values()):
        if isinstance(axis, Discrete):
            points[:, column] = [axis.centre(axis.level_at(at)) for at in points[:, column]]
    is_log = bool(0 < values.min() < values.max() / 100)
    values = np.log(values) if is_log else values
    choices = tuple(isinstance(axis, Menu) for axis in axes.values())
    found = _cached(points.tobytes(), values.tobytes(), choices)
    if found.points < least:
        return too_few
    name = f"objective {view.objective.name}" if view.plan.goal.has_front else "value"
    note = (
        f"A model of the {'logarithm of the ' * is_log}{name}, fitted to {found.points} trials, "
        f"predicts {max(found.explained, 0):.0%} of its variance in unseen trials."
    )
    if found.explained < LEAST_EXPLAINED:
        return Shares(f"{note} That is too little to tell which parameters matter.")
    return Shares(note, sorted(zip(axes, found.shares, strict=True), key=lambda pair: -pair[1]))


@lru_cache(maxsize=32)
def _cached(points: bytes, values: bytes, choices: tuple[bool, ...]) -> Importance:
    shaped = np.frombuffer(points).reshape(-1, len(choices))
    return importance(shaped, np.frombuffer(values), np.array(choices))
