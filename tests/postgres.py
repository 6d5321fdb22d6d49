"""A real PostgreSQL for the tests and benchmarks, run from the programs that are installed."""

import os
import pwd
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path
from typing import Self
from unittest import SkipTest

import psycopg


def program(name: str) -> Path:
    """Debian keeps PostgreSQL's programs off the PATH, in a folder for each version."""
    debian = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not (initdb := shutil.which("initdb") or debian):
        raise SkipTest("not installed: PostgreSQL")
    return Path(initdb).resolve().with_name(name)


class Postgres:
    """A throwaway server. It listens only on a socket in its own folder."""

    def __init__(self, *, fsync: bool = True) -> None:
        """Without `fsync`, a commit outlasts a restart of the server, but not of the machine."""
        self.settings = f"-c fsync={fsync}"

    def __enter__(self) -> Self:
        self.pg_ctl = program("pg_ctl")
        # PostgreSQL refuses to run as root.
        self.owner = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else os.geteuid()
        # TMPDIR may be closed to that user, or too long for the path of a socket.
        self.folder = Path(tempfile.mkdtemp(prefix="evotell-pg-", dir="/tmp"))
        shutil.chown(self.folder, self.owner)
        self.control("init", "-o", "--auth=trust --encoding=UTF8 --username=postgres --no-sync")
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        if (self.folder / "data/postmaster.pid").exists():
            self.control("stop", "--mode=immediate")
        shutil.rmtree(self.folder)

    def start(self) -> None:
        self.control("start", "--log=log", "-o", f"-h '' -k {self.folder} {self.settings}")

    def stop(self) -> None:
        self.control("stop")

    def control(self, *arguments: str) -> None:
        subprocess.run(
            [self.pg_ctl, "--pgdata=data", "--silent", *arguments],
            cwd=self.folder,
            user=self.owner,
            stdin=subprocess.DEVNULL,
            check=True,
        )

    def new_database(self) -> str:
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(host=str(self.folder), user="postgres", autocommit=True) as db:
            db.execute(f"CREATE DATABASE {name}")
        return f"postgresql://postgres@/{name}?host={self.folder}"
