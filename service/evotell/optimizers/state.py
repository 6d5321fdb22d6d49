"""Turns an optimizer into plain JSON and arrays, and back.

The state is every public attribute of a `Stateful` object. So the names of those classes and
attributes are a stored format: to change one, raise `FORMAT` and convert the old form in `load`.
"""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

FORMAT = 1

Arrays = dict[str, NDArray[Any]]


class Stateful:
    """An object made of numbers, text, lists, arrays, generators and other `Stateful` objects."""

    classes: ClassVar[dict[str, type["Stateful"]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Stateful.classes[cls.__name__] = cls


def dump(root: Stateful) -> tuple[dict[str, Any], Arrays]:
    arrays: Arrays = {}

    def plain(item: Any) -> Any:
        match item:
            case np.ndarray():
                arrays[key := str(len(arrays))] = item
                return {"array": key}
            case np.generic():
                return item.item()
            case np.random.Generator():
                return {"random": item.bit_generator.state}
            case Stateful():
                public = {k: plain(v) for k, v in vars(item).items() if not k.startswith("_")}
                return {"class": type(item).__name__, "attributes": public}
            case list():
                return [plain(element) for element in item]
            case None | int() | float() | str():
                return item
        raise TypeError(f"a {type(item).__name__} cannot be part of an optimizer's state")

    return {"format": FORMAT, "root": plain(root)}, arrays


def load(document: dict[str, Any], arrays: Arrays) -> Any:
    if document["format"] != FORMAT:
        raise ValueError(f"its format is {document['format']}, and this release reads {FORMAT}")

    def revive(item: Any) -> Any:
        match item:
            case {"array": key}:
                return arrays[key]
            case {"random": state}:
                generator = np.random.Generator(np.random.PCG64(0))
                generator.bit_generator.state = state
                return generator
            case {"class": name, "attributes": attributes}:
                instance = object.__new__(Stateful.classes[name])
                vars(instance).update({k: revive(v) for k, v in attributes.items()})
                return instance
            case list():
                return [revive(element) for element in item]
        return item

    return revive(document["root"])
