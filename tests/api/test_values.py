"""Parameters and values come through exactly, whatever they are."""

import math

import pytest

from tests.marks import budget_for, every_algorithm, one_database
from tests.wire import XY, sphere

UNIT = [{"name": "x", "low": 0, "high": 1}]


@every_algorithm
def test_fixed_parameter_is_always_exact_and_one_free_one_is_enough(api, algorithm):
    fixed = {"name": "c", "low": 3, "high": 3}
    study = api.create(parameters=[fixed, *UNIT], budget=60, algorithm=algorithm)
    assert study.run()["counts"]["complete"] == 60
    assert {trial["params"]["c"] for trial in study.trials()} == {3}


@every_algorithm
def test_budget_smaller_than_any_population_works(api, algorithm):
    info = api.create(budget=3, algorithm=algorithm).run()
    assert (info["state"], info["counts"]["complete"]) == ("finished", 3)


@one_database
def test_optimum_on_the_bound_of_a_log_scale_is_never_overshot(api):
    study = api.create(parameters=[{"name": "x", "low": 1e-5, "high": 10, "log": True}])
    assert study.run(lambda params: -params["x"])["best"]["value"] < -9.999
    assert all(1e-5 <= trial["params"]["x"] <= 10 for trial in study.trials())


def test_steps_integers_and_choices_keep_their_form(api):
    parameters = [
        *UNIT,
        {"name": "step", "low": 0, "high": 0.3, "step": 0.1},
        {"name": "int", "type": "int", "low": -2, "high": 2},
        {"name": "any \0 text", "type": "choice", "choices": ["a", 1, True, None, 2.5]},
    ]
    study = api.create(parameters=parameters, options={"population": 200})
    seen = [trial["params"] for trial in study.ask(200)]
    assert seen == [trial["params"] for trial in study.trials()]
    assert {repr(params["step"]) for params in seen} == {"0.0", "0.1", "0.2", "0.3"}
    assert {repr(params["int"]) for params in seen} == {"-2", "-1", "0", "1", "2"}
    assert {repr(params["any \0 text"]) for params in seen} == {"'a'", "1", "True", "None", "2.5"}


@every_algorithm
def test_extreme_values_keep_their_bits_and_the_optimizer_carries_on(api, algorithm):
    extremes = [0.12345678901234568, 5e-324, 1.7976931348623157e308, -1.7976931348623157e308]
    values = iter(extremes * 50)
    study = api.create(budget=200, algorithm=algorithm)
    assert study.run(lambda _: next(values))["state"] == "finished"
    assert [trial["value"] for trial in study.trials()] == extremes * 50
    assert study.get("/optimizer")["population"]


def test_nan_in_metrics_becomes_null_beside_a_good_value(api):
    study = api.create()
    study.tell(study.ask()[0], value=1, metrics={"a": math.nan, "b": [math.inf, 2], "c": "\0"})
    best = study.get()["best"]
    assert (best["value"], best["metrics"]) == (1, {"a": None, "b": [None, 2], "c": "\ufffd"})


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"value": None}, "the value is null"),
        ({"value": math.nan}, "the value is NaN"),
        ({"value": -math.inf}, "the value is -Infinity"),
        ({"error": "mesh"}, "mesh"),
        ({"error": ""}, ""),
        ({"error": "mesh", "value": 1}, "mesh"),
        ({"error": "a\0b\ud800c"}, "a\ufffdb\ufffdc"),
        ({"error": "a" * 9000 + "z"}, "a" * 1999 + "…" + "a" * 1999 + "z"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_failure_is_kept_with_its_cause(api, fields, error):
    study = api.create()
    trial = study.ask()[0]
    assert [study.tell(trial, **fields) for _ in range(2)] == ["recorded", "duplicate"]
    (stored,) = study.trials()
    assert (stored["state"], stored["value"], stored["error"]) == ("failed", None, error)


@pytest.mark.parametrize("fields", [{"value": "1"}, {"value": True}, {}, {"error": None}])
def test_malformed_result_refuses_the_whole_request(api, fields):
    study = api.create()
    good, bad = study.ask(2)
    results = [{"id": good["id"], "value": 1}, {"id": bad["id"], **fields}]
    assert "results[1]" in api.refusal(422, "POST", f"{study.path}/tell", {"results": results})
    assert study.get()["counts"]["running"] == 2


@every_algorithm
def test_constant_objective_spends_the_whole_budget(api, algorithm):
    study = api.create(budget=(budget := budget_for(algorithm, 300)), algorithm=algorithm)
    assert study.run(lambda _: 7)["counts"]["complete"] == budget


@one_database
def test_study_outlives_a_first_generation_that_fails(api):
    failures = iter(range(30))
    study = api.create(options={"population": 20})
    info = study.run(lambda p: sphere(p) if next(failures, None) is None else None)
    assert info["counts"]["failed"] == 30
    assert info["best"]["value"] < 1e-3


def test_failures_in_a_row_pause_the_study_until_it_is_resumed(api):
    study = api.create(max_consecutive_failures=5)
    info = study.run(lambda _: {"error": "no licence"}, count=1)
    assert (info["state"], info["counts"]["failed"]) == ("paused", 5)
    assert info["reason"] == '5 trials failed in a row, the last with "no licence"'
    study.change(paused=False)
    assert study.run(lambda _: None, count=1)["counts"]["failed"] == 10


@one_database
def test_failing_corner_probes_do_not_pause_the_study(api):
    parameters = [{"name": name, "low": 0, "high": 1} for name in "abcde"]
    study = api.create(parameters=parameters, budget=200, max_consecutive_failures=5)
    info = study.run(lambda params: None if 0 in params.values() else sphere(params))
    assert (info["state"], info["counts"]["failed"]) == ("finished", 21)


@every_algorithm
def test_best_nears_an_optimum_on_the_edge_of_failure(api, algorithm):
    study = api.create(parameters=UNIT, budget=budget_for(algorithm, 600), algorithm=algorithm)
    info = study.run(lambda params: None if params["x"] > 0.5 else -params["x"], count=10)
    assert 0.495 < info["best"]["params"]["x"] <= 0.5


@one_database
def test_maximizing_mirrors_minimizing(api):
    lowest = api.create(budget=200).run()["best"]
    study = api.create(budget=200, direction="maximize")
    highest = study.run(lambda params: -sphere(params))["best"]
    assert (highest["params"], highest["value"]) == (lowest["params"], -lowest["value"])
    assert study.get("/optimizer")["population"][0]["value"] < 0


@every_algorithm
def test_start_points_go_first_unchanged_and_reach_the_optimizer(api, algorithm):
    start = [{"x": 0.1, "y": 0.7}, {"x": 1, "y": 1}]
    study = api.create(
        parameters=XY, start=start, budget=budget_for(algorithm, 150), algorithm=algorithm
    )
    study.run(count=10)
    assert [trial["params"] for trial in study.trials()[:2]] == start
    assert study.get("/optimizer")["population"][0]["value"] < 1e-6


def test_blank_error_beside_a_value_is_no_failure(api):
    study = api.create()
    study.tell(study.ask()[0], value=1.5, error="")
    assert study.get()["best"]["value"] == 1.5
