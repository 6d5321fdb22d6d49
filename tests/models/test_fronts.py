import moocore
import numpy as np
import pytest

from evotell.models import fronts


def sphere(count, objectives, seed=0):
    points = np.abs(np.random.default_rng(seed).normal(size=(count, objectives)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_gain_is_the_difference_of_two_hypervolumes(objectives):
    front = sphere(30, objectives)
    before = moocore.hypervolume(front, 1.1)
    for point in sphere(20, objectives, seed=1) * np.linspace(0.7, 1.3, 20)[:, None]:
        after = moocore.hypervolume(np.vstack([front, point]), 1.1)
        assert fronts.gain(point, front) == pytest.approx(after - before, abs=1e-12)


def test_estimate_for_many_objectives_is_near_the_exact_hypervolume():
    front = sphere(60, 5)
    assert fronts.hypervolume(front) == pytest.approx(moocore.hypervolume(front, 1.1), rel=0.02)


def test_equal_rows_are_both_on_the_front_and_a_dominated_one_is_not():
    rows = np.array([[0.0, 1], [0, 1], [1, 0], [1, 1]])
    assert fronts.on_front(rows).tolist() == [True, True, True, False]


def test_nearest_to_the_ideal_does_not_depend_on_the_units():
    front = np.array([[0.0, 1], [0.3, 0.3], [1, 0]])
    assert fronts.nearest_to_ideal(front * [1e6, 1e-6]).tolist() == [1]
