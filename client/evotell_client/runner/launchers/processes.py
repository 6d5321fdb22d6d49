"""Runs simulators on this machine. Whatever one of them starts ends with it."""

import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from evotell_client.errors import SetupError
from evotell_client.runner.launchers import process_tree
from evotell_client.runner.launchers.background import Background
from evotell_client.runner.launchers.base import STDERR, STDOUT, Launch, Launcher, describe_status
from evotell_client.runner.launchers.process_tree import ProcessTree

WATCH_SECONDS = 0.2

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_STOPPED = {status for number in _STOP_SIGNALS for status in (-number, 128 + number)}


class Processes(Launcher):
    def __init__(self, timeout: float | None, linger: float) -> None:
        super().__init__(timeout)
        self._running: set[ProcessTree] = set()
        self._lock = threading.Lock()
        self._background = Background(linger, self._stopping)

    def run(self, launch: Launch) -> str | None:
        deadline = time.monotonic() + (self._timeout or float("inf"))
        environment, result = (
            self._environment | dict(launch.variables),
            launch.results[-1:] or [STDOUT],
        )
        for index, arguments in enumerate(launch.commands):
            start = partial(self._start, arguments, launch.directory, environment)
            if problem := self._run(start, deadline, launch.directory / result[0], launch.watch):
                return launch.problem(index, problem)
        return None

    def _run(
        self,
        start: Callable[[], ProcessTree],
        deadline: float,
        result: Path,
        watch: Callable[[], None],
    ) -> str | None:
        # Signals interrupt the main thread, and could do so before the new process is recorded.
        with ThreadPoolExecutor(1) as starter:
            tree = starter.submit(start).result()
        ended, timed_out = threading.Event(), threading.Event()

        def supervise() -> None:
            while not ended.wait(min(WATCH_SECONDS, deadline - time.monotonic())):
                watch()
                if time.monotonic() >= deadline:
                    timed_out.set()
                    return process_tree.end([tree])
            return None

        try:
            threading.Thread(target=supervise, daemon=True).start()
            status = tree.root.wait()
            problem = describe_status(status) if status else self._background.wait(tree, result)
        finally:
            ended.set()
            process_tree.end([tree])
            with self._lock:
                self._running.discard(tree)
        if timed_out.is_set():
            return f"timed out after {self._timeout:g} s"
        # A scheduler signals all of a job's processes, and may reach the simulator before us.
        self.sleep(1 if status in _STOPPED else 0)
        return problem

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
            running = list(self._running)
        process_tree.end(running)

    def _start(
        self, arguments: list[str], directory: Path, environment: dict[str, str]
    ) -> ProcessTree:
        with self._lock:
            self.sleep(0)
            with (directory / STDOUT).open("ab") as out, (directory / STDERR).open("ab") as err:
                try:
                    tree = ProcessTree(arguments, directory, environment, out, err)
                except (OSError, ValueError) as error:
                    raise SetupError(
                        f"cannot start {arguments[0]}: {getattr(error, 'strerror', error)}. If it "
                        "is a script, check its #! line, and that its lines end as on Unix"
                    ) from None
            self._running.add(tree)
            return tree
