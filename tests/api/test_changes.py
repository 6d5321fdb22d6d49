"""A study that is changed and corrected while it runs."""

import pytest

from evotell.searches import ALGORITHMS
from tests.marks import budget_for
from tests.wire import XY, Api, sphere

NARROW = [{"name": "x", "low": -5, "high": 0}, XY[1]]
Z = {"name": "z", "low": -5, "high": 5}
LIMITED = [{"name": "f", "direction": "minimize"}, {"name": "g", "max": 10}]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_goes_on_from_its_best_into_a_wider_range(url, algorithm):
    def story():
        study = Api(url).create(
            algorithm=algorithm, parameters=NARROW, budget=budget_for(algorithm, 150)
        )
        before = study.run()["best"]["value"]
        study.change(parameters=XY, budget=budget_for(algorithm, 400))
        assert min(member["value"] for member in study.get("/optimizer")["population"]) == before
        assert study.run()["best"]["value"] < 0.2 < 1 <= before
        return [trial["params"] for trial in study.trials()]

    first = story()
    assert (len(first), story()) == (budget_for(algorithm, 400), first)


@pytest.mark.parametrize("algorithm", ["auto", "crdpso"])
def test_trials_that_are_out_stay_valid_and_those_outside_cannot_be_best(api, algorithm):
    start = [{"x": 1, "y": 1}, {"x": -1, "y": 1}, {"x": 2, "y": 1}, {"x": -2, "y": 0}]
    study = api.create(algorithm=algorithm, start=start, budget=20)
    outside, inside, dropped = study.ask(3)
    study.change(parameters=[*NARROW, Z], earlier={"z": 1})
    assert study.tell(outside, value=0) == study.tell(inside, value=4) == "recorded"
    assert study.get()["best"]["params"] == {"x": -1, "y": 1, "z": 1}
    study.post("release", {"ids": [dropped["id"]]})
    (next_start,) = study.ask()
    assert next_start["params"] == {"x": -2, "y": 0, "z": 1}
    study.tell(next_start, value=10)
    assert study.run()["counts"]["complete"] == 20
    assert [(t["outside"], t["withdrawn"]) for t in study.trials()[:3]] == [
        (True, False),
        (False, False),
        (True, True),
    ]
    assert study.change(parameters=[*XY, Z])["best"]["number"] == 0


def test_other_limits_and_roles_judge_all_trials_anew(api):
    study = api.create(outputs=LIMITED)
    told = [{"f": 1, "g": 9, "h": 3}, {"f": 2, "g": 4, "h": 5}, {"g": 11}]
    for trial, outputs in zip(study.ask(3), told, strict=True):
        study.tell(trial, outputs=outputs)

    def change(*outputs):
        info = study.change(outputs=outputs)
        return (
            info["best"]["number"],
            info["counts"]["failed"],
            [t["feasible"] for t in study.trials()],
        )

    assert change(LIMITED[0], {"name": "g", "max": 5}) == (1, 0, [False, True, False])
    assert change(LIMITED[0], {"name": "g", "max": 12}) == (0, 1, [True, True, None])
    assert change(*LIMITED) == (0, 0, [True, True, False])
    assert change({"name": "f"}, LIMITED[1], {"name": "h", "direction": "maximize"})[0] == 1
    assert study.get()["direction"] == "maximize"
    assert study.get()["changes"][0]["summary"] == "g: at most 5 (was at most 10)"


def test_study_with_a_value_can_get_outputs_and_its_workers_go_on(api):
    study = api.create(constraints=["g"])
    first, second = study.ask(2)
    study.tell(first, value=1, constraints={"g": 0.5})
    assert "must be one of those" in api.refusal(422, "PATCH", study.path, {"outputs": LIMITED})
    info = study.change(outputs=[{"name": "value", "direction": "minimize"}, LIMITED[1]])
    assert (info["best"]["outputs"], info["best"]["feasible"]) == ({"value": 1, "g": 0.5}, True)
    assert study.tell(second, value=0, constraints={"g": 1}) == "recorded"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": [*XY, Z]}, 'the value that "z" had in the trials so far'),
        ({"parameters": XY[:1]}, '"y" cannot be removed'),
        ({"parameters": [*XY, Z], "earlier": {"z": "2"}}, '"z" must be a number'),
        ({"earlier": {"typo": 1}}, '"typo" is no parameter'),
        ({"algorithm": "egea", "lockstep": False}, "lockstep: egea needs"),
        ({"options": {"typo": 1}}, "options.typo"),
        ({"budget": 1, "parameters": NARROW}, "budget: must be at least"),
    ],
)
def test_refused_change_changes_nothing(url, change, message):
    study = Api(url).create()
    study.ask(2)
    before = study.get()
    assert message in study.api.refusal(422, "PATCH", study.path, change)
    assert study.get() == before


def test_every_change_is_safe_to_repeat(api):
    study = api.create(algorithm="auto", budget=10)
    study.run(lambda p: {"error": "no licence"} if p["x"] < 0.1 else sphere(p))
    failed = study.get()["counts"]["failed"]
    for _ in range(2):
        study.change(parameters=[*XY, Z | {"earlier": 0}], algorithm="shade")
        study.post("enqueue", {"points": [{"x": 0.1, "y": 0.2, "z": 0.3}]})
        reply = study.post("withdraw", {"failed": True, "retry": True}, key="k")
        assert reply == {"withdrawn": failed, "enqueued": failed}
    info = study.get()
    assert (info["version"], info["enqueued"], info["withdrawn"]) == (3, failed + 1, failed)
    assert study.ask()[0]["params"] == {"x": 0.1, "y": 0.2, "z": 0.3}
    assert study.post("enqueue", {"points": [{"x": 0.1, "y": 0.2, "z": 0.3}]})["duplicates"] == 1


def test_creating_again_works_with_the_first_spec_or_the_present_one(api):
    study = api.create()
    study.change(parameters=NARROW)
    for parameters in (XY, NARROW):
        assert (
            api.call("POST", "/v1/studies", api.spec(name=study.name, parameters=parameters))[
                "version"
            ]
            == 1
        )
    other = api.spec(name=study.name, algorithm="shade")
    assert "evotell update" in api.refusal(409, "POST", "/v1/studies", other)


def test_withdrawn_trial_shows_what_was_told_and_frees_its_budget_and_its_point(api):
    study = api.create(parameters=[{"name": "n", "type": "int", "low": 0, "high": 2}], budget=3)
    for trial, worker in [(study.ask(worker=w)[0], w) for w in ("bad", "good")]:
        study.tell(trial, value=-99 if worker == "bad" else 1)
    (late,) = study.ask(worker="bad")
    assert study.post("withdraw", {"worker": "bad"})["withdrawn"] == 2
    assert study.tell(late, value=-98) == "recorded"
    shown = study.get("/trials?worker=bad")["trials"]
    assert [(t["state"], t["withdrawn"], t["value"]) for t in shown] == [
        ("failed", True, -99),
        ("failed", True, -98),
    ]
    info = study.run(lambda p: 2)
    assert (info["best"]["value"], info["counts"]["complete"]) == (1, 3)
    assert sorted(t["params"]["n"] for t in study.get("/trials?state=complete")["trials"]) == [
        0,
        1,
        2,
    ]


def test_retrying_the_failed_ends_the_pause_that_they_caused(api):
    study = api.create(algorithm="auto", max_consecutive_failures=3)
    assert study.run(lambda _: {"error": "no licence"}, count=1)["state"] == "paused"
    study.post("withdraw", {"failed": True, "retry": True})
    assert [t["params"] for t in study.ask(3)] == [t["params"] for t in study.trials()[:3]]


def test_patience_finishes_a_study_whose_gains_add_up_to_too_little(api):
    study = api.create(algorithm="auto", patience=3, tolerance=1)
    values = iter([10, 9.6, 9.2, 8.8, 8.7, 20, 8.0, 0, 0, 0, 0])
    info = study.run(lambda _: next(values), count=1)
    assert (info["state"], info["counts"]["complete"], info["since_gain"]) == ("finished", 7, 3)
    assert study.change(parameters=[*XY, Z], earlier={"z": 0})["state"] == "running"
    assert study.run(lambda _: next(values), count=1)["counts"]["complete"] == 11
    assert study.change(patience=None)["state"] == "running"


def test_mistake_in_an_added_parameter_can_be_put_right(api):
    study = api.create(budget=5)
    best = study.run()["best"]
    assert (
        "no trial lies within the bounds"
        in study.change(parameters=[*XY, Z], earlier={"z": 20})["reason"]
    )
    assert study.change(earlier={"z": 2})["best"]["params"] == best["params"] | {"z": 2}
    assert study.change(parameters=XY)["best"] == best


def test_target_does_not_outlive_its_objective(api):
    study = api.create(outputs=LIMITED, target=0)
    study.tell(study.ask()[0], outputs={"f": 1, "g": 1})
    info = study.change(outputs=[{"name": "f"}, {"name": "g", "direction": "maximize"}])
    assert (info["state"], info["target"]) == ("running", None)


def test_withdrawn_rows_can_be_imported_again(api):
    study = api.create()
    for _ in range(2):
        reply = api.http.post(f"{study.path}/trials.csv", content="x,y,value\n1,1,0\n").json()
        assert (reply["added"], study.post("withdraw", {"all": True})["withdrawn"]) == (1, 1)


LEAST = {"name": "f", "direction": "minimize"}


def test_trial_that_is_out_is_taken_whatever_outputs_are_added_or_removed(api):
    study = api.create(outputs=[LEAST, {"name": "b"}])
    first, second = study.ask(2)
    study.change(outputs=[LEAST, {"name": "c"}])
    study.tell(first, outputs={"f": 1, "b": 2})
    study.change(outputs=[LEAST, {"name": "c", "max": 1}])
    study.tell(second, outputs={"f": 0, "b": 3})
    study.change(outputs=[LEAST, {"name": "b", "max": 2}])
    assert [t["feasible"] for t in study.trials()] == [True, False]
    misspelt = {"results": {"id": study.ask()[0]["id"], "outputs": {"f": 0, "c": 3}}}
    assert "outputs must be" in api.refusal(422, "POST", f"{study.path}/tell", misspelt)


def test_corrected_measurements_revive_a_series_of_their_length_but_never_a_nan(api):
    limit = {"name": "g", "max": 1}
    study = api.create(outputs=[{"name": "y", "measured": [1, 2]}, limit, {"name": "h"}])
    study.tell(study.ask()[0], outputs={"y": [1, 2, 4], "g": 0, "h": 0})
    study.tell(study.ask()[0], outputs={"y": [1, 2, 3], "g": float("nan"), "h": 0})
    study.change(outputs=[{"name": "y", "measured": [1, 2, 3]}, limit, {"name": "h"}])
    assert [(t["state"], t["value"]) for t in study.trials()] == [("complete", 1), ("failed", None)]


def test_long_series_of_a_removed_output_is_kept(api):
    study = api.create(outputs=[LEAST, {"name": "b"}])
    study.tell(study.ask()[0], outputs={"f": 1, "b": [2] * 50}, metrics={"c": [3] * 50})
    study.change(outputs=[LEAST, {"name": "c"}])
    assert study.change(outputs=[LEAST, {"name": "b", "max": 2}])["best"]["feasible"]


def test_target_does_not_outlive_its_direction(api):
    study = api.create(target=0.01)
    study.tell(study.ask()[0], value=5)
    info = study.change(direction="maximize")
    assert (info["state"], info["target"]) == ("running", None)


def test_key_of_one_kind_of_change_does_not_answer_another(api):
    study = api.create()
    study.ask()
    assert study.post("withdraw", {"all": True}, key="k")["withdrawn"] == 1
    assert study.post("enqueue", {"points": [{"x": 1, "y": 1}]}, key="k")["added"] == 1


def test_reply_says_that_an_enqueued_point_was_dropped_and_a_preview_says_so_first(api):
    study, narrow = api.create(), {"parameters": [XY[0] | {"high": 3}, XY[1]]}
    study.post("enqueue", {"points": [{"x": 4, "y": 0}]})
    (warning,) = study.post("preview", narrow)["warnings"]
    info = study.change(**narrow)
    assert (info["notes"], info["enqueued"], "dropped" in warning) == ([warning], 0, True)
