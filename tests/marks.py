"""Spare a long test its second database, where that would run no other SQL."""

import pytest

from evotell.searches import ALGORITHMS

one_database = pytest.mark.parametrize("kind", ["sqlite"])

# An algorithm's state is bytes to the database. The crash tests store each one's in both kinds.
every_algorithm = pytest.mark.parametrize(
    ("kind", "algorithm"), [*(("sqlite", name) for name in ALGORITHMS), ("postgresql", "crdpso")]
)
