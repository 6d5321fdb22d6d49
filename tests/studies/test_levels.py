"""Series of cases as the search sees them, and studies with a fidelity."""

import numpy as np
import pytest
from pydantic import ValidationError

from evotell import connect
from evotell.studies import Studies
from evotell.studies.errors import InvalidError
from evotell_client import Float, Output

MESH = {"name": "mesh", "levels": ["coarse", "fine"], "costs": [1, 10]}
DESIGN = [Output("f", direction="minimize"), Output("g", max=1)]


def design(params):
    """The best is 3 at (1, 1). The coarse level understates both outputs."""
    x, y, is_coarse = params["x"], params["y"], params["mesh"] == "coarse"
    f, g = 1 + (x - 2) ** 2 + (y - 2) ** 2, (x + y) / 2
    return {"f": f * (0.85 + 0.01 * x), "g": 0.9 * g - 0.02 * y} if is_coarse else {"f": f, "g": g}


def levels(study):
    return [trial.params["mesh"] for trial in study.trials()]


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_worst_case_of_an_objective_is_no_kink(create, direction, sign):
    def cases(params):
        x, y = params["x"] - 1, params["y"] + 2
        return {"f": [sign * f for f in (x + y * y, -x + y, -x - 3 * y)]}

    best = create(outputs=[Output("f", direction=direction)], budget=30).run(cases).best
    assert best.value == sign * max(sign * f for f in best.outputs["f"])
    assert 0 <= sign * best.value < 1e-4


def test_budget_counts_cost_and_only_a_fine_trial_is_the_best(create):
    study = create(outputs=DESIGN, fidelity=MESH, budget=12)
    info = study.run(design)
    assert info.cost == pytest.approx(
        levels(study).count("fine") + levels(study).count("coarse") / 10
    )
    assert (11 < info.cost <= 12, info.state) == (True, "finished")
    assert (info.best.params["mesh"], info.best.value) == ("fine", pytest.approx(3, rel=0.01))
    coarse = [trial for trial in study.trials() if trial.coarse]
    assert len(coarse) == levels(study).count("coarse") > 20
    assert min(trial.value for trial in coarse if trial.feasible) < 2.8


def test_coarse_trial_does_not_meet_the_target(create):
    info = create(outputs=DESIGN, fidelity=MESH, budget=6, target=2.9).run(design)
    assert info.reason == "the budget is spent"


def test_level_that_misleads_is_given_up(create):
    def opposed(params):
        sign = -1 if params["mesh"] == "coarse" else 1
        return design({"x": sign * params["x"], "y": sign * params["y"], "mesh": "fine"})

    study = create(outputs=DESIGN, fidelity=MESH, budget=30)
    assert study.run(opposed).best.value == pytest.approx(3, rel=0.01)
    assert "coarse" not in levels(study)[-18:]


def test_coarse_level_that_always_fails_costs_little(create):
    study = create(outputs=DESIGN, fidelity=MESH, budget=30)
    info = study.run(lambda params: design(params) if params["mesh"] == "fine" else None)
    assert (info.best.value < 3.03, levels(study).count("fine") > 24) == (True, True)


def fit(params):
    bias = 1.1 if params["mesh"] == "coarse" else 1
    return {"y": (bias * params["x"] * np.exp(params["y"] * np.arange(4) / 10)).tolist()}


def front(params):
    x, y, bias = params["x"], params["y"], 0.8 if params["mesh"] == "coarse" else 1
    return {"f": bias * (x * x + y * y), "h": bias * ((x - 2) ** 2 + y * y)}


FIT = [Output("y", measured=fit({"x": 2, "y": -3, "mesh": "fine"})["y"])]
FRONT = [Output("f", direction="minimize"), Output("h", direction="minimize")]


@pytest.mark.parametrize(("outputs", "simulate"), [(DESIGN, design), (FIT, fit), (FRONT, front)])
def test_search_goes_on_from_the_database_as_it_would_have(
    create, local_database, outputs, simulate
):
    kept, reloaded = (create(outputs=outputs, fidelity=MESH, budget=8) for _ in range(2))
    for study in (kept, reloaded):
        while trials := study.ask(2):
            for trial in reversed(trials):
                study.tell(trial, simulate(trial.params))
            reloaded.studies = Studies(local_database)
    assert [t.params for t in kept.trials()] == [t.params for t in reloaded.trials()]


def test_fit_and_front_come_from_fine_trials_only():
    parameters = [Float("x", -5, 5), Float("y", -5, 5)]
    with connect() as client:
        study = client.create_study("a", parameters, budget=22, outputs=FIT, fidelity=MESH, seed=1)
        study.optimize(fit, progress=False)
        assert [p.value for p in study.fit().parameters] == pytest.approx([2, -3], abs=1e-2)
        study = client.create_study("b", parameters, budget=9, outputs=FRONT, fidelity=MESH, seed=1)
        study.optimize(front, progress=False)
        assert {trial.params["mesh"] for trial in study.front()} == {"fine"}


def test_enqueued_point_is_fine_unless_it_names_a_level(create):
    study = create(outputs=DESIGN, fidelity=MESH)
    study.enqueue({"x": 1, "y": 1}, {"x": 1, "y": 1, "mesh": "coarse"})
    assert [trial.params["mesh"] for trial in study.ask(2)] == ["fine", "coarse"]
    with pytest.raises(InvalidError, match="must be one of"):
        study.enqueue({"x": 1, "y": 1, "mesh": "medium"})


def test_changes_keep_the_levels_apart(create):
    study = create(outputs=DESIGN, fidelity=MESH, budget=6)
    study.run(design)
    study.update(outputs=[DESIGN[0], Output("g", max=1.5)], budget=14)
    study.withdraw(1)
    best = study.run(design).best
    assert (best.params["mesh"], best.value) == ("fine", pytest.approx(1.5, rel=0.02))
    with pytest.raises(InvalidError, match="costs"):
        study.update(fidelity=MESH | {"levels": ["fine", "coarse"]})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"noisy": True}, "not a noisy study"),
        ({"algorithm": "egea"}, 'not the algorithm "egea"'),
        ({"fidelity": MESH | {"name": "x"}}, "must be no parameter"),
        ({"fidelity": MESH | {"costs": [10, 1]}}, "cheapest comes first"),
        ({"fidelity": MESH | {"levels": ["a", "a"]}}, "must be different"),
    ],
)
def test_what_a_fidelity_does_not_serve_is_refused(create, fields, message):
    with pytest.raises(ValidationError, match=message):
        create(**{"fidelity": MESH} | fields)


def test_export_keeps_its_levels_and_a_study_without_them_skips_the_coarse_rows(tmp_path):
    fields = {"parameters": [Float("x", -5, 5), Float("y", -5, 5)], "outputs": DESIGN, "budget": 5}
    with connect() as client:
        study = client.create_study("a", fidelity=MESH, seed=1, **fields)
        best = study.optimize(design, progress=False)
        study.export_csv(tmp_path / "a.csv")
        same, plain = (
            client.create_study("b", fidelity=MESH, **fields),
            client.create_study("c", **fields),
        )
        same.import_csv(tmp_path / "a.csv")
        assert "such rows are skipped" in plain.import_csv(tmp_path / "a.csv").warnings[0]
        assert (levels(same), len(plain.trials())) == (levels(study), levels(study).count("fine"))
        assert same.info().best.value == plain.info().best.value == best.value
