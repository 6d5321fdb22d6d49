"""Runs a function on an executor, and notices when the executor itself has stopped working."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from functools import partial
from typing import Any, TypeVar

from evotell_client.errors import SetupError

POLL_SECONDS = 1

T = TypeVar("T")


class ExecutorLostError(SetupError):
    pass


def run_on(executor: Executor, function: Callable[..., T]) -> Callable[..., T]:
    """An executor raises its own troubles just as it raises the function's exceptions.

    So after any exception it is given a call that cannot fail, to see whether it still works.
    """
    run = partial(_run_on_dask if _dask_client(executor) else _run, executor)

    def call(*args: Any, **kwargs: Any) -> T:
        try:
            result: T = run(function, *args, **kwargs)
            return result
        except BrokenExecutor:
            raise
        except Exception:
            try:
                run(callable, function)
            except Exception as error:
                raise ExecutorLostError(f"the executor has stopped working: {error!r}") from error
            raise

    run(callable, function)  # One that cannot be sent should raise now, and not fail every trial.
    return call


def capacity(executor: Executor) -> int:
    """How many calls an executor runs at once. There is no public way to ask."""
    if dask := _dask_client(executor):
        return max(sum(dask.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _run(executor: Executor, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    return executor.submit(function, *args, **kwargs).result()


def _run_on_dask(executor: Any, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """This goes past Dask's executor, whose futures never end if a result cannot be fetched.

    The call is not `pure`, or Dask would give all the repeats of a noisy point the same result.
    """
    client, ended = _dask_client(executor), threading.Event()
    future = client.submit(function, *args, **executor._kwargs | {"pure": False}, **kwargs)
    future.add_done_callback(lambda _: ended.set())
    while not ended.wait(POLL_SECONDS):
        if client.status == "closed":
            raise CancelledError("Dask's client is closed")
    return future.result()


def _dask_client(executor: Executor) -> Any:
    is_dask = any(kind.__module__ == "distributed.cfexecutor" for kind in type(executor).__mro__)
    return vars(executor)["_client"] if is_dask else None
