"""A simulator that ends well, reports an error and writes no result."""

import pytest

from evotell_client import Float
from evotell_client.worker.symptoms import advice_for
from tests.programs import needs
from tests.servers import evotell

NO_FILE = "cannot read out.txt: No such file or directory"
DECK = """A divider
V1 a 0 DC 1
R1 a b 1k
R2 b 0 {{x}}
.control
op
wrdata out.txt v(misspelt)
quit
.endc
.end
"""


@needs("ngspice")
def test_ngspice_with_a_mistake_in_its_deck_stops_the_worker(client, url, name, tmp_path):
    (tmp_path / "deck").mkdir()
    (tmp_path / "deck/a.cir").write_text(DECK)
    study = client.create_study(name, [Float("x", 1, 100)], budget=60)
    flags = ["--template", "deck", "--output", "out.txt", "--", "ngspice", "-b", "a.cir"]
    done = evotell("work", name, *flags, url=url, cwd=tmp_path)
    assert (done.returncode, study.info().counts.failed) == (1, 9)
    assert "no such vector misspelt" in done.stderr.splitlines()[-1]


def test_one_early_success_shows_that_the_points_are_to_blame(client, url, name, tmp_path):
    start = [{"x": x} for x in (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.15)]
    study = client.create_study(name, [Float("x", 0, 1)], budget=25, start=start, seed=1)
    script = "case {{x}} in 0.15) echo 1 > out.txt;; *) echo Error: bad mesh >&2;; esac"
    done = evotell(
        "work", name, "--output=out.txt", "--", "sh", "-c", script, url=url, cwd=tmp_path
    )
    assert (done.returncode, study.info().counts.failed) == (0, 24)


@pytest.mark.parametrize(
    "said",
    [
        f"{NO_FILE}\nError: something is wrong",
        f"{NO_FILE}\nacc: no such command available in ngspice\nError: no such vector b",
        "no match\nError: no such vector misfit",
        "exit status 1\nError: unknown subckt: x1 b 0 amp\nSimulation interrupted due to error!",
    ],
)
def test_error_that_may_be_the_decks_gets_doubtful_advice(said):
    assert advice_for(said).is_doubtful


@pytest.mark.parametrize(
    "said",
    [
        f"{NO_FILE}\nError: Transient op failed, timestep too small\nError: no such vector v(b)",
        f"{NO_FILE}\nError: measure  f  when(WHEN) : out of interval\nError: no such vector f",
        f"{NO_FILE}\nError: no convergence",
        "exit status 1\nError: bad mesh",
    ],
)
def test_error_of_the_simulation_blames_the_point(said):
    assert advice_for(said) is None
