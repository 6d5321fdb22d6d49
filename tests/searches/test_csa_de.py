import math

import numpy as np
import pytest

from evotell.searches.papers.csa_de import cluster, compete, distances, non_uniform_mutation
from tests.searches.driving import make, scored


def arranged(points, values, labels, quotas, **options):
    """An optimizer that is about to search, with these clusters."""
    optimizer = make("csa-de", len(points[0]), 1000, population=len(points), **options)
    optimizer.points, optimizer.scores = np.array(points, float), scored(values)
    optimizer.labels, optimizer.quotas = np.array(labels), np.array(quotas)
    optimizer.phase, optimizer.mean_distance = "search", 0.2
    return optimizer


def test_distance_is_a_share_of_the_diagonal():
    assert distances(np.array([[0, 0], [1, 1], [0.3, 0.4]]))[:2] == pytest.approx([1, 0.5 / 2**0.5])


def test_clusters_merge_by_average_linkage_below_the_mean_distance():
    # On average 0.4 is 0.25 from {0.6, 0.7}, and that trio is 0.507 from the rest.
    points = np.array([[0.7], [0.0], [0.12], [0.4], [0.6]])
    labels, mean = cluster(points, 0.02)
    assert labels.tolist() == [0, 1, 1, 0, 0]
    assert mean == pytest.approx(0.376)
    assert not cluster(points, min_spread=0.5)[0].any()
    assert not cluster(np.zeros((4, 2)), min_spread=0)[0].any()


@pytest.mark.parametrize(
    ("centres", "quotas"),
    [
        ([1, 2, 3, 10], [10, 8, 2, 0]),  # h = 1/2, 1/3, 1/6 of 20; rounded up to 10, 8, 4; capped
        ([1, 9, 10], [20, 0, 0]),
        ([5, 5], [20, 0]),
    ],
)
def test_centres_better_than_their_mean_share_the_population(centres, quotas):
    assert compete(np.array(centres, float), 20).tolist() == quotas


def test_non_uniform_mutation_moves_a_share_of_the_way_to_a_bound():
    moved = non_uniform_mutation(np.full(2, 0.2), np.array([True, False]), np.full(2, 0.25), 0.5)
    assert moved == pytest.approx([0.2 + 0.5 * 0.8, 0.2 - 0.5 * 0.2])


def test_schedules_follow_equations_19_and_20():
    optimizer = make("csa-de", 10, 1000, cooling=0.9, cooling_steps=100)
    optimizer.used, optimizer.mean_distance = 500, 0.2
    assert optimizer.mutation_rate == pytest.approx(0.5 / 10 + 1 / 20)
    assert optimizer.de_chance == pytest.approx(0.99 * (1 - math.exp(-0.2 / (100 * 0.9**50))))


def test_children_blend_parents_of_two_clusters_with_one_share():
    points = np.repeat([[0.2], [0.2], [0.6], [0.6]], 2000, axis=1)
    optimizer = arranged(points, [1, 2, 3, 4], [0, 0, 1, 1], [2, 2])
    first, _, second, _ = optimizer.search_among(np.array([0, 1]))
    assert np.mean(np.isclose(first + second, 0.8)) > 0.99  # all but the mutated genes
    assert np.mean(first == 0.2) == pytest.approx(0.1, abs=0.03)
    assert np.mean(first == np.median(first)) == pytest.approx(0.9, abs=0.03)


def test_de_steps_from_the_centre_of_good_clusters_only():
    points, options = [[0.5], [0.6], [0.9], [1.0]], {"de_cr": 1, "de_rate": 1, "cooling": 0.5}
    optimizer = arranged(points, [1, 2, 8, 9], [0, 0, 1, 1], [2, 2], **options)
    optimizer.used = 900
    trials = optimizer.search_inside(np.array([0, 1] * 20))
    assert len(trials) == 20
    assert set(trials.round(9).ravel()) == {0.46, 0.54}
    assert set(optimizer.targets) == {0, 1}


def test_selection_drops_losers_and_fills_a_short_cluster_from_its_centre():
    optimizer = arranged(np.full((4, 50), 0.5), [5, 6, 7, 8], [0, 1, 2, 3], [2] * 4)
    optimizer.targets = np.array([3, 3])
    points = np.repeat([[0.0], [0.5], [0.5], [0.5], [0.01], [0.02]], 50, axis=1)
    assert optimizer.observe_search(points, scored([1, 9, 9, 9, 3, 2])) == "fill"
    assert optimizer.scores[:, 1].tolist() == [1, 2]  # the better DE trial took its target's place
    fill = optimizer.propose_fill()
    assert len(fill) == 2
    assert all(1 <= np.count_nonzero(point) < 8 for point in fill)
