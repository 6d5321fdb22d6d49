"""How well the measurements determine each parameter of a fit, from the trials near the best."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, stdtrit

from evotell.domain.axes import Continuum
from evotell.insights.binding import derived_slopes
from evotell.insights.jacobian import Jacobian, jacobian_at
from evotell.insights.standard_errors import Defect, Precision
from evotell.searches.residuals import Fetch
from evotell.searches.scores import Floats, Points
from evotell.studies.core.measurements import Measurements
from evotell.studies.core.plan import Plan
from evotell_client.protocol.fields import Params, quote
from evotell_client.protocol.fits import FittedParameter

ON_BOUND, AT_THE_FIT = 1e-7, 1e-4  # of the part of a range that the measurements leave open
FAR_TOO_WIDE = 1e4  # times that part
NORMAL_QUANTILE = 1.959964
UNLIKELY = 1e-3  # the chance of a misfit, below which sigma is doubted

_OTHERS_HOLD = "and the other intervals hold for this value of it"
_INACTIVE = "it is inactive in the best trial"
_NOTES = {
    Defect.NO_EFFECT: "it has no effect on the measured outputs near the best trial",
    Defect.CONFOUNDED: "the data do not determine it alone, but only together with others",
    Defect.UNEXPLORED: (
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
    measurements, jacobian = plan.measurements, jacobian_at(plan, best, points, fetch)
    notes = _held(plan, points[best], jacobian)
    names = [name for name in jacobian.names if not notes[name]]
    notes |= dict.fromkeys(jacobian.binding.pinned(names), f"a rule holds it, {_OTHERS_HOLD}")
    names = [name for name in names if not notes[name]]
    known = jacobian.precision(names)
    spare = measurements.count - (known.rank if known else len(names))
    variance = measurements.unit**-2 if measurements.have_sigma else jacobian.misfit / max(spare, 1)
    common = _common_note(known, names, jacobian, variance)
    if not (measurements.have_sigma or spare > 0):
        common = "there are no more measurements than parameters, and no sigma"
    errors = dict.fromkeys(names, 0.0)
    for index, name in enumerate(names):
        if defect := known.defects[index] if known else Defect.UNEXPLORED:
            notes[name] = _NOTES[defect]
        elif common:
            notes[name] = common
        elif known:
            errors[name] = math.sqrt(variance * known.covariance[index, index])
            if errors[name] > 1:
                notes[name] = "the data do not determine it within its range"

    quantile = NORMAL_QUANTILE if measurements.have_sigma else float(stdtrit(max(spare, 1), 0.975))
    misfit = jacobian.misfit * measurements.unit**2
    warning = _doubt_about_sigma(measurements, misfit, spare if known and not common else 0)
    shown: Params = params | dict.fromkeys(plan.domain.inactive(params))
    own = {name: shown[name] for name in plan.domain.axes}
    fitted = [
        _with_interval(name, value, plan.domain.axes[name], errors[name], quantile, warning)
        if not notes[name]
        else FittedParameter(
            name=name, value=value, standard_error=None, low=None, high=None, note=notes[name]
        )
        for name, value in own.items()
    ]
    covariance = variance * known.covariance if known else np.zeros((len(names),) * 2)
    for name, slopes in derived_slopes(plan.domain, points[best], names).items():
        is_unknown = [bool(notes[other]) for other in names]
        fitted.append(_derived(name, shown[name], slopes, covariance, is_unknown, quantile))
    places = {name: index for index, name in enumerate(names) if not notes[name]}
    correlations = [
        [_correlation(known, places.get(a), places.get(b)) for b in params] for a in params
    ]
    note = "; ".join(
        filter(None, [warning, _doubt_about_ranges(plan, jacobian), _doubt_about_rules(jacobian)])
    )
    return Uncertainty(fitted, correlations, max(spare, 0), note or None)


def _held(plan: Plan, centre: Points, jacobian: Jacobian) -> dict[str, str]:
    """Why each parameter is held at its value, or "" if it gets an interval.

    A bound does not hold a parameter whose change the others could make up for.
    """
    notes = dict.fromkeys(plan.domain.axes, "it is fixed")
    whole = jacobian.precision(jacobian.names)
    defects = dict(zip(jacobian.names, whole.defects, strict=True)) if whole else {}
    for (name, axis), at in zip(plan.domain.free.items(), centre, strict=True):
        is_on_bound = min(at, 1 - at) < ON_BOUND * jacobian.open_shares.get(name, 0)
        notes[name] = f"it is discrete, {_OTHERS_HOLD}" if axis.levels else ""
        if is_on_bound and defects.get(name) != Defect.CONFOUNDED:
            notes[name] = f"it lies on its {'lower' if at < 0.5 else 'upper'} bound, {_OTHERS_HOLD}"
    inactive = plan.domain.inactive(plan.domain.params(centre.tolist()))
    return notes | dict.fromkeys(inactive, _INACTIVE)


def _common_note(
    known: Precision | None, names: list[str], jacobian: Jacobian, variance: float
) -> str:
    if not known:
        return ""
    if Defect.UNEXPLORED in known.defects:  # Then this may not be the fit at all.
        return "the effect of another parameter is not clear, and this one's interval depends on it"
    steps = np.abs(known.step) / [jacobian.open_shares[name] for name in names]
    if known.gain > variance and steps.max() > AT_THE_FIT:
        return (
            "the best trial is not the least-squares fit: it needs more trials, or a limit holds it"
        )
    return ""


def _doubt_about_ranges(plan: Plan, jacobian: Jacobian) -> str | None:
    wide = [
        name
        for name, share in jacobian.open_shares.items()
        if isinstance(axis := plan.domain.axes[name], Continuum)
        and not axis.log
        and share * FAR_TOO_WIDE < 1
    ]
    if not wide:
        return None
    return (
        f"the measurements allow only a tiny part of the range of {quote(wide, 200)}, so the "
        "search is slow and may not have found the fit; narrow the range, or use a log scale"
    )


def _doubt_about_rules(jacobian: Jacobian) -> str | None:
    if not (rules := jacobian.binding.inequalities):
        return None
    return f"the fit lies on the edge of {quote(rules, 200)}, and the intervals hold only along it"


def _doubt_about_sigma(measurements: Measurements, misfit: float, spare: int) -> str | None:
    """`spare` is the degrees of freedom, or 0 if the misfit says nothing about sigma."""
    if not measurements.have_sigma:
        return None
    if measurements.without_sigma:
        return (
            f"sigma is taken to be 1 for {quote(measurements.without_sigma, 200)}, and the "
            "intervals hold only if that is right; give every measured output a sigma"
        )
    if spare > 0 and chdtrc(spare, misfit) < UNLIKELY:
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


def _derived(
    name: str,
    value: Any,
    slopes: Floats,
    covariance: Floats,
    is_unknown: list[bool],
    quantile: float,
) -> FittedParameter:
    """By the delta method. The slopes are along the parameters of the covariance."""
    note = None
    if value is None:
        note = _INACTIVE
    elif not (isinstance(value, float) and np.isfinite(slopes).all() and slopes.any()):
        note = "it does not change smoothly with the fitted parameters"
    elif slopes[is_unknown].any():
        note = "it depends on a parameter that has no interval"
    if note:
        return FittedParameter(
            name=name, value=value, standard_error=None, low=None, high=None, note=note
        )
    error = math.sqrt(max(float(slopes @ covariance @ slopes), 0))
    low, high = value - quantile * error, value + quantile * error
    return FittedParameter(
        name=name, value=value, standard_error=error, low=low, high=high, note=None
    )


def _correlation(known: Precision | None, a: int | None, b: int | None) -> float | None:
    if known is None or a is None or b is None:
        return None
    covariance = known.covariance
    return float(np.clip(covariance[a, b] / math.sqrt(covariance[a, a] * covariance[b, b]), -1, 1))
