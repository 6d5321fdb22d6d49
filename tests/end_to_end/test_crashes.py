import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from evotell.searches import ALGORITHMS
from evotell_client import Client, Float, Output, Result
from tests.marks import every_algorithm
from tests.postgres import Postgres
from tests.servers import Server, eventually
from tests.wire import Api, sphere

PARAMETERS = [Float(name, -5, 5) for name in "abcd"]
BUDGET = 160


def objective(params):
    return float("nan") if params["a"] > 4 else sphere(params) + params["b"] * params["c"]


def evaluate(study):
    return [Result(id=t.id, value=objective(t.params)) for t in study.ask_many(16).trials]


def history(study):
    """Hexadecimal floats, so that equal means bit for bit."""
    return [
        (t.number, [x.hex() for x in t.params.values()], t.value and t.value.hex())
        for t in study.trials()
    ]


def create(client, name, algorithm, **settings):
    return client.create_study(
        name, PARAMETERS, budget=BUDGET, algorithm=algorithm, seed=7, **settings
    )


def test_killed_server_resumes_bit_for_bit_in_every_phase(database, kind):
    """All algorithms share the kills. Each study waits for one whenever it enters a new phase."""
    algorithms = list(ALGORITHMS) if kind == "sqlite" else ["clshade", "crdpso"]
    with Server(database) as server, Client(server.url) as client:
        broken = {a: create(client, f"broken-{a}", a) for a in algorithms}
        acknowledged = {algorithm: {} for algorithm in algorithms}

        def work(algorithm):
            study, stages = broken[algorithm], set()
            while results := evaluate(study):
                stage = (study.optimizer().phase, len(acknowledged[algorithm]) > BUDGET // 2)
                cut = 0 if stage in stages else 2
                if cut:
                    stages.add(stage)
                    study.tell_many(results[:cut])
                    yield  # in mid-generation, with some results in and some out
                study.tell_many(results[cut:])
                acknowledged[algorithm] |= {result.id: result.value for result in results}

        workers, kills = [work(algorithm) for algorithm in algorithms], 0
        while workers := [worker for worker in workers if next(worker, "end") != "end"]:
            server.restart()
            kills += 1
        assert kills >= 3

        server.options["fresh"] = True  # The calm studies get another seed for hashes.
        server.restart()
        for algorithm, study in broken.items():
            calm = create(client, f"calm-{algorithm}", algorithm)
            while results := evaluate(calm):
                calm.tell_many(results)
            assert history(study) == history(calm), algorithm
            stored = {t.id: "nan" if t.value is None else repr(t.value) for t in study.trials()}
            assert stored == {id_: repr(value) for id_, value in acknowledged[algorithm].items()}
            assert len(stored) == BUDGET


TRADE_OFF = [Output("value", direction="minimize"), Output("a", direction="maximize")]


def test_front_and_noise_go_on_bit_for_bit_through_kills_and_rebuilds(database):
    kinds = {"front": {"outputs": TRADE_OFF}, "noise": {"noisy": True}}

    def run(client, name, interrupt):
        studies = [
            client.create_study(name + kind, PARAMETERS, budget=60, seed=7, **fields)
            for kind, fields in kinds.items()
        ]
        for turn in range(20):
            asked = [(study, trial) for study in studies for trial in study.ask_many(3).trials]
            if turn in (9, 18):  # The second falls among the repeats.
                for study in studies * (turn == 9):
                    study.update(parameters=[Float("a", -5, 6), *PARAMETERS[1:]])
                interrupt()
            for study, trial in asked:
                value = sphere(trial.params) + random.Random(trial.seed or 0).random()
                fields = (
                    {"value": value}
                    if trial.seed
                    else {"outputs": {"value": value, "a": trial.params["a"]}}
                )
                study.tell(trial, **fields)
        assert [study.info().state for study in studies] == ["finished"] * 2
        return [(history(s), [t.number for t in s.front()], s.info().estimate) for s in studies]

    with Server(database) as server, Client(server.url) as client:
        assert run(client, "broken", server.restart) == run(client, "calm", lambda: None)


def test_kills_at_random_moments_go_unnoticed_by_the_caller(database):
    with Server(database) as server, Client(server.url) as client, ThreadPoolExecutor() as pool:
        calm, broken = create(client, "calm", "clshade"), create(client, "broken", "clshade")
        calm.optimize(objective)
        calls, may_finish = [], threading.Event()

        def work():
            while trial := broken.ask():
                calls.append(trial.number)
                if trial.number == BUDGET - 1:
                    may_finish.wait()
                broken.tell(trial, objective(trial.params))

        working, rng = pool.submit(work), random.Random(0)
        try:
            for mark in (10, 60, 120):
                eventually(lambda mark=mark: len(calls) > mark)
                time.sleep(rng.random() / 100)
                server.restart()
        finally:
            may_finish.set()
        working.result()
        assert calls == list(range(BUDGET))  # none was evaluated twice
        assert history(broken) == history(calm)


@every_algorithm
def test_lockstep_gives_1_and_16_workers_the_same_trials(shared_server, kind, name, algorithm):
    def uneven(params):
        time.sleep(random.random() / 200)
        return objective(params)

    with Client(shared_server(kind).url) as client:
        settings = {"algorithm": algorithm, "seed": 7, "lockstep": True, "budget": 80}
        start = [dict.fromkeys("abcd", 0.5)]
        one, many = (
            client.create_study(name + n, PARAMETERS, start=start, **settings) for n in "ab"
        )
        one.optimize(objective)
        many.optimize(uneven, jobs=16)
        assert history(one) == history(many)


def test_budget_is_exact_under_concurrent_asks_and_a_restart(database):
    with Server(database) as server, ThreadPoolExecutor(16) as pool:
        study = Api(server.url).create(budget=10, options={"population": 30})
        numbers = [t["number"] for trials in pool.map(study.ask, [1] * 16) for t in trials]
        assert sorted(numbers) == list(range(10))
        server.restart()
        assert study.ask() == []
        assert len(study.trials()) == 10


def test_postgresql_may_restart_during_an_evaluation():
    with Postgres(fsync=False) as postgres, Server(postgres.new_database()) as server:
        study = Api(server.url).create()
        (trial,) = study.ask()
        postgres.stop()
        body = {"results": [{"id": trial["id"], "value": 1}]}
        refused = study.api.send("POST", f"{study.path}/tell", body)
        assert (refused.status_code, refused.headers["Retry-After"]) == (503, "1")
        assert study.api.send("GET", "/readyz").status_code == 503
        assert study.api.send("GET", "/healthz").status_code == 200
        postgres.start()
        assert study.tell(trial, value=1) == "recorded"
        assert study.get()["counts"]["complete"] == 1
