"""Turns an optimizer into plain JSON and arrays, and back.

The state is every public attribute of a `Stateful` object. So the names of those classes and
attributes are a stored format: to change one, raise `FORMAT` and convert the old form, as
`from_format_1` does.
"""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from evotell.optimizers.residuals import Fetch, column_of
from evotell.optimizers.scores import Floats

FORMAT = 2
_APPENDED = "appended"
_SCALARS = {type(None), bool, int, float, str}

Arrays = dict[str, NDArray[Any]]


class Stateful:
    """An object made of numbers, text, lists, arrays, generators and other `Stateful` objects."""

    classes: ClassVar[dict[str, type["Stateful"]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Stateful.classes[cls.__name__] = cls

    @classmethod
    def from_format_1(cls, attributes: dict[str, Any]) -> dict[str, Any]:
        """The stored attributes of a whole optimizer, as this format has them."""
        return attributes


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


def dump(root: Stateful) -> tuple[dict[str, Any], Arrays, Floats]:
    """The JSON, the arrays, and the numbers added to the journal since the last dump."""
    arrays: Arrays = {}
    document = {"format": FORMAT, "root": _plain(root, arrays)}
    appended = arrays.pop(_APPENDED, np.empty(0))
    return document, arrays, appended


def load(
    document: dict[str, Any],
    arrays: Arrays,
    appended: Iterable[Floats],
    fetch: Fetch = lambda _: {},
) -> Any:
    """`appended` is what all the dumps so far have added to the journal, in order."""
    root = document["root"]
    if document["format"] == 1:
        root = root | {
            "attributes": Stateful.classes[root["class"]].from_format_1(root["attributes"])
        }
    elif document["format"] != FORMAT:
        raise ValueError(f"its format is {document['format']}, and this release reads {FORMAT}")
    return _revive(root, arrays, appended, fetch)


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
            public = {k: _plain(v, arrays) for k, v in vars(item).items() if k[0] != "_"}
            return {"class": type(item).__name__, "attributes": public}
        case list():
            return [_plain(element, arrays) for element in item]
        case np.generic():
            return item.item()
        case np.random.Generator():
            return {"random": item.bit_generator.state}
        case Journal():
            arrays[_APPENDED] = item.take_new().ravel()
            return {"journal": list(item.rows.shape)}
    raise TypeError(f"a {type(item).__name__} cannot be part of an optimizer's state")


def _revive(item: Any, arrays: Arrays, appended: Iterable[Floats], fetch: Fetch) -> Any:
    match item:
        case {"array": key}:
            return arrays[key]
        case {"residuals_of": trials}:
            found = fetch([trial for trial in trials if trial is not None])
            return column_of([None if trial is None else found[trial] for trial in trials])
        case {"journal": [size, width]}:
            return _refill(Journal(width, size), appended)
        case {"random": state}:
            generator = np.random.Generator(np.random.PCG64(0))
            generator.bit_generator.state = state
            return generator
        case {"class": name, "attributes": attributes}:
            instance = object.__new__(Stateful.classes[name])
            for key, value in attributes.items():
                vars(instance)[key] = _revive(value, arrays, appended, fetch)
            return instance
        case list():
            return [_revive(element, arrays, appended, fetch) for element in item]
    return item


def _refill(journal: Journal, pieces: Iterable[Floats]) -> Journal:
    numbers, filled = journal.rows.ravel(), 0
    for piece in pieces:
        numbers[filled : filled + len(piece)] = piece
        filled += len(piece)
    if filled != len(numbers):
        raise ValueError(f"its journal has {filled} numbers, and should have {len(numbers)}")
    return journal
