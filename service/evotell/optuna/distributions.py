"""Optuna's distributions as Evotell's parameters."""

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from pydantic import TypeAdapter, ValidationError

from evotell_client import Choice, Float, Int
from evotell_client.protocol import Parameter, limits
from evotell_client.protocol.parameters import is_fixed

Space = dict[str, BaseDistribution]
Point = dict[str, float]  # as Optuna stores it, with each choice as its index

_Range = IntDistribution | FloatDistribution
_PARAMETER: TypeAdapter[Parameter] = TypeAdapter(Parameter)


def as_parameter(name: str, kind: BaseDistribution) -> Parameter:
    """Choices are numbered, since they may be any object."""
    if isinstance(kind, CategoricalDistribution):
        # Optuna takes choices that compare equal, such as 1 and True, for the first of them.
        return Choice(name, sorted({kind.to_internal_repr(choice) for choice in kind.choices}))
    assert isinstance(kind, _Range)
    if isinstance(kind, FloatDistribution):
        return Float(name, kind.low, kind.high, log=kind.log, step=kind.step)
    if max(-kind.low, kind.high, kind.step) > limits.SAFE_INTEGER:
        return Float(name, kind.low, kind.high, log=kind.log)
    return Int(name, kind.low, kind.high, log=kind.log, step=kind.step)


def is_searchable(kind: BaseDistribution) -> bool:
    """Optuna allows more than Evotell does, such as any number of choices."""
    if isinstance(kind, CategoricalDistribution) and len(kind.choices) > limits.CHOICES:
        return False
    try:
        return not is_fixed(_PARAMETER.validate_python(as_parameter("p", kind)))
    except ValidationError:
        return False


def as_suggestion(kind: BaseDistribution, value: float) -> object:
    """A range of very large integers is searched as a real one, and so needs rounding."""
    if isinstance(kind, IntDistribution):
        steps = (round(value) - kind.low + kind.step // 2) // kind.step
        return min(max(kind.low + steps * kind.step, kind.low), kind.high)
    return kind.to_external_repr(value)


def spanning(old: BaseDistribution, new: BaseDistribution) -> BaseDistribution:
    """The range that covers both, or the new one if their steps may not agree."""
    if not (isinstance(old, _Range) and isinstance(new, _Range) and type(old) is type(new)):
        return new
    low, high = min(old.low, new.low), max(old.high, new.high)
    if isinstance(new, IntDistribution):
        is_plain = old.log == new.log and new.step == 1
        return IntDistribution(int(low), int(high), new.log) if is_plain else new
    return FloatDistribution(low, high, new.log) if old.log == new.log and not new.step else new
