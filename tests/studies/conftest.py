from contextlib import closing
from functools import partial

import pytest

from evotell.store.migrate import open_database
from tests.studies.local import LocalStudy


@pytest.fixture(scope="session")
def local_database(new_database):
    with closing(open_database(new_database("sqlite"))) as database:
        yield database


@pytest.fixture
def create(local_database):
    """For rules to which the kind of database makes no difference."""
    return partial(LocalStudy, local_database)
