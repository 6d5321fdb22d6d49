import time

from tests.servers import eventually

BRIEF = 0.05


def lapse():
    time.sleep(2 * BRIEF)


def test_first_result_stands_when_a_trial_was_offered_again(api):
    study = api.create(options={"population": 4}, budget=5)
    (a,) = study.ask(worker="A", lease_seconds=BRIEF)
    lapse()
    b, *others = study.ask(4, worker="B")
    assert (b["id"], b["params"]) == (a["id"], a["params"])
    assert (study.tell(a, value=1.0), study.tell(b, value=1.1)) == ("recorded", "superseded")
    for trial in others:
        study.tell(trial, value=2)
    assert [member["value"] for member in study.get("/optimizer")["population"]] == [1, 2, 2, 2]
    assert len(study.ask(9)) == 1  # it was charged to the budget once


def test_trial_fails_as_lost_after_its_last_lease_and_a_late_result_is_kept(api):
    study = api.create(max_attempts=2, budget=1)
    for _ in range(2):
        (trial,) = study.ask(lease_seconds=BRIEF)
        lapse()
    assert study.post("ask")["state"] == "finished"
    assert study.trials()[0]["error"].startswith("lost")
    assert study.tell(trial, value=3) == "recorded"
    info = study.get()
    assert (info["best"]["value"], info["best"]["error"]) == (3, None)
    assert info["counts"] == {"running": 0, "complete": 1, "failed": 0}


def test_lost_trial_frees_its_generation_and_teaches_when_it_turns_up(api):
    study = api.create(options={"population": 4}, max_attempts=1)
    lost, *others = study.ask(4, lease_seconds=BRIEF)
    for trial in others:
        study.tell(trial, value=1)
    lapse()
    second_generation = study.ask(4)
    study.tell(lost, value=-1)
    for trial in second_generation:
        study.tell(trial, value=1)
    assert study.get("/optimizer")["population"][0]["value"] == -1


def test_trial_is_lost_even_if_nobody_asks(api):
    study = api.create(max_attempts=1)
    study.ask(lease_seconds=BRIEF)
    assert eventually(lambda: study.get()["counts"]["failed"]) == 1


def test_heartbeat_renews_even_a_lapsed_lease_that_nobody_took(api):
    study = api.create()
    (trial,) = study.ask(lease_seconds=1)
    time.sleep(1.1)
    assert study.post("heartbeat", {"ids": [trial["id"], 0]})["ids"] == [trial["id"]]
    assert study.ask()[0]["number"] == 1


def test_release_costs_neither_budget_nor_an_attempt(api):
    study = api.create(budget=1, max_attempts=1)
    for _ in range(3):
        (trial,) = study.ask()
        released = [study.post("release", {"ids": [trial["id"]]})["ids"] for _ in range(2)]
        assert released == [[trial["id"]], []]
    assert study.post("heartbeat", {"ids": [trial["id"]]})["ids"] == []
    assert [(t["state"], t["attempts"]) for t in study.trials()] == [("running", 0)]


def test_worker_releases_only_what_it_holds(api):
    study = api.create()
    (a,), (b,) = study.ask(worker="A"), study.ask(worker="B")
    assert study.post("release", {"ids": [b["id"]], "worker": "A"})["ids"] == []
    assert study.post("release", {"worker": "A"})["ids"] == [a["id"]]


def test_ask_that_is_resent_after_its_lease_has_run_out_gets_a_new_lease(api):
    study = api.create()
    (first,) = study.ask(key="a", lease_seconds=1)
    time.sleep(1.05)
    (again,) = study.ask(key="a", lease_seconds=1)
    assert again["id"] == first["id"] != study.ask()[0]["id"]


def test_resent_ask_does_not_get_a_trial_that_is_lost(api):
    study = api.create(max_attempts=1)
    (first,) = study.ask(key="a", lease_seconds=BRIEF)
    eventually(lambda: study.get()["counts"]["failed"])
    assert study.ask(key="a")[0]["id"] != first["id"]
