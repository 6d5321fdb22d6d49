"""The time that the example of load cases needs to come within 1%, with one mesh and with two."""

import re
import shutil
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.running import print_table
from evotell import connect
from tests.servers import evotell

EXAMPLE = Path(__file__).parents[2] / "examples/load_cases"
BEST, SEEDS = 0.01586, range(100, 105)  # the least mass that any run has found, in t


def run(seed: int, *, has_coarse_mesh: bool) -> tuple[float, int, int]:
    """The seconds, and the fine and the coarse trials."""
    with tempfile.TemporaryDirectory() as parent:
        folder = shutil.copytree(EXAMPLE, Path(parent, "example"))
        text = re.sub(r"budget = \d+", "budget = 100", (folder / "study.toml").read_text())
        if not has_coarse_mesh:
            fixed = 'parameters = [{ name = "mesh", type = "choice", choices = ["fine"] },'
            text = re.sub(r"fidelity = .*", "", text).replace("parameters = [", fixed)
        (folder / "study.toml").write_text(f"seed = {seed}\ntarget = {1.01 * BEST}\n{text}")
        began = time.perf_counter()
        evotell("run", "study.toml", "--port", 0, cwd=folder, check=True)
        seconds = time.perf_counter() - began
        with connect(folder / "evotell.db") as client:
            meshes = [trial.params["mesh"] for trial in client.study("load-cases").trials()]
    return seconds, meshes.count("fine"), meshes.count("coarse")


if __name__ == "__main__":
    runs = [[run(seed, has_coarse_mesh=has) for has in (False, True)] for seed in SEEDS]
    rows = (
        [title, *map(statistics.median, zip(*own, strict=True))]
        for title, own in zip(("The fine mesh alone", "Both"), zip(*runs, strict=True), strict=True)
    )
    print_table(["Medians", "Seconds", "Fine trials", "Coarse trials"], rows)
