"""What the runner adds to a trial: `evotell work` beside a bare loop over the same command."""

import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.running import print_table
from evotell_client import Client, Float
from tests.servers import Server, evotell

TRIALS = 300
COMMAND = ["cat", "deck.txt"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder, "a.db")) as server:
        Path(folder, "deck").mkdir()
        Path(folder, "deck/deck.txt").write_text("".join(f"{{{{x{i}}}}}\n" for i in range(10)))
        began = time.perf_counter()
        for _ in range(TRIALS):
            subprocess.run(COMMAND, cwd=Path(folder, "deck"), capture_output=True, check=True)
        bare = 1000 * (time.perf_counter() - began) / TRIALS

        with Client(server.url) as client:
            parameters = [Float(f"x{i}", 0, 1) for i in range(10)]
            study = client.create_study("a", parameters, budget=TRIALS, algorithm="clshade")
            evotell("work", "a", "--template", "deck", "--", *COMMAND, url=server.url, cwd=folder)
            first, *_, last = study.trials()
        assert last.value is not None
        assert last.finished_at
        whole = 1000 * (last.finished_at - first.started_at).total_seconds() / TRIALS
    print_table(["Bare, ms", "Through the runner, ms", "Added, ms"], [[bare, whole, whole - bare]])


if __name__ == "__main__":
    main()
