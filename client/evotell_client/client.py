"""The blocking client. `calls` says what each call does."""

import os
import time
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from evotell_client import calls
from evotell_client.exchange import Exchange, Flow
from evotell_client.protocol import TrialRecord
from evotell_client.worker.functions import Objective, evaluator
from evotell_client.worker.loop import Worker
from evotell_client.worker.progress import show_progress

DEFAULT_URL = "http://127.0.0.1:8000"

P = ParamSpec("P")
S = TypeVar("S")
T = TypeVar("T")


def _blocking(call: Callable[Concatenate[S, P], Flow[T]]) -> Callable[Concatenate[S, P], T]:
    """Make a method that runs a flow to its end."""

    @wraps(call)
    def method(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        flow = call(self, *args, **kwargs)
        try:
            step = next(flow)
            while True:
                if not isinstance(step, httpx.Request):
                    time.sleep(step)
                    step = next(flow)
                    continue
                try:
                    response = self._http.send(step)
                except httpx.TransportError as error:
                    step = flow.throw(error)
                else:
                    step = flow.send(response)
        except StopIteration as end:
            result: T = end.value
            return result

    return method


class Study(calls.BaseStudy):
    """One study on a server. Any number of threads may share it."""

    def __init__(self, client: "Client", name: str) -> None:
        super().__init__(client._exchange, name)
        self._http = client._http

    ask = _blocking(calls.ask)
    ask_many = _blocking(calls.ask_many)
    tell = _blocking(calls.tell)
    tell_many = _blocking(calls.tell_many)
    heartbeat = _blocking(calls.heartbeat)
    release = _blocking(calls.release)
    info = _blocking(calls.info)
    trials = _blocking(calls.trials)
    optimizer = _blocking(calls.optimizer)
    pause = _blocking(calls.pause)
    resume = _blocking(calls.resume)
    extend = _blocking(calls.extend)
    set_target = _blocking(calls.set_target)
    delete = _blocking(calls.delete)

    def optimize(
        self, objective: Objective, *, jobs: int = 1, progress: bool = True
    ) -> TrialRecord | None:
        """Evaluate trials until the study is finished, and return the best, if any completed.

        `objective` takes a trial's params. It returns a number, or a dict with `value` and
        perhaps `metrics` and `constraints`. An exception or a NaN fails the trial. It runs on
        `jobs` threads; with one job, that is the calling thread.
        """
        info = self.info()
        with show_progress(self, enabled=progress):
            Worker(self, info, evaluator(objective), jobs=jobs).run()
        return self.info().best


class Client:
    """A connection to an Evotell server, by default the one that `EVOTELL_URL` names.

    A call that gets no answer is repeated for `retry_for` seconds, without ever taking effect
    twice. A server that has not answered this client yet is given ten seconds at most.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        timeout: float = 60,
        retry_for: float = 600,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        url = url or os.environ.get("EVOTELL_URL") or DEFAULT_URL
        self._exchange = Exchange(url, timeout, retry_for)
        # Each job may hold a connection in a long poll, and a heartbeat must still get through.
        self._http = httpx.Client(transport=transport, limits=httpx.Limits(max_connections=None))

    create_study = _blocking(calls.create_study)
    studies = _blocking(calls.studies)
    algorithms = _blocking(calls.algorithms)

    def study(self, name: str) -> Study:
        """A handle on an existing study. Nothing is sent until it is used."""
        return Study(self, name)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
