"""What the charts show. `static/charts.js` draws it."""

import math
from typing import Any

import numpy as np

from evotell.dashboard.overview import Overview
from evotell.dashboard.pages import brief
from evotell.domain.axes import Axis, Continuum, Discrete, Menu
from evotell.models import fronts
from evotell_client.protocol.fits import FittedOutput
from evotell_client.protocol.outputs import Amount, Output, as_series

AXES_PER_PAGE, AXES_IN_REPORT = 12, 60
HYPERVOLUMES = 40  # points of its curve
MOST_DRAWN = 1000  # numbers of a series

_DRAWABLE = 1e150  # Plotly's own arithmetic overflows near the largest floats
_MAX_LABEL = 14


def chart_data(overview: Overview, shown: slice) -> dict[str, Any]:
    """Parameters are drawn in the unit cube, with ticks in their own units, whatever their kind."""
    sample, info = overview.sample, overview.info
    values = [_drawable(dot.value) for dot in sample]
    best, mean = info.best.number if info.best else None, info.estimate
    axes = list(enumerate(overview.plan.domain.free.items()))[shown]
    return {
        "numbers": [dot.number for dot in sample],
        "values": values,
        "feasible": [dot.feasible for dot in sample],
        "best": next((i for i, dot in enumerate(sample) if dot.number == best), None),
        "sign": overview.objective.sign,
        "steps": [[number, _drawable(value)] for number, value in overview.improvements],
        "last": info.trial_count - 1,
        "scale": _scale(
            [*values, *(_drawable(v) for _, v in overview.improvements[:1])],
            overview.objective.sign,
        ),
        "changes": [[change.number, change.summary] for change in info.changes],
        "limits": _limits(overview),
        "is_noisy": info.noisy,
        "estimate": mean and [_drawable(at) for at in (mean.low, mean.value, mean.high)],
        "front": _front(overview) if overview.plan.goal.has_front else None,
        "axes": [
            {
                "name": name,
                "is_choice": isinstance(axis, Menu),
                "ticks": _ticks(axis),
                "at": [_place(axis, d.point[i]) for d in sample],
            }
            for i, (name, axis) in axes
        ],
    }


def comparison_data(overviews: list[Overview]) -> dict[str, Any]:
    curves: list[dict[str, Any]] = [
        {
            "name": view.info.name,
            "steps": [[number, _drawable(value)] for number, value in view.improvements],
            "last": view.info.trial_count - 1,
        }
        for view in overviews
    ]
    values = [value for curve in curves for _, value in curve["steps"]]
    scale = _scale(values, overviews[0].plan.goal.sign if overviews else 1)
    return {"curves": curves, "scale": scale if "floor" in scale else {"type": "linear"}}


def fit_data(outputs: list[FittedOutput]) -> list[dict[str, Any]]:
    """Each series evenly thinned, and all single numbers together as one more."""
    groups = [[output] for output in outputs if isinstance(output.measured, list)][:AXES_PER_PAGE]
    groups += filter(
        None, [[output for output in outputs if not isinstance(output.measured, list)]]
    )
    charts = []
    for group in groups:
        pairs = [
            p
            for o in group
            for p in zip(as_series(o.measured), as_series(o.simulated), strict=True)
        ]
        places = range(0, len(pairs), len(pairs) // MOST_DRAWN + 1)
        measured, simulated = ([pairs[at][side] for at in places] for side in (0, 1))
        is_series = isinstance(group[0].measured, list)
        charts.append(
            {
                "title": group[0].name if is_series else "Single numbers",
                "at": [at + 1 if is_series else group[at].name for at in places],
                "measured": measured,
                "simulated": simulated,
            }
        )
    return charts


def limited_outputs(overview: Overview) -> list[Output]:
    limited = [o for o in overview.info.outputs if o.min is not None or o.max is not None]
    return limited[:AXES_PER_PAGE]


def _limits(overview: Overview) -> list[dict[str, Any]]:
    """Each limited output of the sampled trials."""
    broken = [
        {limit.output for limit in overview.plan.goal.broken_limits(d.outputs)}
        for d in overview.sample
    ]
    charts = []
    for output in limited_outputs(overview):
        bounds = [_drawable(bound) for bound in (output.min, output.max) if bound is not None]
        amounts = [_worst(output, dot.outputs.get(output.name)) for dot in overview.sample]
        feasible = [output.name not in names for names in broken]
        shown = _near(bounds, [amount for amount in amounts if amount is not None])
        charts.append({"bounds": bounds, "feasible": feasible, "amounts": amounts, "range": shown})
    return charts


def _near(bounds: list[float], amounts: list[float]) -> list[float] | None:
    """A range that leaves out a few wild amounts, if those would hide the limits."""
    if len(amounts) < 10:
        return None
    return _around([*bounds, *np.quantile(amounts, [0.1, 0.9]).tolist()], [*bounds, *amounts])


def _worst(output: Output, amount: Amount | None) -> float | None:
    """A series is shown by the number that is farthest beyond a limit, or nearest to one."""
    low = -math.inf if output.min is None else output.min
    high = math.inf if output.max is None else output.max
    numbers = [item for item in as_series(amount) if item is not None]
    return _drawable(max(numbers, key=lambda n: max(n - high, low - n))) if numbers else None


def _front(overview: Overview) -> dict[str, Any]:
    """Each axis covers the front, and up to the front's own width on either side."""
    sample, objectives = overview.sample, []
    for index, objective in enumerate(overview.plan.goal.objectives):
        amounts = [_drawable(dot.objectives[index]) for dot in sample]
        best = [amount for amount, dot in zip(amounts, sample, strict=True) if dot.on_front]
        objectives.append(
            {"name": objective.name, "amounts": amounts, "range": _around(best, amounts)}
        )
    on_front = [dot.on_front for dot in sample]
    return {"objectives": objectives, "on_front": on_front, "steps": _hypervolumes(overview)}


def _around(front: list[float], amounts: list[float]) -> list[float] | None:
    if not front or not (span := max(front) - min(front)):
        return None
    low, high = max(min(front) - span, min(amounts)), min(max(front) + span, max(amounts))
    return [low - span / 20, high + span / 20]


def _hypervolumes(overview: Overview) -> list[tuple[int, float]]:
    """Of the sampled trials up to each of some numbers, as a share of that of them all."""
    dots = [dot for dot in overview.sample if dot.feasible]
    if not dots:
        return []
    signs = [objective.sign for objective in overview.plan.goal.objectives]
    points = np.array([dot.objectives for dot in dots]) * signs
    points = fronts.scaled(points, points[fronts.on_front(points)])
    ends = np.unique(np.geomspace(1, len(dots), HYPERVOLUMES).round().astype(int)).tolist()
    volumes = np.maximum.accumulate([fronts.hypervolume(points[:end]) for end in ends])
    return [
        (dots[end - 1].number, v / volumes[-1])
        for end, v in zip(ends, volumes.tolist(), strict=True)
    ]


def _drawable(value: float) -> float:
    return max(min(value, _DRAWABLE), -_DRAWABLE)


def _scale(values: list[float], sign: int) -> dict[str, Any]:
    """Logarithmic across decades; otherwise linear, and without a few wild values."""
    ranked = sorted(values, key=lambda value: sign * value)
    positive = [value for value in values if value > 0]
    if positive and min(values) >= 0 and max(positive) > 100 * min(positive):
        return {"type": "log", "floor": min(positive)}  # where an exact 0 is drawn
    if len(ranked) >= 10:
        best, usual, worst = ranked[0], ranked[len(ranked) * 9 // 10], ranked[-1]
        if 0 < 20 * abs(usual - best) < abs(worst - best):
            return {
                "type": "linear",
                "range": sorted([best - (usual - best) / 10, 2 * usual - best]),
            }
    return {"type": "linear"}


def _place(axis: Axis, coordinate: float) -> float:
    at = axis.centre(axis.level_at(coordinate)) if isinstance(axis, Discrete) else coordinate
    return round(at, 6)


def _ticks(axis: Axis) -> list[tuple[float, str]]:
    places = [0, 0.5, 1]
    if isinstance(axis, Discrete) and axis.levels <= 6:
        places = [axis.centre(level) for level in range(axis.levels)]
    elif isinstance(axis, Continuum):  # a round number near the middle, if there is one
        rounded = (float(f"{axis.value(0.5):.{digits}g}") for digits in (1, 2, 3))
        middles = [axis.locate(value)[0] for value in rounded if axis.low < value < axis.high]
        places[1:2] = [at for at in middles if 0.4 < at < 0.6][:1]
    for digits in range(4, 13):  # as few as tell the labels apart
        labels = [brief(axis.value(at), digits) for at in places]
        if len(set(labels)) == len(labels):
            break
    return [
        (_place(axis, at), text if len(text) <= _MAX_LABEL else f"{text[: _MAX_LABEL - 1]}…")
        for at, text in zip(places, labels, strict=True)
    ]
