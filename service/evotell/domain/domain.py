"""The user's parameters, and the unit cube that is searched: one axis for each free parameter."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from evotell.domain.axes import Menu, axis_of
from evotell.domain.geometry import Geometry
from evotell_client.protocol import Parameter
from evotell_client.protocol.fields import Params, quote
from evotell_client.protocol.parameters import is_fixed


class Domain(Geometry):
    """Turns points into named values, and back. Its base class works on arrays of points."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.axes = {parameter.name: axis_of(parameter) for parameter in parameters}
        self.free = {p.name: self.axes[p.name] for p in parameters if not is_fixed(p)}
        self.menus = {name: axis for name, axis in self.axes.items() if isinstance(axis, Menu)}
        self.size = math.prod(axis.levels for axis in self.free.values())  # 0 with a continuum
        self._corner = {name: axis.value(0) for name, axis in self.axes.items()}
        super().__init__(list(self.free.values()))

    @cached_property
    def by_size(self) -> Geometry:
        """The same space with its catalogues in order of size."""
        return Geometry(list(self.free.values()), "sizes")

    @cached_property
    def logarithmic(self) -> Geometry:
        """As `by_size`, with positive ranges on a log scale, where a power law is a plane."""
        return Geometry(list(self.free.values()), "logarithms")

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

    def nearest(self, params: Mapping[str, Any]) -> Params:
        """A design of another version of the study, moved into this space."""
        return {name: axis.nearest(params.get(name)) for name, axis in self.axes.items()}

    def unrounded(self, params: Mapping[str, Any]) -> Params:
        return {n: self.axes[n].unrounded(v) if n in self.axes else v for n, v in params.items()}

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
