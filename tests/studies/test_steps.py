import math
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from unittest.mock import Mock

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from evotell.searches.cma.cma_es import CmaEs
from evotell.store import states
from evotell.store.migrate import open_database
from evotell.studies import Studies
from evotell.studies.stepping import steps
from evotell.studies.stepping.one_thread import one_thread
from evotell_client.protocol import AskRequest, Result, StudySpec, TellRequest
from tests.wire import XY, sphere


@pytest.fixture
def opened(database):
    with closing(open_database(database)) as opened:
        yield opened


def create(studies, name, **fields):
    fields = {"algorithm": "shade", "seed": 1, "options": {"population": 8}} | fields
    studies.create(StudySpec(name=name, parameters=XY, budget=100, **fields))


def evaluate_one(studies, name):
    (trial,) = studies.ask(name, AskRequest()).trials
    studies.tell(name, TellRequest(results=[Result(id=trial.id, value=sphere(trial.params))]))
    return trial.params


def test_calls_within_a_phase_never_touch_the_optimizer(opened, monkeypatch):
    studies, touches = Studies(opened), Mock(wraps=states)
    create(studies, "a")
    evaluate_one(studies, "a")
    monkeypatch.setattr(steps, "states", touches)
    for _ in range(7):
        evaluate_one(Studies(opened), "a")  # with nothing cached
    assert touches.mock_calls == []
    evaluate_one(studies, "a")
    assert touches.write.call_count == 1


def test_servers_that_take_turns_never_use_a_stale_optimizer(opened):
    servers = [Studies(opened), Studies(opened)]
    create(servers[0], "alone")
    create(servers[0], "shared")
    alone = [evaluate_one(servers[0], "alone") for _ in range(100)]
    assert [evaluate_one(servers[i // 11 % 2], "shared") for i in range(100)] == alone


def test_slow_step_holds_up_neither_tells_nor_other_studies(opened, monkeypatch):
    studies, thinking, may_end = Studies(opened), threading.Event(), threading.Event()
    create(studies, "slow", algorithm="cma-es", options={"surrogate": False, "population": 4})
    create(studies, "other")
    out = studies.ask("slow", AskRequest(count=4)).trials
    propose = CmaEs.propose

    def slowly(self, count):
        thinking.set()
        assert may_end.wait(30)
        return propose(self, count)

    monkeypatch.setattr(CmaEs, "propose", slowly)
    with ThreadPoolExecutor() as pool:
        asking = pool.submit(studies.ask, "slow", AskRequest())
        assert thinking.wait(30)
        evaluate_one(studies, "other")
        studies.tell("slow", TellRequest(results=[Result(id=out[0].id, value=1)]))
        may_end.set()
        assert len(asking.result().trials) == 1
    assert [member.value for member in studies.optimizer("slow").population] == [1]


def tell_and_ask(studies, name, held):
    results = [Result(id=trial.id, value=sphere(trial.params)) for trial in held]
    return studies.tell(name, TellRequest(results=results, ask=AskRequest())).trials


def test_step_within_a_tell_gives_the_same_trials_as_one_of_its_own(opened, monkeypatch):
    studies, params, own_steps = Studies(opened), {}, {}
    for name, seconds in [("quick", math.inf), ("slow", 0)]:
        monkeypatch.setattr(steps, "QUICK_SECONDS", seconds)
        create(studies, name, algorithm="auto", options={})
        held, own_steps[name] = [], 0
        for _ in range(60):
            held = tell_and_ask(studies, name, held)
            own_steps[name] += not held
            held = held or studies.ask(name, AskRequest()).trials
        params[name] = [trial.params for trial in studies.trials(name, -1, 100).trials]
    assert params["quick"] == params["slow"]
    assert own_steps["quick"] == steps.QUICK_STREAK < own_steps["slow"]


def test_fault_of_a_step_within_a_tell_loses_no_result(opened, monkeypatch):
    monkeypatch.setattr(steps, "QUICK_STREAK", 0)
    studies, propose = Studies(opened), Mock(side_effect=ZeroDivisionError)
    create(studies, "a", algorithm="cma-es", options={"surrogate": False, "population": 4})
    held = studies.ask("a", AskRequest(count=4)).trials
    monkeypatch.setattr(CmaEs, "propose", propose)
    assert (tell_and_ask(studies, "a", held), propose.call_count) == ([], 1)
    assert studies.info("a").counts.complete == 4
    assert "ZeroDivisionError" in studies.ask("a", AskRequest()).reason


def test_search_thinks_on_one_thread_and_gives_the_setting_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        with one_thread():
            with one_thread():
                pass
            assert threads() == {1}
        assert threads() == {2}
