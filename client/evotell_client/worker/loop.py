"""The loop of a worker: ask, evaluate, tell, on one thread per job."""

import logging
import os
import queue
import secrets
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress

from evotell_client.calls import LONG_POLL_SECONDS, is_over
from evotell_client.errors import EvotellError, InvalidRequestError, UnavailableError
from evotell_client.protocol import AskRequest, Result, StudyInfo, TellReply, Trial, limits
from evotell_client.protocol.studies import DEFAULT_LEASE_SECONDS
from evotell_client.worker.allowance import Allowance
from evotell_client.worker.study_calls import StudyCalls

HOST = socket.gethostname()[:64]
LEASE_SECONDS = 60  # unless the study sets its own; a dead worker's trials should come back soon
BATCH_SECONDS = 0.2  # the work that a job takes on at once, if evaluations are that quick
HOARD_SECONDS = 1  # a batch that has taken this long is broken up
FAREWELL_SECONDS = 5  # how long a worker that is stopping waits for the server

log = logging.getLogger("evotell_client")


class _Job:
    """What one thread holds. The keeper's thread may empty `todo` and `done` at any time."""

    def __init__(self) -> None:
        self.todo: deque[Trial] = deque()
        self.done: dict[int, Result] = {}  # until the server has acknowledged them
        self.held: list[int] = []
        self.busy_since: float | None = None
        self.extra = 0


class Worker:
    """With an `allowance`, it takes one trial at a time. `on_told` hears each delivered id."""

    def __init__(
        self,
        study: StudyCalls,
        info: StudyInfo,
        evaluate: Callable[[Trial], Result],
        *,
        jobs: int,
        allowance: Allowance | None = None,
        on_told: Callable[[int], None] = lambda _: None,
    ) -> None:
        if jobs < 1:
            raise InvalidRequestError(f"jobs: must be at least 1, got {jobs}")
        self.name = f"{HOST}-{os.getpid()}-{secrets.token_hex(2)}"
        self._study, self._evaluate, self._on_told = study, evaluate, on_told
        self._allowance = allowance or Allowance()
        self._max_batch = 1 if allowance else limits.BATCH
        is_default = info.lease_seconds == DEFAULT_LEASE_SECONDS
        self._lease_seconds = LEASE_SECONDS if is_default else info.lease_seconds
        self._jobs = [_Job() for _ in range(jobs)]
        self._stopping, self._ended = threading.Event(), threading.Event()

    def run(self) -> None:
        """Work until the study is finished. However it ends, what is not done is given back."""
        _in_background(self._keep_leases)
        give_back = True
        try:
            if len(self._jobs) == 1:
                self._work(self._jobs[0])
            else:
                self._work_on_threads()
        except BrokenExecutor:
            give_back = False  # a point may have killed the pool: let its attempts run out
            raise
        finally:
            self.stop()
            self._ended.set()
            _in_background(self._say_farewell, give_back).join(FAREWELL_SECONDS)

    def stop(self) -> None:
        """Begin no more evaluations."""
        self._stopping.set()

    def _work_on_threads(self) -> None:
        endings: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()

        def work(job: _Job) -> None:
            try:
                self._work(job)
                self._break_up(job)  # a long poll may have outlasted the farewell
                endings.put(None)
            except BaseException as error:
                endings.put(error)

        for job in self._jobs:
            _in_background(work, job)
        for _ in self._jobs:
            if (error := endings.get()) is not None:
                self.stop()
                while any(job.busy_since for job in self._jobs):  # their hours must not be lost
                    time.sleep(0.05)
                raise error

    def _work(self, job: _Job) -> None:
        while self._allowance.take() and (trials := self._next_trials(job)):
            self._evaluate_batch(job, trials)
        if job.done and not self._stopping.is_set():
            self._deliver(job)

    def _next_trials(self, job: _Job) -> list[Trial]:
        """Tell what is done, and wait for work. None comes when it is time to stop."""
        wait = 0  # first hear the study's state; only then wait for work
        while not self._stopping.is_set() and (slack := self._allowance.slack) > 0:
            ask = AskRequest(
                extra=job.extra,
                worker=self.name,
                wait=min(wait, slack),
                lease_seconds=self._lease_seconds,
            )
            try:
                reply = self._deliver(job, ask)
            except UnavailableError as error:  # giving up would lose results
                log.warning("%s; still trying", error)
                time.sleep(1)
                continue
            if reply.trials or is_over(self._study.name, reply):
                return reply.trials
            wait = LONG_POLL_SECONDS
        return []

    def _evaluate_batch(self, job: _Job, trials: list[Trial]) -> None:
        job.held = [trial.id for trial in trials]
        job.busy_since = began = time.monotonic()
        job.todo.extend(trials)
        try:
            while not self._stopping.is_set() and (trial := _take(job.todo)):
                job.done[trial.id] = self._evaluate(trial)
        finally:
            job.busy_since = None
        seconds_each = max(time.monotonic() - began, 1e-9) / len(trials)
        self._allowance.note(seconds_each)
        affordable = int(BATCH_SECONDS / seconds_each)
        job.extra = max(min(affordable, 2 * (job.extra + 1), self._max_batch) - 1, 0)

    def _deliver(self, job: _Job, ask: AskRequest | None = None) -> TellReply:
        results = list(job.done.copy().values())
        try:
            return self._tell(job, results, ask)
        except InvalidRequestError:
            if len(results) < 2:
                raise
        for result in results:  # together they were too large
            self._tell(job, [result])
        return self._tell(job, [], ask)

    def _tell(self, job: _Job, results: list[Result], ask: AskRequest | None = None) -> TellReply:
        reply = self._study.tell_many(results, ask=ask)
        for receipt in reply.results:
            job.done.pop(receipt.id, None)
            self._on_told(receipt.id)
        return reply

    def _keep_leases(self) -> None:
        interval = min(self._lease_seconds, LEASE_SECONDS) / 4
        due = time.monotonic() + interval
        while self._doze(min(interval, HOARD_SECONDS / 4)):
            busy = [(job, since) for job in self._jobs if (since := job.busy_since) is not None]
            with suppress(EvotellError, CancelledError):  # the jobs meet the same, and report it
                for job, since in busy:
                    if time.monotonic() - since > HOARD_SECONDS:
                        self._break_up(job)
                if busy and time.monotonic() >= due:
                    due = time.monotonic() + interval
                    ids = [id_ for job, _ in busy for id_ in job.held]
                    for start in range(0, len(ids), limits.BATCH):
                        self._study.heartbeat(ids[start : start + limits.BATCH], worker=self.name)

    def _doze(self, seconds: float) -> bool:
        """Whether to go on. Compiled code may hold the GIL for hours; later leases cover that."""
        began = time.monotonic()
        has_ended = self._ended.wait(seconds)
        overslept = time.monotonic() - began - seconds
        self._lease_seconds = min(max(self._lease_seconds, 3 * overslept), limits.LEASE_SECONDS)
        return not has_ended

    def _break_up(self, job: _Job) -> None:
        """Tell what is done, and give back what has not begun."""
        if unstarted := list(iter(lambda: _take(job.todo), None)):
            self._study.release(unstarted, worker=self.name)
        if job.done:
            self._deliver(job)

    def _say_farewell(self, give_back: bool) -> None:
        with suppress(EvotellError, CancelledError, RuntimeError):  # the last: the client is closed
            for job in self._jobs:
                if job.done:
                    self._deliver(job)
            if give_back:
                self._study.release(worker=self.name)  # by name: a reply may have been cut off


def _take(todo: deque[Trial]) -> Trial | None:
    try:
        return todo.popleft()
    except IndexError:
        return None


def _in_background(target: Callable[..., None], *args: object) -> threading.Thread:
    """Daemon threads, so that Ctrl-C need not wait for an evaluation to end."""
    thread = threading.Thread(target=target, args=args, daemon=True)
    thread.start()
    return thread
