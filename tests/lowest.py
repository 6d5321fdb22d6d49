"""Tries the lowest versions of the dependencies: `make lowest`."""

import re
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
STUDY = """
name = "a"
budget = 60
parameters = [{ name = "x", low = -1, high = 1 }, { name = "n", type = "int", low = 0, high = 3 }]
"""


def print_constraints():
    for line in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        print("{}=={}".format(*re.match(r"([\w-]+).*?>=([\w.]+)", line).groups()))


def run_studies():
    import httpx

    from evotell_client import Client, Float
    from tests.postgres import Postgres
    from tests.servers import Server, evotell

    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
        Path(folder, "a.toml").write_text(STUDY)
        for database in (f"{folder}/a.db", postgres.new_database()):
            flags = ["--port", 0, "--database", database, "--jobs", 2]
            done = evotell("run", "a.toml", *flags, "--", "echo", "{{x}}", cwd=folder)
            assert "the budget is spent" in done.stdout, done.stderr
            with Server(database) as server, Client(server.url) as client:
                for algorithm in client.algorithms():
                    bowl = [Float("x", -5, 5), Float("y", -5, 5)]
                    fields = {"options": {"levels": 14}} if algorithm.name == "grid" else {}
                    study = client.create_study(
                        algorithm.name, bowl, budget=200, algorithm=algorithm.name, seed=1, **fields
                    )
                    assert study.optimize(lambda p: (p["x"] - 1) ** 2 + p["y"] ** 2).value < 1
                for path in ("/studies/a", "/v1/studies/a/trials.csv", "/metrics", "/openapi.json"):
                    httpx.get(server.url + path).raise_for_status()
    print("The lowest versions work, on SQLite and PostgreSQL.")


if __name__ == "__main__":
    print_constraints() if sys.argv[1:] == ["--constraints"] else run_studies()
