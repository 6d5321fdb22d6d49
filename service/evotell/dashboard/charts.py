"""What the charts show. `static/charts.js` draws it."""

import math
from typing import Any

import numpy as np

from evotell.dashboard.pages import brief
from evotell.domain.axes import Axis, Continuum, Discrete, Menu
from evotell.insights.overview import Overview
from evotell.insights.standing import Standing
from evotell.models import fronts
from evotell_client.protocol.descriptions import describe_estimate
from evotell_client.protocol.outputs import Amount, Amounts, Output, as_series

AXES_PER_PAGE = 12
MOST_CHARTS = 60  # of limits, of series, and of a report's parameters
HYPERVOLUMES = 40  # points of its curve
MOST_DRAWN = 1000  # numbers of a series

_DRAWABLE = 1e150  # Plotly's own arithmetic overflows near the largest floats
_MAX_LABEL = 14
_LOG_RATIO = 100  # of the largest value to the smallest, beyond which an axis is logarithmic
_LOG_TICKS = 5


def chart_data(overview: Overview, shown: slice) -> dict[str, Any]:
    """Parameters are drawn in the unit cube, with ticks in their own units, whatever their kind."""
    sample, info = overview.sample, overview.info
    values = [_drawable(dot.value) for dot in sample]
    best = info.best.number if info.best else None
    axes = list(enumerate(overview.plan.domain.free.items()))[shown]
    domain = overview.plan.domain
    points = np.reshape([dot.point for dot in sample], (len(sample), domain.dimension))
    dots = list(zip(sample, domain.is_active(points).tolist(), strict=True))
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
        "estimate": _estimate(overview.standing),
        "front": _front(overview) if overview.plan.goal.has_front else None,
        "axes": [
            {
                "name": name,
                "is_choice": isinstance(axis, Menu),
                "ticks": _ticks(axis),
                "at": [_place(axis, d.point[i]) if its[i] else None for d, its in dots],
            }
            for i, (name, axis) in axes
        ],
    }


def comparison_data(overviews: list[Overview]) -> dict[str, Any]:
    """A noisy study has its confirmed mean in place of a curve, which would follow its luck."""
    curves: list[dict[str, Any]] = [
        {
            "name": view.info.name,
            "steps": [] if view.info.noisy else [[n, _drawable(v)] for n, v in view.improvements],
            "estimate": _estimate(view.standing),
            "last": view.info.trial_count - 1,
        }
        for view in overviews
    ]
    values = [value for curve in curves for _, value in curve["steps"]]
    values += [c["estimate"][end] for c in curves if c["estimate"] for end in ("low", "high")]
    return {"curves": curves, "scale": {"type": "log" if _spans_decades(values) else "linear"}}


def _estimate(standing: Standing) -> dict[str, Any] | None:
    if not (mean := standing.info.estimate):
        return None
    numbers = {key: _drawable(getattr(mean, key)) for key in ("low", "value", "high")}
    return numbers | {"text": describe_estimate(mean), "is_infeasible": standing.is_infeasible}


def fit_data(measured: list[Output], simulated: Amounts) -> list[dict[str, Any]]:
    """Each series evenly thinned, and all single numbers together as one more."""
    charts = []
    for output in [o for o in measured if isinstance(o.measured, list)][:MOST_CHARTS]:
        count = len(as_series(output.measured))
        places = range(0, count, math.ceil(count / MOST_DRAWN))
        chart = {"title": output.name, "is_series": True, "at": [at + 1 for at in places]}
        chart["note"] = f"{len(places):,} of {count:,} numbers" if len(places) < count else ""
        chart["residual"] = "Residual" if output.sigma is None else "Residual / sigma"
        charts.append(chart | _residuals([(output, at) for at in places], simulated))
    if singles := [o for o in measured if not isinstance(o.measured, list)]:
        chart = {"title": "Single numbers", "is_series": False, "at": [o.name for o in singles]}
        lacks_sigma = any(output.sigma is None for output in singles)
        chart["note"] = "sigma is 1 where none is given" if lacks_sigma else ""
        chart["residual"] = "Residual / sigma"
        charts.append(chart | _residuals([(output, 0) for output in singles], simulated))
    return charts


def _residuals(places: list[tuple[Output, int]], simulated: Amounts) -> dict[str, Any]:
    """Each residual is divided by its sigma, as in the misfit."""
    columns: dict[str, list[float | None]] = {"measured": [], "simulated": [], "residuals": []}
    for output, at in places:
        theirs, ours = as_series(output.measured)[at], as_series(simulated[output.name])[at]
        sigma = output.sigma[at] if isinstance(output.sigma, list) else output.sigma or 1
        columns["measured"].append(theirs)
        columns["simulated"].append(ours)
        columns["residuals"].append(None if theirs is None else _drawable((ours - theirs) / sigma))
    return columns


def limited_outputs(overview: Overview) -> list[Output]:
    return [o for o in overview.info.outputs if o.min is not None or o.max is not None]


def _limits(overview: Overview) -> list[dict[str, Any]]:
    """Each limited output of the sampled trials."""
    broken = [
        {limit.output for limit in overview.plan.goal.broken_limits(d.outputs)}
        for d in overview.sample
    ]
    charts = []
    for output in limited_outputs(overview)[:MOST_CHARTS]:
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
    if min(values, default=0) >= 0 and _spans_decades(positive):
        return {"type": "log"} | (_ticks_with_zero(positive) if 0 in values else {})
    if len(ranked) >= 10:
        best, usual, worst = ranked[0], ranked[len(ranked) * 9 // 10], ranked[-1]
        if 0 < 20 * abs(usual - best) < abs(worst - best):
            return {
                "type": "linear",
                "range": sorted([best - (usual - best) / 10, 2 * usual - best]),
            }
    return {"type": "linear"}


def _spans_decades(values: list[float]) -> bool:
    return bool(values) and 0 < _LOG_RATIO * min(values) < max(values)


def _ticks_with_zero(positive: list[float]) -> dict[str, Any]:
    """An exact 0 is drawn one tick below all other values, and that tick is labelled 0."""
    low = math.floor(math.log10(max(min(positive), 1 / _DRAWABLE)))
    high = math.ceil(math.log10(max(*positive, 1 / _DRAWABLE)))
    stride = (high - low) // _LOG_TICKS + 1
    ticks = [10.0**power for power in range(low - stride, high + stride, stride)]
    return {"tickvals": ticks, "ticktext": ["0", *map(brief, ticks[1:])]}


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
