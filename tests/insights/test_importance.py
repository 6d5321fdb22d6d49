import numpy as np
import pytest

from evotell.insights.importance import importance
from tests.searches.driving import domain_of

RNG = np.random.default_rng(0)
POINTS, CUBE = RNG.random((100, 4)), domain_of(4)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_shares_are_those_of_the_variance(unit):
    found = importance(CUBE, POINTS, unit * (2 * POINTS[:, 0] + POINTS[:, 2]))
    assert found.shares == pytest.approx([0.8, 0, 0.2, 0], abs=0.05)
    assert found.explained > 0.99


@pytest.mark.parametrize("values", [RNG.normal(size=100), np.ones(100)], ids=["noise", "constant"])
def test_nothing_is_explained_where_there_is_nothing_to_learn(values):
    assert importance(CUBE, POINTS, values).explained < 0.2


def test_choice_matters_even_if_only_its_last_values_differ():
    domain = domain_of(2, levels=[0, 16], choices=[1])
    points = domain.snap(POINTS[:, :2])
    found = importance(domain, points, 1.0 * (domain.level_at(points)[:, 1] == 14))
    assert found.shares == pytest.approx([0, 1], abs=0.05)
