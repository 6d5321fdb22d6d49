import numpy as np

from evotell.models.sampling import far_apart, far_from, latin_hypercube

LINE = np.array([[0.0], [0.1], [0.5], [0.9], [1.0], [1.0]])


def test_latin_hypercube_has_one_point_in_each_part_of_each_axis():
    parts = np.floor(7 * latin_hypercube(7, 3, np.random.default_rng(0)))
    assert (np.sort(parts, axis=0) == np.arange(7)[:, None]).all()


def test_candidate_in_the_widest_gap_is_chosen():
    assert far_from(LINE[[0, 4]], LINE).tolist() == [0.5]


def test_rows_far_apart_come_farthest_first_and_leave_repeats_out():
    assert far_apart(LINE, 3).tolist() == [0, 4, 2]
    assert sorted(far_apart(LINE, 6)) == [0, 1, 2, 3, 4]


def test_row_with_a_large_weight_is_taken_early():
    assert far_apart(LINE, 2, weights=np.array([1, 20, 1, 1, 1, 1])).tolist() == [0, 1]
