"""The user's parameters, and the unit cube that optimizers search: one axis per free parameter."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from evotell_client.numbers import fit_to_field
from evotell_client.protocol import Choice, Float, Int, Parameter
from evotell_client.protocol.fields import Params, quote
from evotell_client.protocol.parameters import choice_key, is_fixed

_ROUND_OFF = Fraction(1, 10**9)  # A value may miss the grid by this share of a step.


class Axis(ABC):
    """Maps [0, 1] to one parameter's values, and back."""

    levels = 0  # how many values there are; 0 for a continuum

    @abstractmethod
    def value(self, coordinate: float) -> Any: ...

    @abstractmethod
    def locate(self, value: Any) -> tuple[float, Any]:
        """The coordinate and the exact form of a user's value; ValueError if there is none."""


class Continuum(Axis):
    def __init__(self, low: float, high: float, log: bool) -> None:
        self.low, self.high, self.log = low, high, log
        self.origin = math.log(low) if log else low
        self.width = (math.log(high) if log else high) - self.origin

    def value(self, coordinate: float) -> float:
        if not 0 < coordinate < 1:
            return self.low if coordinate <= 0 else self.high
        scaled = self.origin + coordinate * self.width
        # Rounded here, so that a deck's field, the record and the export hold the same number.
        value = fit_to_field(math.exp(scaled) if self.log else scaled)
        return self.low if value < self.low else self.high if value > self.high else value

    def locate(self, value: Any) -> tuple[float, float]:
        _check_between(value, self.low, self.high)
        offset = (math.log(value) if self.log else value) - self.origin
        return (offset / self.width if self.width else 0.5), float(value)


class Discrete(Axis):
    """Numbered values, each of which owns an equal cell of the axis."""

    @abstractmethod
    def nth(self, level: int) -> Any: ...

    @abstractmethod
    def level_of(self, value: Any) -> int: ...

    def level_at(self, coordinate: float) -> int:
        return min(int(coordinate * self.levels), self.levels - 1)

    def centre(self, level: int) -> float:
        return (level + 0.5) / self.levels

    def value(self, coordinate: float) -> Any:
        return self.nth(self.level_at(coordinate))

    def locate(self, value: Any) -> tuple[float, Any]:
        level = self.level_of(value)
        return self.centre(level), self.nth(level)


class Grid(Discrete):
    """low, low + step, …, reckoned in the decimals that the user wrote: 3 × 0.1 is 0.3."""

    def __init__(self, parameter: Float | Int) -> None:
        self.parameter = parameter
        self.kind = int if isinstance(parameter, Int) else float
        self.low, self.step = Fraction(str(parameter.low)), Fraction(str(parameter.step))
        self.slack = _ROUND_OFF if self.kind is float else 0
        self.levels = int((Fraction(str(parameter.high)) - self.low) / self.step + self.slack) + 1

    def nth(self, level: int) -> float:
        return min(self.kind(self.low + level * self.step), self.parameter.high)

    def level_of(self, value: Any) -> int:
        slack = float(self.step * self.slack)
        _check_between(value, self.parameter.low, self.parameter.high, slack)
        level = min(round((Fraction(value) - self.low) / self.step), self.levels - 1)
        if abs(value - self.nth(level)) > slack:
            rule = f"{self.parameter.low} plus a multiple of {self.parameter.step}"
            is_whole = self.step == 1 and self.low.denominator == 1
            raise ValueError(f"must be {'a whole number' if is_whole else rule}, got {value}")
        return level


class LogGrid(Grid):
    """Whole numbers whose cells are as wide as they look on a log scale."""

    def __init__(self, parameter: Int) -> None:
        super().__init__(parameter)
        self.scale = Continuum(parameter.low - 0.5, parameter.high + 0.5, log=True)

    def level_at(self, coordinate: float) -> int:
        level = round(self.scale.value(coordinate)) - int(self.low)
        return min(max(level, 0), self.levels - 1)

    def centre(self, level: int) -> float:
        return self.scale.locate(self.nth(level))[0]


class Menu(Discrete):
    def __init__(self, choices: Sequence[Any]) -> None:
        self.choices, self.levels = choices, len(choices)
        self.positions = {choice_key(choice): level for level, choice in enumerate(choices)}

    def nth(self, level: int) -> Any:
        return self.choices[level]

    def level_of(self, value: Any) -> int:
        if isinstance(value, list | dict) or choice_key(value) not in self.positions:
            raise ValueError(f"must be one of {quote(self.choices)}, got {quote(value)}")
        return self.positions[choice_key(value)]


def _check_between(value: Any, low: float, high: float, slack: float = 0) -> None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (is_number and low - slack <= value <= high + slack):
        raise ValueError(f"must be a number from {low} to {high}, got {quote(value)}")


def _axis(parameter: Parameter) -> Axis:
    if isinstance(parameter, Choice):
        return Menu(parameter.choices)
    if parameter.step is None:
        return Continuum(parameter.low, parameter.high, parameter.log)
    return LogGrid(parameter) if isinstance(parameter, Int) and parameter.log else Grid(parameter)


def _offset(parameter: Parameter) -> float:
    """How far above 0 a linear range begins, as a share of its width; 0 for any other."""
    if isinstance(parameter, Choice) or parameter.log or parameter.low <= 0:
        return 0.0
    return parameter.low / (parameter.high - parameter.low)


class Space:
    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.axes = {parameter.name: _axis(parameter) for parameter in parameters}
        self.free = {p.name: self.axes[p.name] for p in parameters if not is_fixed(p)}
        self.menus = {name: axis for name, axis in self.axes.items() if isinstance(axis, Menu)}
        self.levels = [axis.levels for axis in self.free.values()]
        self.offsets = [_offset(p) for p in parameters if not is_fixed(p)]
        self.size = math.prod(self.levels)  # how many points there are; 0 if there is a continuum
        self._corner = {name: axis.value(0) for name, axis in self.axes.items()}

    def params(self, point: Sequence[float]) -> Params:
        """The user's values at a point of the cube."""
        params = self._corner.copy()
        for (name, axis), coordinate in zip(self.free.items(), point, strict=True):
            params[name] = axis.value(coordinate)
        return params

    def contains(self, params: Mapping[str, Any]) -> bool:
        try:
            self.locate(params)
        except ValueError:
            return False
        return True

    def locate(self, params: Mapping[str, Any]) -> tuple[list[float], Params]:
        """The point for a user's values, and those values in full. Fixed ones may be left out."""
        for name in params.keys() - self.axes.keys():
            raise ValueError(f"{quote(name)} is not a parameter")
        coordinates, exact = {}, self._corner.copy()
        for name, value in params.items():
            try:
                coordinates[name], exact[name] = self.axes[name].locate(value)
            except ValueError as error:
                raise ValueError(f"{quote(name)} {error}") from None
        if missing := [name for name in self.free if name not in params]:
            others = f", and so are {quote(missing[1:], 200)}" if missing[1:] else ""
            raise ValueError(f"{quote(missing[0])} is missing{others}")
        return [coordinates[name] for name in self.free], exact
