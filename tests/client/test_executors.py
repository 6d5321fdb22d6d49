import os
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import distributed
import pytest

from evotell_client import Float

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
