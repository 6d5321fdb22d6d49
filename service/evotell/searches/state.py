"""Turns a search into plain JSON and arrays, and back.

Each class states what it stores. A search of `auto` also has a version. If a stored state has
another one, that search begins anew from the trials, with the lessons that were stored beside it.
The other algorithms go on exactly, so the names of their classes and attributes never change.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from evotell.domain import Domain
from evotell.searches.residuals import Fetch, column_of
from evotell.searches.scores import Floats

FORMAT = 3
ABSENT: NDArray[Any] = np.empty(0)  # an optional array that is not there, and is not stored
_APPENDED = "appended"
_SCALARS = {type(None), bool, int, float, str}

Arrays = dict[str, NDArray[Any]]


class OutdatedError(ValueError):
    """The state was stored by another version of its search."""


class Stateful:
    """An object made of numbers, text, lists, arrays, generators and other `Stateful` objects.

    A dataclass stores its fields. Any other class names in `stored` the attributes that it adds.
    An attribute `domain` is never stored, but is set to the study's.
    """

    classes: ClassVar[dict[str, type["Stateful"]]] = {}
    stored: ClassVar[str] = ""
    version: ClassVar[int] = 0  # Raise it when what is stored changes in name or meaning.

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Stateful.classes[cls.__name__] = cls


@cache
def stored_names(class_name: str) -> tuple[str, ...]:
    if is_dataclass(cls := Stateful.classes[class_name]):
        return tuple(field.name for field in fields(cls))
    return tuple(name for base in cls.__mro__ for name in vars(base).get("stored", "").split())


class Journal:
    """Rows that are only ever added, so each is stored once. A state may have one journal."""

    def __init__(self, width: int, size: int = 0) -> None:
        self._room = np.empty((size + size // 2, width))  # takes no memory until it is written to
        self._size = self._dumped = size

    @property
    def rows(self) -> Floats:
        return self._room[: self._size]

    def append(self, row: Floats) -> None:
        if self._size == len(self._room):
            rows, self._room = self.rows, np.empty((2 * self._size + 64, len(row)))
            self._room[: self._size] = rows
        self._room[self._size] = row
        self._size += 1

    def take_new(self) -> Floats:
        start, self._dumped = self._dumped, self._size
        return self.rows[start:]


def dump(root: Stateful, lessons: dict[str, Any]) -> tuple[dict[str, Any], Arrays, Floats]:
    """The JSON, the arrays, and the numbers added to the journal since the last dump."""
    arrays: Arrays = {}
    document = {"format": FORMAT, "root": _plain(root, arrays), "lessons": _plain(lessons, arrays)}
    return document, arrays, arrays.pop(_APPENDED, np.empty(0))


def _plain(item: Any, arrays: Arrays) -> Any:
    if type(item) in _SCALARS:
        return item
    match item:
        case np.ndarray() if item.dtype.hasobject:
            return {"residuals_of": [one and one.trial for one in item]}
        case np.ndarray():
            arrays[key := str(len(arrays))] = item
            return {"array": key}
        case Stateful():
            held = ((name, getattr(item, name)) for name in stored_names(type(item).__name__))
            kept = {n: _plain(a, arrays) for n, a in held if a is not ABSENT and n != "domain"}
            return {"class": type(item).__name__, "version": item.version, "attributes": kept}
        case list():
            return [_plain(element, arrays) for element in item]
        case dict():
            return {"mapping": {key: _plain(value, arrays) for key, value in item.items()}}
        case np.generic():
            return item.item()
        case np.random.Generator():
            return {"random": item.bit_generator.state}
        case Journal():
            arrays[_APPENDED] = item.take_new().ravel()
            return {"journal": list(item.rows.shape)}
    raise TypeError(f"a {type(item).__name__} cannot be part of a search's state")


@dataclass(frozen=True)
class Loader:
    """`appended` is what all the dumps so far have added to the journal, in order."""

    document: dict[str, Any]
    arrays: Arrays
    appended: Iterable[Floats]
    domain: Domain
    fetch: Fetch = lambda _: {}

    def search(self) -> Any:
        if (found := self.document["format"]) > FORMAT:
            raise ValueError(f"its format is {found}, and this release reads {FORMAT}")
        return self._revive(self.document["root"])

    def lessons(self) -> dict[str, Any]:
        stored = self.document.get("lessons") or {"mapping": _old_lessons(self.document["root"])}
        return dict(self._revive(stored))

    def _revive(self, item: Any) -> Any:
        match item:
            case {"array": key}:
                return self.arrays[key]
            case {"residuals_of": trials}:
                found = self.fetch([trial for trial in trials if trial is not None])
                return column_of([None if trial is None else found[trial] for trial in trials])
            case {"journal": [size, width]}:
                return _refill(Journal(width, size), self.appended)
            case {"random": state}:
                generator = np.random.Generator(np.random.PCG64(0))
                generator.bit_generator.state = state
                return generator
            case {"class": name, "attributes": attributes}:
                return self._instance(name, item.get("version", 0), attributes)
            case {"mapping": mapping}:
                return {key: self._revive(value) for key, value in mapping.items()}
            case list():
                return [self._revive(element) for element in item]
        return item

    def _instance(self, name: str, version: int, stored: dict[str, Any]) -> Any:
        cls: Any = Stateful.classes.get(name)
        if cls is None or cls.version != version:
            raise OutdatedError(f"{name} has no version {version}")
        names = stored_names(name)
        attributes = {key: self._revive(stored[key]) for key in names if key in stored}
        attributes |= {"domain": self.domain} if "domain" in names else {}
        if is_dataclass(cls):  # A field that is newer than the state takes its default.
            return cls(**attributes)  # type: ignore[operator]
        vars(instance := object.__new__(cls)).update(attributes)
        return instance


def _old_lessons(item: Any) -> dict[str, Any]:
    """Formats 1 and 2 have no lessons of their own, but hold the same objects somewhere."""
    attributes = item.get("attributes", {}) if isinstance(item, dict) else {}
    if "curvature" in attributes and attributes["unit"]:
        model = {name: attributes[name] for name in ("curvature", "unit", "gain")}
        return {"quadratic": {"class": "Quadratic", "attributes": model}}
    if "run" in attributes and attributes["generation"]:
        run, generation = attributes["run"]["attributes"], attributes["generation"]
        return {"distribution": run["distribution"], "size": run["size"], "generation": generation}
    return {key: found for part in attributes.values() for key, found in _old_lessons(part).items()}


def _refill(journal: Journal, pieces: Iterable[Floats]) -> Journal:
    numbers, filled = journal.rows.ravel(), 0
    for piece in pieces:
        numbers[filled : filled + len(piece)] = piece
        filled += len(piece)
    if filled != len(numbers):
        raise ValueError(f"its journal has {filled} numbers, and should have {len(numbers)}")
    return journal
