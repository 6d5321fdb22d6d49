import numpy as np
import pytest

from evotell.models.importance import importance

RNG = np.random.default_rng(0)
POINTS, NO_CHOICES = RNG.random((100, 4)), np.zeros(4, bool)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_shares_are_those_of_the_variance(unit):
    found = importance(POINTS, unit * (2 * POINTS[:, 0] + POINTS[:, 2]), NO_CHOICES)
    assert found.shares == pytest.approx([0.8, 0, 0.2, 0], abs=0.05)
    assert found.explained > 0.99


@pytest.mark.parametrize("values", [RNG.normal(size=100), np.ones(100)], ids=["noise", "constant"])
def test_nothing_is_explained_where_there_is_nothing_to_learn(values):
    assert importance(POINTS, values, NO_CHOICES).explained < 0.2
