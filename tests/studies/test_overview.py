from contextlib import closing
from itertools import accumulate
from types import SimpleNamespace

import numpy as np

from evotell.store.migrate import open_database
from evotell.studies import Studies, transfer
from evotell.studies.overview import SAMPLE, _pace, overview
from evotell_client.protocol import StudySpec
from tests.wire import XY


def test_thinning_keeps_every_improvement(database):
    values = (np.random.default_rng(0).random(5000) + np.linspace(1, 0, 5000)).tolist()
    with closing(open_database(database)) as opened:
        studies = Studies(opened)
        studies.create(StudySpec(name="a", parameters=XY, budget=1))
        rows = "x,y,value\n" + "".join(f"0,0,{value}\n" for value in values)
        transfer.import_csv(studies, "a", rows.encode(), None)
        with studies.reading("a") as study:
            view = overview(study)
    assert SAMPLE / 2 <= len(view.sample) <= SAMPLE + 1
    records = sorted(set(accumulate(values, min)), reverse=True)
    assert view.improvements == [(values.index(value), value) for value in records]


def test_pace_leaves_out_the_time_when_nothing_ran():
    spans = [(0, 10), (5, 20), (6, 7), (86_400, 86_420)]
    assert _pace([SimpleNamespace(started_at=a, finished_at=b) for a, b in spans]) == 4 / 40
