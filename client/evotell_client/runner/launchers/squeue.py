"""What the controller says of this user's jobs. One question serves all the threads that wait."""

import logging
import math
import os
import re
import subprocess
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from evotell_client.errors import SetupError

PATIENCE_SECONDS = 120  # for one of Slurm's commands

log = logging.getLogger("evotell_client")


@dataclass(frozen=True)
class Job:
    id: str
    state: str
    reason: str
    used: str  # the time that it has run and was not suspended, as DAYS-HOURS:MINUTES:SECONDS

    @property
    def seconds(self) -> int:
        fields = reversed(re.findall(r"\d+", self.used))
        return sum(int(n) * unit for n, unit in zip(fields, (1, 60, 3600, 86_400), strict=False))


@dataclass(frozen=True)
class Listing:
    asked_at: float = -math.inf
    jobs: Mapping[str, Job] = field(default_factory=dict)  # by name


class Queue:
    def __init__(self, environment: Mapping[str, str]) -> None:
        # Other variables of Slurm would filter the list, or are those of a job that we run in.
        self._environment = {
            name: value
            for name, value in environment.items()
            if not name.startswith(("SLURM_", "SQUEUE_", "SCANCEL_")) or name == "SLURM_CONF"
        }
        self._latest, self._tried_at, self._lock = Listing(), -math.inf, threading.Lock()

    def listing(self, older_than: float) -> Listing:
        """The latest one. A new one is asked for if the last attempt is so many seconds old."""
        if time.monotonic() - self._tried_at > older_than and self._lock.acquire(blocking=False):
            try:
                self._ask()
            finally:
                self._tried_at = time.monotonic()
                self._lock.release()
        return self._latest

    def call(self, *words: str) -> subprocess.CompletedProcess[str]:
        try:
            return subprocess.run(
                words,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=PATIENCE_SECONDS,
                start_new_session=True,  # Ctrl-C is for the runner, which then cancels its jobs.
            )
        except subprocess.TimeoutExpired:
            return subprocess.CompletedProcess(words, 1, "", f"{words[0]} timed out")
        except OSError as error:
            raise SetupError(f"[simulator.slurm] needs {words[0]}: {error.strerror}") from None

    def _ask(self) -> None:
        """Jobs that have ended stay in the list for some minutes, so no accounting is needed."""
        asked_at, user = time.monotonic(), f"--user={os.getuid()}"
        done = self.call("squeue", user, "--all", "--states=all", "-h", "--format=%i|%T|%r|%M|%j")
        if done.returncode:
            log.warning("Slurm does not answer, and the runner waits: %s", done.stderr.strip())
            return
        rows = (line.split("|", 4) for line in done.stdout.splitlines())
        self._latest = Listing(asked_at, {row[4]: Job(*row[:4]) for row in rows if len(row) == 5})
