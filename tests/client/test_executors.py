import itertools
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import distributed
import pytest

from evotell_client import Float, SetupError
from tests.servers import eventually

X = [Float("x", 0, 1)]


def where(params):
    time.sleep(0.05)
    return {"value": params["x"], "pid": os.getpid()}


def die_once(marker, params):
    if params["x"] == 0.5 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), 9)
    return where(params)


def test_executor_is_kept_full(client, name):
    together = threading.Barrier(5, timeout=20)
    study = client.create_study(name, X, budget=20, workers=5, algorithm="shade")
    with ThreadPoolExecutor(5) as pool:
        study.optimize(lambda _: together.wait(), executor=pool)
    assert study.info().counts.complete == 20


def test_process_pool_works_and_its_own_troubles_fail_no_trial(client, name, tmp_path):
    study = client.create_study(name, X, budget=12, start=[{"x": 0.5}], lease_seconds=1)
    dying = partial(die_once, tmp_path / "died")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        with pytest.raises(Exception, match=r"pickle|local object"):
            study.optimize(lambda _: 1, executor=pool)
        with pytest.raises(BrokenExecutor):
            study.optimize(dying, executor=pool)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        study.optimize(dying, executor=pool)
    assert study.info().counts.complete == 12
    assert study.trials()[0].attempts == 2  # so a point that always kills the pool ends as lost
    assert os.getpid() not in {trial.metrics["pid"] for trial in study.trials()}


def test_dask_worker_may_be_killed_in_mid_run(client, name, tmp_path):
    study = client.create_study(name, X, budget=20, start=[{"x": i / 10} for i in range(6)])
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as dask:
        study.optimize(partial(die_once, tmp_path / "died"), executor=dask.get_executor())
    assert (tmp_path / "died").exists()
    assert study.info().counts.complete == 20
    assert len({trial.metrics["pid"] for trial in study.trials()}) >= 2


def test_executor_that_is_shut_down_raises_and_fails_no_trial(client, name):
    study, pool = client.create_study(name, X, budget=80), ThreadPoolExecutor(2)
    calls = itertools.count()

    def objective(params):
        if next(calls) == 8:
            pool.shutdown(wait=False)
        return params["x"]

    with pytest.raises(SetupError, match="the executor has stopped working"):
        study.optimize(objective, executor=pool)
    assert_given_back(study)


def test_death_of_dasks_scheduler_raises_and_fails_no_trial(client, name, tmp_path):
    study, address = client.create_study(name, X, budget=80), tmp_path / "scheduler.json"
    dask = [sys.executable, "-m", "dask"]
    flags = ["--scheduler-file", address, "--host", "127.0.0.1", "--no-dashboard"]
    flags += ["--dashboard-address", "127.0.0.1:0"]
    scheduler = subprocess.Popen([*dask, "scheduler", "--port", "0", *flags])
    worker = subprocess.Popen([*dask, "worker", "--no-nanny", "--nthreads", "2", *flags])
    try:
        eventually(address.exists)
        with distributed.Client(scheduler_file=address, timeout=3) as cluster:
            cluster.wait_for_workers(1)
            killer = lambda: eventually(lambda: study.info().done >= 8) and scheduler.kill()  # noqa: E731
            threading.Thread(target=killer).start()
            with pytest.raises(SetupError, match="the executor has stopped working"):
                study.optimize(lambda p: time.sleep(0.1) or p["x"], executor=cluster.get_executor())
    finally:
        for process in (scheduler, worker):
            process.kill()
            process.wait()
    assert_given_back(study)


def assert_given_back(study):
    counts = study.info().counts
    assert (counts.failed, counts.complete >= 8) == (0, True)
    assert not any(trial.lease_expires_at for trial in study.trials())
