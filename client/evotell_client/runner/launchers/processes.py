"""Runs simulators. Whatever one of them starts ends with it."""

import os
import signal
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from evotell_client.errors import SetupError
from evotell_client.runner.launchers import process_tree
from evotell_client.runner.launchers.background import Background
from evotell_client.runner.launchers.process_tree import ProcessTree

STDOUT, STDERR = Path("stdout.log"), Path("stderr.log")
WATCH_SECONDS = 0.2

# A simulator may print its environment, and its output may be stored as a trial's error.
_SECRETS = (
    *("EVOTELL_TOKEN", "EVOTELL_DATABASE", "POSTGRES_PASSWORD"),
    *("PGPASSWORD", "PGPASSFILE", "PGSSLPASSWORD", "PGSSLKEY", "PGSERVICEFILE"),
)
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_STOPPED = {status for number in _STOP_SIGNALS for status in (-number, 128 + number)}


class Processes:
    def __init__(self, timeout: float | None, linger: float) -> None:
        self._timeout = timeout
        self._running: set[ProcessTree] = set()
        self._environment = {k: v for k, v in os.environ.items() if k not in _SECRETS}
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._background = Background(linger, self._stopping)

    def run(
        self,
        commands: Sequence[list[str]],
        directory: Path,
        result: Path,
        watch: Callable[[], None],
        variables: Mapping[str, str],
    ) -> str | None:
        """Run commands in turn, until one goes wrong, and then say how. They share the timeout.

        `result` is a file that will be read. `watch` is called a few times a second. Raises
        `CancelledError` once `stop` is called.
        """
        deadline = time.monotonic() + (self._timeout or float("inf"))
        for arguments in commands:
            start = partial(self._start, arguments, directory, self._environment | dict(variables))
            if problem := self._run(start, deadline, result, watch):
                return f"{problem} from {Path(arguments[0]).name}" if commands[1:] else problem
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
            problem = _describe(status) if status else self._background.wait(tree, result)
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

    def sleep(self, seconds: float) -> None:
        """Raises `CancelledError` once `stop` is called."""
        if self._stopping.wait(seconds):
            raise CancelledError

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


def _describe(status: int) -> str:
    if status < 0:
        return f"ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exit status {status}"
