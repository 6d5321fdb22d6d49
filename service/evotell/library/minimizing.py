"""A whole study in one call, with SciPy's arguments and result."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds, OptimizeResult

from evotell.library.connection import Location, connect
from evotell_client import ConflictError, Float, InvalidRequestError, NotFoundError
from evotell_client.protocol.fields import Params, quote
from evotell_client.protocol.values import native
from evotell_client.worker.functions import takes_seed

_ALL_FAILED = "every trial has failed; to start afresh in the same database, give another name"


def minimize(
    function: Callable[..., SupportsFloat],
    bounds: Sequence[Sequence[float]] | Bounds,
    *,
    budget: int,
    jobs: int = 1,
    x0: ArrayLike | None = None,
    seed: int | None = None,
    database: Location = None,
    name: str = "minimize",
    noisy: bool = False,
    keep_going: bool = False,
) -> "OptimizeResult[Any]":
    """Call `function` with `budget` arrays within the `bounds`, on `jobs` threads.

    With a `database`, the same call resumes the study `name`, and a larger budget extends it.
    With `noisy`, the result is the best mean, and a parameter named `seed` gets each trial's seed.
    """
    parameters = [Float(f"x{i}", low, high) for i, (low, high) in enumerate(_pairs(bounds))]
    names = [parameter.name for parameter in parameters]
    start = [] if x0 is None else _start(x0)
    if x0 is not None and len(start) != len(names):
        raise InvalidRequestError(f"x0 has {len(start)} numbers, and bounds has {len(names)} pairs")

    is_seeded = noisy and takes_seed(function)

    def evaluate(params: Params, seed: int | None = None) -> Any:
        point = np.array([params[name] for name in names])
        value = function(point, seed=seed) if is_seeded else function(point)
        return _unwrapped(value)

    with connect(database) as client:
        earlier = budget
        with suppress(NotFoundError):
            earlier = client.study(name).info().budget
        points = [dict(zip(names, start, strict=True))] if start else []
        try:
            study = client.create_study(
                name, parameters, budget=earlier, start=points, seed=seed, noisy=noisy
            )
        except ConflictError as error:
            raise ConflictError(
                f"the study {quote(name)} in this database has other bounds, x0, seed or noise; "
                "give this one another name"
            ) from error
        study.update(budget=max(budget, earlier), paused=False)
        best = study.optimize(evaluate, jobs=jobs, progress=False, keep_going=keep_going)
        info = study.info()
    fields: dict[str, Any] = {
        "x": np.array([best.params[n] if best else np.nan for n in names]),
        "fun": info.estimate.value if info.estimate else best.value if best else np.nan,
        "nfev": info.done,
        "success": best is not None,
        "status": 0 if best else 1,
        "message": info.reason if best else _ALL_FAILED,
    }
    if noisy:
        fields["interval"] = (info.estimate.low, info.estimate.high) if info.estimate else None
    return OptimizeResult(**fields)


def _unwrapped(value: Any) -> Any:
    """As in SciPy, an array of one number stands for that number."""
    if not (isinstance(items := native(value), list) and len(items) == 1):
        return value
    return np.nan if items[0] is None else _unwrapped(items[0])


def _floats(given: Any) -> NDArray[np.float64]:
    """A masked number becomes NaN, and not the number that lies under the mask."""
    return np.array(np.ma.array(given, dtype=float).filled(np.nan))


def _start(x0: ArrayLike) -> list[float]:
    with suppress(TypeError, ValueError):
        if np.isfinite(start := _floats(x0)).all():
            return list(start.ravel().tolist())
    raise InvalidRequestError(f"x0 must be finite numbers, got {quote(repr(x0))}")


def _pairs(bounds: Sequence[Sequence[float]] | Bounds) -> list[list[float]]:
    with suppress(TypeError, ValueError):
        given = np.transpose([bounds.lb, bounds.ub]) if isinstance(bounds, Bounds) else bounds
        pairs = _floats(given)
        if pairs.shape[1:] == (2,) and np.isfinite(pairs).all():
            return list(pairs.tolist())
    raise InvalidRequestError(
        f"bounds must be a pair of finite numbers for each variable, got {quote(repr(bounds))}"
    )
