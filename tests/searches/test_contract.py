"""What every registered optimizer must do."""

import sys

import numpy as np
import pytest

from evotell.searches import ALGORITHMS
from evotell.searches.results import FOREIGN
from tests.searches.driving import drive, evaluated, make, reloaded, results_of, scored, sphere

pytestmark = pytest.mark.parametrize("algorithm", ALGORITHMS)


def best_value(results):
    return results.best(1).scores[0, 1]


def test_it_beats_random_search_by_far(algorithm):
    _, results = drive(make(algorithm, budget=2000))
    assert best_value(results) < 1e-4  # random search gets about 1e-2
    assert len(set(results.tags)) == len(results)


def test_it_stays_in_bounds_when_the_optimum_is_a_corner(algorithm):
    _, results = drive(make(algorithm, budget=2000), lambda x: x @ [1, -1, 1, -1])
    assert best_value(results) < -1.95


def test_the_seed_decides_the_points(algorithm):
    first, same, other = (drive(make(algorithm, budget=200, seed=s))[1].points for s in (1, 1, 2))
    assert np.array_equal(first, same)
    assert not np.array_equal(first[:100], other[:100])


def test_saving_and_loading_at_every_step_changes_nothing(algorithm):
    _, unbroken = drive(make(algorithm))
    _, resumed = drive(make(algorithm), between=reloaded)
    assert unbroken.points.tobytes() == resumed.points.tobytes()


def test_looking_inside_changes_nothing(algorithm):
    def look(optimizer):
        inside = optimizer.inside()
        assert len(inside.points) == len(inside.scores)
        return optimizer

    _, watched = drive(look(make(algorithm, budget=300)), between=look)
    assert np.array_equal(watched.points, drive(make(algorithm, budget=300))[1].points)


HUGE = sys.float_info.max
AWKWARD = {
    "constant": lambda x: np.full(len(x), 7.0),
    "zero": lambda x: np.zeros(len(x)),
    "all fail": lambda x: np.full(len(x), np.nan),
    "half fail": lambda x: np.where(x[:, 0] > 0.5, np.nan, sphere(x)),
    "huge": lambda x: np.where(x[:, 0] > 0.5, HUGE, -HUGE) * x[:, 1],
    "tiny": lambda x: 5e-324 * np.round(4 * x[:, 0]),
    "infeasible": lambda x: scored(sphere(x), HUGE / 2 * x[:, 0]),
}


@pytest.mark.parametrize("objective", AWKWARD)
def test_awkward_values_leave_the_state_finite(algorithm, objective):
    _, results = drive(make(algorithm, budget=400), AWKWARD[objective], between=reloaded)
    assert len(results) >= 400


def test_feasible_beats_infeasible(algorithm):
    def objective(x):
        return scored(sphere(x), np.maximum(0.6 - x[:, 0], 0))

    best = drive(make(algorithm, budget=2000), objective)[1].best(1)
    assert best.scores[0, 0] == 0
    assert best.scores[0, 1] < 0.09 * 1.1


def test_discrete_axes_are_searched_too(algorithm):
    def objective(x):
        return sphere(np.column_stack([np.floor(x[:, :2] * 4.999) * 0.1, x[:, 2:]]))

    optimizer = make(algorithm, budget=1500, problem={"levels": [5, 5, 0, 0], "choices": [1]})
    assert best_value(drive(optimizer, objective)[1]) < 0.005


def test_one_dimension_is_enough(algorithm):
    assert best_value(drive(make(algorithm, dimension=1, budget=300))[1]) < 1e-5


@pytest.mark.parametrize("budget", [1, 2, 5, 11])
def test_a_tiny_budget_works_even_when_it_is_overrun(algorithm, budget):
    assert len(drive(make(algorithm, budget=budget), evaluations=60, between=reloaded)[1]) >= 60


def test_an_extended_budget_is_put_to_use(algorithm):
    def quartic(x):  # which no model solves in 30 evaluations
        return sphere(x) ** 2

    optimizer, before = drive(make(algorithm, budget=30), quartic)
    optimizer.set_budget(2500)
    _, after = drive(optimizer, quartic, evaluations=2500 - len(before))
    assert best_value(after) < min(best_value(before), 1e-6)


@pytest.mark.parametrize("steps", [0, 1, 4])
def test_a_foreign_result_is_taken_in(algorithm, steps):
    optimizer = make(algorithm)
    for _ in range(steps):
        optimizer, _ = drive(optimizer, evaluations=1)
    optimizer.observe(results_of(np.array([FOREIGN]), np.full((1, 4), 0.9), scored([-1.0])))
    optimizer, _ = drive(reloaded(optimizer), evaluations=150)
    assert optimizer.inside().scores[:, 1].min() == -1


def test_results_may_come_late_and_in_any_order(algorithm):
    if ALGORITHMS[algorithm].needs_lockstep:
        assert ALGORITHMS[algorithm].default_lockstep
        return
    rng = np.random.default_rng(0)
    optimizer = make(algorithm, budget=1500, problem={"lockstep": False})
    out, best = [], np.inf
    for step in range(500):
        while len(out) < 24:
            results = evaluated(optimizer.propose(24 - len(out)), sphere)
            out += [results[i : i + 1] for i in range(len(results))]
        for _ in range(3):
            result = out.pop(rng.integers(len(out)))
            best = min(best, best_value(result))
            optimizer.observe(result)
        if step % 25 == 0:
            optimizer = reloaded(optimizer)
    assert best < 1e-3
