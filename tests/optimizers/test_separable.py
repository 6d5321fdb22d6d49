import itertools

import numpy as np
import pytest

from evotell.optimizers.auto.profile import Profile, easiest_split, parabolic_step
from evotell.optimizers.auto.separable import SeparableSearch
from evotell.optimizers.base import FOREIGN, Options, Problem
from tests.optimizers.driving import drive, evaluated, make, reloaded, results_of, scored
from tests.optimizers.test_auto import rastrigin
from tests.optimizers.test_cma_es import evaluations_to


def shifted_rastrigin(x):
    return rastrigin(x - np.linspace(0.013, 0.57, x.shape[1]))


def searched(objective, dimension, workers=1):
    """All points that the search asks for, from the centre to its end."""
    search = SeparableSearch(Problem(dimension, 10**6, 1), Options())
    points = np.full((1, dimension), 0.5)
    search.observe(results_of([FOREIGN], points, scored(objective(points))))
    while not search.is_done:
        batch = search.propose(workers)
        search.observe(evaluated(batch, objective))
        points = np.vstack([points, batch.points])
    return points[1:]


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_auto_finds_the_lowest_of_many_minima_if_the_parameters_act_alone(unit):
    optimizer = make("auto", 8, 2000)
    assert evaluations_to(1e-9 * unit, optimizer, lambda x: unit * shifted_rastrigin(x)) < 1200


def test_parameters_that_all_interact_cost_three_points():
    assert len(searched(lambda x: np.sqrt(shifted_rastrigin(x)), 8)) == 3


@pytest.mark.parametrize(("first", "second"), list(itertools.combinations(range(5), 2)))
def test_any_one_pair_that_interacts_ends_the_search_within_its_tests(first, second):
    assert len(searched(lambda x: x.sum(axis=1) + x[:, first] * x[:, second], 5)) <= 7


def test_flat_function_passes_no_test():
    assert len(searched(lambda x: np.ones(len(x)), 4)) == 3


def test_spare_workers_get_different_points_and_reach_the_same_minimum():
    points = searched(shifted_rastrigin, 4, workers=16)
    assert len(np.unique(points[:-1], axis=0)) == len(points) - 1
    assert shifted_rastrigin(points[-1:]) < 1e-9


def test_failing_region_is_left_alone():
    def failing(x):
        return np.where(x[:, 0] > 0.99, np.nan, shifted_rastrigin(x))

    points = searched(failing, 4)
    assert failing(points[-1:]) < 1e-9
    assert np.isnan(failing(points)).sum() <= 3


def test_search_resumes_exactly_with_probes_out():
    def run(**how):
        optimizer = make("auto", 6, 400, problem={"workers": 20})
        return drive(optimizer, shifted_rastrigin, **how)

    optimizer, results = run(between=reloaded)
    assert optimizer.local.separable.profiles
    assert np.array_equal(results.points, run()[1].points)


def test_parabolic_step_goes_to_the_vertex_unless_the_bracket_is_lopsided():
    def step(*places):
        heights = (np.array(places) - 0.45) ** 2
        return parabolic_step(np.array(places), heights - heights.min(), 0)

    assert step(0.2, 0.4, 0.7) == pytest.approx(0.45)
    assert step(0.39, 0.4, 0.65) == pytest.approx(0.45)
    assert step(0.39, 0.4, 0.89) == pytest.approx(0.47)
    assert step(0.5, 0.6, 0.7) is None


def test_wide_interval_with_low_ends_is_split_first():
    assert easiest_split(np.array([0, 0.1, 0.5, 1]), np.array([1, 1, 4, 16])) == 0.3


def test_running_place_is_not_proposed_again():
    assert Profile(0.5).next_place(np.array([0.0]), 0) == 1


@pytest.mark.parametrize("power", [1, 2, 3])
def test_minimum_that_is_found_is_not_probed_ever_more_closely(power):
    points = searched(lambda x: np.sum(np.abs(x - 0.6) ** power, axis=1), 3)
    for places in points.T:
        assert np.diff(np.unique(places)).min() > 1e-10
        assert np.sum(np.abs(np.unique(places) - 0.6) > 0.01) > 20
