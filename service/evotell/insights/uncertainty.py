"""How well the measurements determine each parameter of a fit, from the trials near the best."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, stdtrit

from evotell.domain.axes import Continuum
from evotell.insights.standard_errors import Doubt, Precision, precision
from evotell.models.residual_model import ResidualModel
from evotell.searches.residuals import Fetch
from evotell.searches.scores import Floats, Points
from evotell.studies.core.measurements import Measurements
from evotell.studies.core.plan import Plan
from evotell_client.protocol.fields import Params, quote
from evotell_client.protocol.fits import FittedParameter

ON_BOUND = 1e-7  # of the range
DRAWS = 16
NORMAL_QUANTILE = 1.959964

_DISCRETE = "it is discrete, and the other intervals hold for this value of it"
_NOTES = {
    Doubt.NO_EFFECT: "it has no effect on the measured outputs",
    Doubt.CONFOUNDED: "the data do not determine it alone, but only together with others",
    Doubt.UNEXPLORED: (
        "its effect is not clear: too few trials lie near the best one, or the simulator is noisy"
    ),
}


@dataclass(frozen=True)
class Uncertainty:
    parameters: list[FittedParameter]
    correlations: list[list[float | None]]
    degrees_of_freedom: int
    note: str | None


def uncertainty(
    plan: Plan, best: int, params: Params, points: dict[int, Points], fetch: Fetch
) -> Uncertainty:
    """`points` are those of trials with a misfit, by number. The `best` is one of them."""
    centre, axes = points[best], list(plan.domain.free.items())
    notes = dict.fromkeys(plan.domain.axes, "it is fixed")
    for (name, axis), at in zip(axes, centre, strict=True):
        side = "lower" if at < ON_BOUND else "upper" if at > 1 - ON_BOUND else None
        notes[name] = _DISCRETE if axis.levels else f"it lies on its {side} bound" if side else ""
    varied = [index for index, (name, _) in enumerate(axes) if not notes[name]]
    names = [axes[index][0] for index in varied]
    known, misfit = _precision(plan, best, points, varied, fetch)
    spare = plan.measurements.count - (known.rank if known else len(varied))
    unit = plan.measurements.unit  # of the residuals, in which sigma is 1 / unit
    variance = unit**-2 if plan.measurements.have_sigma else misfit / max(spare, 1)
    common = _common_note(known, variance, has_scale=plan.measurements.have_sigma or spare > 0)
    errors = {}
    for index, name in enumerate(names):
        doubt = known.doubts[index] if known else Doubt.UNEXPLORED
        error = math.sqrt(variance * known.covariance[index, index]) if known else 0
        too_wide = "the data do not determine it within its range" * (error > 1)
        notes[name] = _NOTES[doubt] if doubt else common or too_wide
        errors[name] = error

    quantile = (
        NORMAL_QUANTILE if plan.measurements.have_sigma else float(stdtrit(max(spare, 1), 0.975))
    )
    warning = _doubt_about_sigma(
        plan.measurements, misfit * unit**2, spare if known and not common else 0
    )
    fitted = [
        _with_interval(name, value, plan.domain.axes[name], errors[name], quantile, warning)
        if not notes[name]
        else FittedParameter(
            name=name, value=value, standard_error=None, low=None, high=None, note=notes[name]
        )
        for name, value in params.items()
    ]
    places = {name: index for index, name in enumerate(names) if not notes[name]}
    correlations = [
        [_correlation(known, places.get(a), places.get(b)) for b in params] for a in params
    ]
    return Uncertainty(fitted, correlations, max(spare, 0), warning)


def _precision(
    plan: Plan, best: int, points: dict[int, Points], varied: list[int], fetch: Fetch
) -> tuple[Precision | None, float]:
    """In the unit cube, with the misfit. None if too few trials differ in these axes alone."""
    own = fetch([best])[best]
    misfit, numbers = float(own.values @ own.values), np.array(list(points))
    steps = np.array(list(points.values())) - points[best]
    is_discrete = np.array(plan.domain.levels) > 0
    is_alike = (np.abs(steps[:, is_discrete]) < 1e-9).all(axis=1)
    steps, numbers = steps[is_alike][:, ~is_discrete], numbers[is_alike]
    shortest = 1e-6 if own.rounding < 1e-9 * math.sqrt(misfit) else 5e-5
    rows = _spread_out(steps, shortest, min(5 * (steps.shape[1] + 1), plan.traits.max_archive))
    if not varied or len(rows) < len(varied):
        return None, misfit
    others = fetch(numbers[rows].tolist())
    rises = np.array([others[number].values - own.values for number in numbers[rows]])
    rounding = float(np.median([item.rounding for item in others.values()]))
    model = ResidualModel(own.values, steps[rows], rises, rounding)
    columns = np.searchsorted(np.flatnonzero(~is_discrete), varied)
    errors = model.jacobian_errors(np.random.default_rng(0), DRAWS)[:, :, columns]
    return precision(
        model.residuals, model.jacobian(np.zeros(steps.shape[1]))[:, columns], errors
    ), misfit


def _spread_out(steps: Floats, shortest: float, count: int) -> list[int]:
    """The nearest steps, without those that end next to a nearer one and so show nothing new."""
    lengths, chosen = np.linalg.norm(steps, axis=1), list[int]()
    for row in np.argsort(lengths, kind="stable").tolist():
        gap = np.linalg.norm(steps[chosen] - steps[row], axis=1).min(initial=lengths[row])
        if gap > max(shortest, 0.1 * lengths[row]) and len(chosen) < count:
            chosen.append(row)
    return chosen


def _common_note(known: Precision | None, variance: float, *, has_scale: bool) -> str:
    if not has_scale:
        return "there are no more measurements than parameters, and no sigma"
    if known and Doubt.UNEXPLORED in known.doubts:  # Then this may not be the fit at all.
        return "the effect of another parameter is not clear, and this one's interval depends on it"
    if known and known.gain > variance and np.abs(known.step).max() > 1e-4:
        return (
            "the best trial is not the least-squares fit: it needs more trials, or a limit holds it"
        )
    return ""


def _doubt_about_sigma(measurements: Measurements, misfit: float, spare: int) -> str | None:
    """`spare` is the degrees of freedom, or 0 if the misfit says nothing about sigma."""
    if not measurements.have_sigma:
        return None
    if measurements.without_sigma:
        return (
            f"sigma is taken to be 1 for {quote(measurements.without_sigma, 200)}, and the "
            "intervals hold only if that is right; give every measured output a sigma"
        )
    if spare > 0 and chdtrc(spare, misfit) < 1e-3:
        return (
            f"the residuals are {math.sqrt(misfit / spare):.2g} times as large as sigma allows, so "
            "the model or sigma is wrong, and the intervals are too narrow"
        )
    return None


def _with_interval(
    name: str, value: float, axis: object, error: float, quantile: float, note: str | None
) -> FittedParameter:
    """On a log scale the interval is symmetric in the logarithm."""
    assert isinstance(axis, Continuum)
    error, half = error * axis.width, quantile * error * axis.width
    low, high = (
        (value * math.exp(-half), value * math.exp(min(half, 50)))
        if axis.log
        else (value - half, value + half)
    )
    if low < axis.low or high > axis.high:
        note = note or "its interval reaches past its bounds"
    error *= value if axis.log else 1
    return FittedParameter(
        name=name, value=value, standard_error=error, low=low, high=high, note=note
    )


def _correlation(known: Precision | None, a: int | None, b: int | None) -> float | None:
    if known is None or a is None or b is None:
        return None
    covariance = known.covariance
    return float(np.clip(covariance[a, b] / math.sqrt(covariance[a, a] * covariance[b, b]), -1, 1))
