from contextlib import closing

import pytest

from evotell.store.migrate import open_database
from evotell.studies import Studies, steering
from evotell.studies.errors import InvalidError
from evotell_client.protocol import EnqueueRequest, StudySpec, limits
from tests.wire import XY


def test_only_so_many_points_may_wait(database, monkeypatch):
    monkeypatch.setattr(limits, "ENQUEUED", 3)
    first, second = (EnqueueRequest(points=[{"x": x, "y": y} for y in (0, 1)]) for x in (0, 1))
    with closing(open_database(database)) as opened:
        studies = Studies(opened)
        studies.create(StudySpec(name="a", parameters=XY, budget=10))
        steering.enqueue(studies, "a", first)
        with pytest.raises(InvalidError, match="at most 3 may wait, and 2 are waiting already"):
            steering.enqueue(studies, "a", second)
        assert studies.info("a").enqueued == 2
