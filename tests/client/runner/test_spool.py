import math

from evotell_client import Float, Output, Result
from evotell_client.runner.spool import Spool


def test_nan_still_fails_its_trial_after_it_has_waited_on_disk(client, name, tmp_path):
    outputs = [Output("y", direction="minimize"), Output("z", max=1)]
    study = client.create_study(name, [Float("x", 0, 1)], budget=2, outputs=outputs)
    spool = Spool(tmp_path, study.info())
    spool.keep(Result(id=study.ask().id, outputs={"y": math.nan, "z": 5}))
    spool.keep(Result(id=study.ask().id, outputs={"y": None, "z": 5}))
    spool.catch_up(study)
    assert [trial.state for trial in study.trials()] == ["failed", "complete"]
