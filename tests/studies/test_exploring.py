"""The algorithms `sample` and `grid`."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from evotell.studies.errors import InvalidError
from evotell_client import Choice, Float, Int, Output

RECORDED = [Output("f"), Output("g", max=0)]


def simulate(params):
    return {"f": (params["x"] - 1) ** 2, "g": -1}


def tried(study):
    return [tuple(trial.active_params.values()) for trial in study.trials() if not trial.withdrawn]


def test_sample_needs_no_objective_stays_even_when_extended_and_becomes_an_optimization(create):
    study = create(algorithm="sample", outputs=RECORDED, budget=11)
    info = study.run(simulate)
    assert (info.reason, info.best, info.counts.complete) == ("the budget is spent", None, 11)
    study.update(budget=16)
    study.run(simulate)
    assert sorted(int((x + 5) * 1.6) for x, _ in tried(study)) == list(range(16))
    with pytest.raises(InvalidError, match="only the algorithms sample and grid"):
        study.update(algorithm="auto")
    study.update(algorithm="auto", budget=30, outputs=[Output("f", direction="minimize")])
    assert study.info().best.value == min((x - 1) ** 2 for x, _ in tried(study))
    assert study.run(simulate).best.value < 1e-3


def test_sample_is_even_within_its_rules(create):
    parameters = [Float("x", 0, 1), Float("y", 0, 1)]
    study = create(algorithm="sample", parameters=parameters, rules=["y <= x"], budget=300)
    x, y = np.transpose([list(trial.params.values()) for trial in study.ask(300)])
    assert (y < x).all()
    assert stats.kstest(x**2, "uniform").statistic < 0.03


def test_grid_has_every_combination_once_and_then_ends_whatever_its_budget(create):
    parameters = [Float("x", 1, 100, log=True), Int("n", 1, 9), Choice("c", ["a", "b"])]
    study = create(algorithm="grid", parameters=parameters, options={"levels": {"x": 3}}, budget=20)
    assert "ended before the grid" in study.run(lambda p: p["x"]).notes[0]
    study.update(budget=99)
    study.withdraw(3)  # The new search goes through the grid from its beginning.
    info = study.run(lambda p: p["x"])
    assert (info.reason, info.notes) == ("the whole grid has been tried", [])
    right = sorted(product([1, 10, 100], [1, 3, 5, 7, 9], "ab"))
    assert sorted((round(x, 9), *rest) for x, *rest in tried(study)) == right
    study.update(algorithm="sample")
    assert study.ask()


def test_grid_leaves_out_what_breaks_a_rule_or_differs_only_where_it_is_inactive(create):
    parameters = [Choice("on", [False, True]), Int("x", 0, 99), Int("y", 0, 1)]
    space = {"when": {"x": "on"}, "rules": ["x + y < 50"], "options": {"levels": 100}}
    study = create(algorithm="grid", parameters=parameters, budget=999, **space)
    right = {(False, 0), (False, 1)} | {
        (True, x, y) for x in range(50) for y in (0, 1) if x + y < 50
    }
    assert sorted(tuple(t.active_params.values()) for t in study.ask(999)) == sorted(right)


@pytest.mark.parametrize(
    ("levels", "error"), [({"z": 3}, '"z" is not a parameter'), (9999, "got 1e8"), (0, "levels")]
)
def test_levels_that_make_no_grid_are_refused(create, levels, error):
    with pytest.raises(InvalidError, match=error):
        create(algorithm="grid", options={"levels": levels})
