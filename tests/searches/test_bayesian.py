"""The model of all trials finds what a local search cannot."""

import numpy as np
import pytest
from scipy.stats import norm

from evotell.searches.bayesian import search
from evotell.searches.bayesian.acquisition import log_expected_improvement
from evotell.searches.bayesian.search import BayesianSearch
from evotell.searches.results import FOREIGN
from evotell_client import Choice, Float, Output
from tests.searches.driving import drive, make, results_of, scored, sphere

SIZES = [40, 12, 24, 16, 30, 20]


def test_expected_improvement_is_right_and_never_vanishes():
    z = np.array([-5, -1, 0, 2, 50.0])
    expected = 2 * (norm.pdf(z) + z * norm.cdf(z))
    assert np.exp(log_expected_improvement(1 - 2 * z, np.full(5, 2), 1)) == pytest.approx(expected)
    far = log_expected_improvement(np.array([40, 1e3, 1e300]), np.ones(3), 0)
    assert np.isfinite(far).all()
    assert far[0] > far[1] > far[2]


def test_few_parameters_that_matter_are_found_among_many():
    _, results = drive(make("auto", 60, 40), lambda x: sphere(x[:, [7, 41]] ** 2))
    assert results.scores[:, 1].min() < 1e-4  # Random points leave 6e-3.


def test_pipes_in_series_get_the_cheapest_sizes_with_no_start(create):
    flows = np.linspace(1.6, 0.2, 8)

    def simulate(params):
        inches = np.array(list(params.values()), float)
        return {"cost": np.sum(inches**1.5), "loss": np.sum(flows**1.85 / (inches / 30) ** 4.87)}

    outputs = [Output("cost", direction="minimize"), Output("loss", max=3.5)]
    parameters = [Choice(f"pipe{i}", SIZES) for i in range(8)]
    best = create(parameters=parameters, outputs=outputs, budget=70).run(simulate).best
    grid = np.stack(np.meshgrid(*[[40.0, 30, 24, 20, 16]] * 8), axis=-1).reshape(-1, 8)
    allowed = grid[(grid / 30) ** -4.87 @ flows**1.85 <= 3.5]
    assert best.feasible
    assert best.value <= 1.02 * np.sum(allowed**1.5, axis=1).min()


def test_numeric_codes_are_searched_well_although_their_order_means_nothing(create):
    prices = np.random.default_rng(0).random((4, 8))
    parameters = [Choice(f"part{i}", list(range(8))) for i in range(4)]
    study = create(parameters=parameters, budget=50)  # of 4,096 points
    best = study.run(lambda params: prices[range(4), list(params.values())].sum()).best
    assert best.value == pytest.approx(prices.min(axis=1).sum())


def test_workers_get_points_that_lie_apart():
    optimizer, _ = drive(make(BayesianSearch, 2), lambda x: np.sin(9 * x).sum(axis=1), 12)
    points = np.vstack([optimizer.propose(4).points, optimizer.propose(4).points])
    gaps = np.linalg.norm(points[:, None] - points, axis=2) + np.eye(8)
    assert np.median(gaps.min(axis=1)) > 0.02


def test_region_that_fails_is_avoided():
    def objective(x):
        return np.where(x[:, 0] > 0.55, np.nan, sphere(x) + 0.1 * np.sin(20 * x[:, 1]))

    _, results = drive(make(BayesianSearch, 3, 50), objective)
    assert np.mean(results.points[10:, 0] > 0.55) < 0.2  # Random points fail 45% of the time.


def test_model_holds_a_bounded_number_of_results_and_always_the_best():
    optimizer, points = make(BayesianSearch), np.random.default_rng(0).random((2500, 4))
    optimizer.observe(results_of([FOREIGN] * 2500, points, scored(sphere(points))))
    assert len(optimizer.results) <= search.MOST_RESULTS
    assert optimizer.results.scores[:, 1].min() == sphere(points).min()


def test_crowd_is_left_to_a_cheaper_search():
    optimizer, _ = drive(make("auto", 4, 5000), evaluations=5)
    assert len(optimizer.propose(500)) == 500
    assert optimizer.members["BayesianSearch"].used <= 5 + search.MOST_PENDING


def test_fit_leaves_a_wrong_basin(create):
    times = np.linspace(0, 10, 100)

    def simulate(params):
        return {
            "y": (params["height"] * np.exp(-(((times - params["place"]) / 0.3) ** 2))).tolist()
        }

    outputs = [Output("y", measured=simulate({"height": 3, "place": 8.7})["y"])]
    parameters = [Float("height", 0.5, 6), Float("place", 0, 10)]
    best = create(parameters=parameters, outputs=outputs, budget=70).run(simulate).best
    assert best.params == pytest.approx({"height": 3, "place": 8.7}, rel=1e-3)
