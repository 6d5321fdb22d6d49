import numpy as np

from evotell.searches.scores import better, merits, ranking
from tests.searches.driving import scored

BEST_FIRST = scored([-1, 3, 9, -50, np.nan], [0, 0, 0.1, 2, 0])


def test_feasible_then_less_violated_then_failed():
    assert ranking(BEST_FIRST[::-1]).tolist() == [4, 3, 2, 1, 0]
    assert better(BEST_FIRST[:-1], BEST_FIRST[1:]).all()
    assert not better(BEST_FIRST, BEST_FIRST).any()


def test_merits_keep_feasible_values_and_line_the_rest_up_behind():
    np.testing.assert_allclose(merits(BEST_FIRST), [-1, 3, 3 + 4 / 3, 3 + 8 / 3, 7])
