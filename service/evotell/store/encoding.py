"""Arrays as bytes: exact, the same on every machine, and never pickled."""

import io
import json
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def pack_floats(numbers: ArrayLike) -> bytes:
    return np.asarray(numbers, dtype="<f8").tobytes()


def unpack_floats(packed: Sequence[bytes], width: int) -> NDArray[np.float64]:
    return np.frombuffer(b"".join(packed), dtype="<f8").reshape(-1, width).astype(np.float64)


def pack_state(document: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> bytes:
    """An `.npz` file, whose checksums give damage away."""
    text = np.frombuffer(json.dumps(document, allow_nan=False).encode(), dtype=np.uint8)
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, document=text, **arrays)
    return file.getvalue()


def unpack_state(packed: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    with np.load(io.BytesIO(packed), allow_pickle=False) as file:
        arrays = dict(file)
    return json.loads(arrays.pop("document").tobytes()), arrays


def pack_piece(numbers: NDArray[np.float64]) -> bytes:
    """A piece of a journal, in zlib's plain frame for the sake of its checksum."""
    return zlib.compress(pack_floats(numbers), level=0)


def unpack_piece(packed: bytes) -> NDArray[np.float64]:
    return np.frombuffer(zlib.decompress(packed), dtype="<f8")
