"""Runs each simulation as a job of Slurm, in a directory that the nodes share with the runner.

A job is known by a name of its own, which is on record before it is submitted. So a runner that is
killed at any moment, or hears no answer from sbatch, can find out whether the job exists.
"""

import logging
import os
import re
import secrets
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from evotell_client.errors import SetupError
from evotell_client.runner.journal import Journal
from evotell_client.runner.launchers import sbatch
from evotell_client.runner.launchers.base import (
    STDERR,
    InterruptedRunError,
    Launch,
    Launcher,
    describe_status,
    take_over,
)
from evotell_client.runner.launchers.squeue import Job, Queue
from evotell_client.runner.options import RunnerOptions

LOOK_SECONDS = 0.2  # between two looks at a job's directory, at first
# Looks at the directory and the queue grow rarer with a job's age, but at most twelve times so.
AGE_SHARE, SLOWEST = 0.1, 12
DISK_SECONDS = 120  # that a shared disk may take to show a file; NFS caches for 60 by default
MOST_LOSSES = 5  # of one simulation's jobs, after which the cluster or a person must mean it

_LIMITS = {
    "TIMEOUT": "the job reached Slurm's time limit; raise time under [simulator.slurm]",
    "OUT_OF_MEMORY": "the job reached Slurm's memory limit; raise mem under [simulator.slurm]",
}
_LIMITS_IN_LOG = {"TIMEOUT": "DUE TO TIME LIMIT", "OUT_OF_MEMORY": "oom.kill|Exceeded job memory"}
_ENDED = {"COMPLETED", "FAILED", "CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "DEADLINE"}
_PASSING = re.compile(r"(?i)unable to contact|timed out|temporarily|try again|MaxSubmit|zero bytes")
_NEVER_STARTS = re.compile(
    r"Partition(TimeLimit|Config)|MaxWall|PerJobLimit|BadConstraints|Invalid"
)

log = logging.getLogger("evotell_client")


class Slurm(Launcher):
    def __init__(self, study: str, options: RunnerOptions, journal: Journal) -> None:
        super().__init__(options.timeout)
        self._options: dict[str, Any] = options.slurm or {}
        self._prefix = str(self._options.get("job-name", study))[:100].strip()
        self._poll, self._linger = options.poll, options.linger
        self._journal, self._queue = journal, Queue(self._environment)
        self._names: dict[str, str] = {}  # of the jobs that may exist, by key
        self._known_reasons = {"None", "Priority", "Resources"}  # for waiting, that need no word
        self._losses, self._submitting = Counter[str](), threading.Lock()

    def run(self, launch: Launch) -> str | None:
        known = self._journal.get(launch.key)
        name = known["name"] if known else f"{self._prefix}.{secrets.token_hex(6)}"
        directory = Path(known["directory"]) if known else launch.directory
        if not known:
            (directory / sbatch.SCRIPT).write_text(sbatch.script(launch), errors="surrogateescape")
            self._journal.put(launch.key, {"name": name, "directory": str(directory)})
        self._names[launch.key] = name
        try:
            if not known:
                self._submit(name, directory)
            problem = self._follow(launch, name, directory, is_adopted=bool(known))
        except (InterruptedRunError, SetupError):
            self._cancel(launch.key)
            raise
        if problem:
            self._cancel(launch.key)
        take_over(directory, launch.directory)
        if self._names.pop(launch.key, None) and directory != launch.directory:
            self._journal.put(launch.key, {"name": name, "directory": str(launch.directory)})
        return problem

    def forget(self, key: str) -> None:
        self._journal.drop(key)

    def stop(self) -> None:
        """A job that cannot be cancelled stays on record, for the next runner."""
        self._stopping.set()
        with self._submitting:
            names = self._names.copy()
        jobs = self._queue.listing(0).jobs if names else {}
        ids = {key: jobs[name].id for key, name in names.items() if name in jobs}
        if ids and not self._queue.call("scancel", "--quiet", *ids.values()).returncode:
            names = {key: name for key, name in names.items() if key not in ids}
            for key in ids:
                self._journal.drop(key)
        for key, name in names.items():
            if not self._queue.call("scancel", f"--name={name}").returncode:
                self._journal.drop(key)
            else:
                log.warning("jobs may be left; end them with scancel, or start the runner again")
                return

    def _submit(self, name: str, directory: Path) -> None:
        while True:
            with self._submitting:  # One at a time is kind to the controller.
                self.sleep(0)
                done = self._queue.call(*sbatch.arguments(self._options, name, directory))
            if not done.returncode:
                return
            if not _PASSING.search(refusal := " ".join(done.stderr.split())):
                raise SetupError(f"Slurm refuses the job; check [simulator.slurm]: {refusal}")
            log.warning("Slurm takes no job for now, and the runner waits: %s", refusal)
            failed_at = time.monotonic()
            while (listing := self._queue.listing(self._poll)).asked_at < failed_at + self._poll:
                self.sleep(LOOK_SECONDS)
            if name in listing.jobs or (directory / sbatch.STARTED).exists():
                return

    def _follow(
        self, launch: Launch, name: str, directory: Path, *, is_adopted: bool
    ) -> str | None:
        """Only a success is taken from the job's own status. Slurm knows a failure's cause."""
        began, started, ended = time.monotonic(), None, None
        while True:
            now, files = time.monotonic(), _files_in(directory)
            slowness = min(max(AGE_SHARE * (now - began) / self._poll, 1), SLOWEST)
            status = _status(directory) if sbatch.STATUS.name in files else []
            if status[:1] == [sbatch.RESTARTED] or not files:
                raise InterruptedRunError
            if status[1:2] == ["0"]:
                self._await_results(launch, directory, list(map(int, status[2:])))
                return None
            started = started or (now if sbatch.STARTED.name in files else None)
            listing = self._queue.listing(self._poll * (1 if status else slowness))
            job = listing.jobs.get(name)
            if listing.asked_at > began and (not job or job.state in _ENDED | _LIMITS.keys()):
                ended = ended or now
                is_due = job.state == "COMPLETED" if job else bool(started) and not is_adopted
                if status or not is_due or now - ended > DISK_SECONDS:
                    return self._judge(launch, directory, job, status)
            elif job and job.state == "PENDING":
                if started and listing.asked_at > started:  # It has been put back in the queue.
                    raise InterruptedRunError
                if _NEVER_STARTS.search(job.reason):
                    raise SetupError(f"Slurm will not start the job, because of {job.reason}")
                if job.reason not in self._known_reasons:
                    self._known_reasons.add(job.reason)
                    log.warning("a job waits in Slurm's queue, because of %s", job.reason)
            if launch.is_withdrawn():
                return "it was withdrawn, and its job was cancelled"
            if (
                started
                and self._timeout
                and not (status or ended)
                and now - started > self._timeout
            ):
                return f"timed out after {self._timeout:g} s"
            launch.watch()
            self.sleep(LOOK_SECONDS * slowness)

    def _judge(self, launch: Launch, directory: Path, job: Job | None, status: list[str]) -> str:
        """Slurm forgets a job some minutes after its end. Its log may still name the cause."""
        ending = ""
        with suppress(OSError), (directory / STDERR).open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 4000, 0))
            ending = file.read().decode(errors="replace")
        for state, message in _LIMITS.items():
            if (job and job.state == state) or re.search(_LIMITS_IN_LOG[state], ending):
                return message
        if status and (job.state == "FAILED" if job else " CANCELLED AT " not in ending):
            return launch.problem(int(status[0]), describe_status(int(status[1])))
        state = job.state if job else "gone"
        self._losses[launch.key] += state != "PREEMPTED"
        if self._losses[launch.key] >= MOST_LOSSES:
            raise SetupError(
                f"{MOST_LOSSES} jobs of one simulation have ended without a result, the last as "
                f"{state}. Check that the nodes can write to {directory.parent}"
            )
        log.warning(
            "a job has ended as %s, which is not its design's fault; it is run again", state
        )
        raise InterruptedRunError

    def _await_results(self, launch: Launch, directory: Path, sizes: list[int]) -> None:
        """Until each has the size that the node saw. One that it did not see gets `linger`."""
        began = time.monotonic()
        for path, size in zip(launch.results, sizes, strict=False):
            file = directory / path
            while not (file.name in _files_in(file.parent) and _size(file) >= size):
                if time.monotonic() - began > (self._linger if size < 0 else DISK_SECONDS):
                    if size < 0:
                        break
                    raise SetupError(f"the job has written {file}, and this machine cannot see it")
                self.sleep(LOOK_SECONDS)

    def _cancel(self, key: str) -> None:
        """It waits for a controller that is away, lest a job run on that nobody follows."""
        while _PASSING.search(self._queue.call("scancel", f"--name={self._names[key]}").stderr):
            self.sleep(self._poll)
        self._journal.drop(key)
        del self._names[key]


def _files_in(directory: Path) -> set[str]:
    """Listing a directory also makes NFS look at it anew."""
    with suppress(OSError):
        return {path.name for path in directory.iterdir()}
    return set()


def _size(file: Path) -> int:
    """Opening a file makes NFS look at it anew."""
    with suppress(OSError), file.open("rb") as opened:
        return opened.seek(0, os.SEEK_END)
    return -1


def _status(directory: Path) -> list[str]:
    with suppress(OSError):
        return (directory / sbatch.STATUS).read_text().split()
    return []
