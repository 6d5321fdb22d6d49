"""Runs simulators, each in a process group of its own that ends with it."""

import os
import signal
import subprocess
import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from evotell_client.errors import SetupError

STDOUT, STDERR = Path("stdout.log"), Path("stderr.log")
GRACE_SECONDS = 2  # between SIGTERM and SIGKILL

_SECRETS = ("EVOTELL_TOKEN", "EVOTELL_DATABASE")  # a simulator may print its environment
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_STOPPED = {status for number in _STOP_SIGNALS for status in (-number, 128 + number)}

Process = subprocess.Popen[bytes]


class Processes:
    def __init__(self) -> None:
        self._running: set[Process] = set()
        self._environment = {k: v for k, v in os.environ.items() if k not in _SECRETS}
        self._lock = threading.Lock()
        self._stopping = threading.Event()

    def run(self, arguments: list[str], directory: Path, timeout: float | None) -> str | None:
        """Say what went wrong, if anything did. Raises `CancelledError` once `stop` is called."""
        # Signals interrupt the main thread, and could do so before the new process is recorded.
        with ThreadPoolExecutor(1) as starter:
            process = starter.submit(self._start, arguments, directory).result()
        timed_out = threading.Event()

        def time_out() -> None:
            timed_out.set()
            _end([process])

        timer = threading.Timer(timeout or threading.TIMEOUT_MAX, time_out)  # `wait` would poll
        timer.daemon = True
        try:
            timer.start()
            status = process.wait()
        finally:
            timer.cancel()
            _end([process])
            with self._lock:
                self._running.discard(process)
        if timed_out.is_set():
            return f"timed out after {timeout:g} s"
        # A scheduler signals all of a job's processes, and may reach the simulator before us.
        if self._stopping.wait(1 if status in _STOPPED else 0):
            raise CancelledError
        if status < 0:
            return f"ended by signal {-status} ({signal.strsignal(-status)})"
        return f"exit status {status}" if status else None

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
            running = list(self._running)
        _end(running)

    def _start(self, arguments: list[str], directory: Path) -> Process:
        with (
            self._lock,
            (directory / STDOUT).open("wb") as out,
            (directory / STDERR).open("wb") as err,
        ):
            if self._stopping.is_set():
                raise CancelledError
            try:
                process = subprocess.Popen(
                    arguments,
                    cwd=directory,
                    env=self._environment | {"PWD": str(directory)},
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,
                )
            except (OSError, ValueError) as error:
                raise SetupError(
                    f"cannot start {arguments[0]}: {getattr(error, 'strerror', error)}. If it is a "
                    "script, check its #! line, and that its lines end as on Unix"
                ) from None
            self._running.add(process)
            return process


def _end(processes: list[Process]) -> None:
    """End whatever is left of these processes' groups."""
    deadline = time.monotonic() + GRACE_SECONDS
    left = [process for process in processes if _signal(process, signal.SIGTERM)]
    while left and time.monotonic() < deadline:
        time.sleep(0.01)
        left = [process for process in left if _signal(process, 0)]
    for process in left:
        _signal(process, signal.SIGKILL)


def _signal(process: Process, number: int) -> bool:
    """Whether the group still has members."""
    process.poll()  # until it is reaped, a dead leader counts as one
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, number)
        return True
    return False
