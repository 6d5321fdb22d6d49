"""Real servers for the tests and benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

EVOTELL = [sys.executable, "-m", "evotell"]


class Server:
    """`evotell serve` in a process of its own. It keeps its port when it is started again."""

    def __init__(self, database: str | Path, *flags: str, **popen: Any) -> None:
        self.database, self.flags, self.popen = str(database), flags, popen
        self.port = 0
        self.log_file = tempfile.TemporaryFile("a+")  # noqa: SIM115

    def start(self) -> Self:
        where = ["--port", str(self.port), "--database", self.database]
        self.process = subprocess.Popen(
            [*EVOTELL, "serve", *where, *self.flags],
            stdout=subprocess.PIPE,
            stderr=self.log_file,
            text=True,
            **self.popen,
        )
        assert self.process.stdout
        self.greeting = self.process.stdout.readline()
        assert "http" in self.greeting, self.log
        self.url = next(word for word in self.greeting.split() if word.startswith("http"))
        self.port = int(self.url.split(":")[2].split("/")[0])
        return self

    def kill(self) -> None:
        self.process.kill()
        self.process.communicate()

    def restart(self) -> None:
        self.kill()
        self.start()

    @property
    def log(self) -> str:
        self.log_file.seek(0)
        return self.log_file.read()

    @property
    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) / 1024

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        if self.process.returncode is None:
            self.kill()
        self.log_file.close()


def evotell(*arguments: object, url: str = "", **options: Any) -> subprocess.CompletedProcess[str]:
    """Run the command as a user would."""
    environment = os.environ | ({"EVOTELL_URL": url} if url else {}) | options.pop("env", {})
    return subprocess.run(
        [*EVOTELL, *map(str, arguments)],
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        env=environment,
        timeout=180,
        **options,
    )


def eventually(condition: Callable[[], Any], seconds: float = 30) -> Any:
    """Wait until the condition gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return found
