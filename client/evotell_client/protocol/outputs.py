"""What a simulation reports, and what the study does with each of those numbers."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    with_config,
)

from evotell_client.protocol import limits
from evotell_client.protocol.fields import FewFields, Finite, Name, Number
from evotell_client.protocol.values import native

Direction = Literal["minimize", "maximize"]


def _number_or_series(number: Any, item: Any) -> Any:
    """A type that reads its input as one of the two only, so that an error names one rule."""
    series = Annotated[list[item], Field(max_length=limits.SERIES_LENGTH, fail_fast=True)]
    return Annotated[
        Annotated[number, Tag("number")] | Annotated[series, Tag("series")],
        Discriminator(lambda value: "series" if isinstance(value, list) else "number"),
        BeforeValidator(native),
    ]


def _nan_is_a_gap(value: Any) -> Any:
    value = native(value)
    return None if isinstance(value, float) and math.isnan(value) else value


_Positive = Annotated[Finite, Field(gt=0)]
_Gap = BeforeValidator(_nan_is_a_gap)
_Measured: Any = _number_or_series(Finite, Annotated[Finite | None, _Gap])
_Sigma: Any = _number_or_series(_Positive, Annotated[_Positive | None, _Gap])
Reported: Any = _number_or_series(Number, Number | None)

Amount = float | list[float | None]  # an output's number, or its series
Amounts = dict[str, Amount | None]


@with_config(ConfigDict(extra="forbid", revalidate_instances="always"))
@dataclass(frozen=True)
class Output:
    """An objective if it has a `direction`, and to be matched if it is `measured`.

    `min` and `max` are limits in its own unit. With none of these, it is only recorded.
    """

    name: Name
    _: KW_ONLY
    direction: Direction | None = None
    min: Finite | None = None
    max: Finite | None = None
    measured: _Measured | None = None
    sigma: _Sigma | None = None

    @property
    def has_role(self) -> bool:
        return any(part is not None for part in (self.direction, self.min, self.max, self.measured))


def as_series(amount: Any) -> Sequence[Any]:
    return amount if isinstance(amount, list) else [amount]


def _check(output: Output) -> Output:
    if output.min is not None and output.max is not None and output.min >= output.max:
        raise ValueError(f"min must be below max, got min {output.min} and max {output.max}")
    if output.measured is None:
        if output.sigma is not None:
            raise ValueError("sigma needs measured")
        return output
    measured = as_series(output.measured)
    if output.direction:
        raise ValueError("it may have a direction or be measured, got both")
    if all(item is None for item in measured):
        raise ValueError("measured must have at least one number")
    if isinstance(output.sigma, list):
        if len(output.sigma) != len(measured):
            raise ValueError(f"sigma has {len(output.sigma)} numbers, and measured {len(measured)}")
        for index, (item, sigma) in enumerate(zip(measured, output.sigma, strict=True)):
            if item is not None and sigma is None:
                raise ValueError(f"sigma[{index}] must be a number, as measured[{index}] is")
    return output


def count_objectives(outputs: Sequence[Output]) -> int:
    """All measured outputs together are one."""
    is_fit = any(output.measured is not None for output in outputs)
    return sum(output.direction is not None for output in outputs) + is_fit


def check_roles(outputs: Sequence[Output]) -> None:
    if not (objectives := count_objectives(outputs)):
        raise ValueError('one must have a "direction" or be "measured", got none')
    if objectives > limits.OBJECTIVES:
        raise ValueError(
            f"a study may have {limits.OBJECTIVES} objectives, and all measured outputs together "
            f"count as one, got {objectives}; give the others a min or a max"
        )
    measured = [as_series(output.measured) for output in outputs if output.measured is not None]
    if (size := sum(map(len, measured))) > limits.SERIES_LENGTH:
        raise ValueError(f"at most {limits.SERIES_LENGTH:,} numbers may be measured, got {size:,}")


CheckedOutput = Annotated[Output, AfterValidator(_check), FewFields]
