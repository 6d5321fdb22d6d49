import numpy as np
import pytest

from evotell.models.taylor import Prior, Stencil, Taylor, likeliest_prior


def test_model_is_exact_for_a_quadratic_and_its_slopes_are_its_derivatives():
    rng = np.random.default_rng(0)
    steps, at = 0.01 * rng.standard_normal((25, 3)), np.array([0.004, -0.002, 0.007])

    def rises(s):
        return np.column_stack([s @ [1, -2, 0.5] + (s @ [1, 1, 3]) ** 2, s[:, 0]])

    known = rises(steps)
    known[::3, 1] = np.nan
    model = Taylor(steps, known, Prior())
    assert model.rises(at) == pytest.approx(rises(at[None])[0], rel=1e-4)
    differences = (model.rises(at + 1e-6 * np.eye(3)) - model.rises(at - 1e-6 * np.eye(3))) / 2e-6
    assert model.slopes(at) == pytest.approx(differences.T, abs=1e-6)


def test_slope_is_uncertain_only_where_no_point_lies():
    covariance = Stencil(np.array([[0.01, 0, 0], [0, -0.01, 0]]), Prior()).slope_covariance()
    assert np.diag(covariance) == pytest.approx([0, 0, 1], abs=1e-3)


def test_prior_gets_noise_only_for_rounded_outputs():
    steps = 0.01 * np.random.default_rng(0).standard_normal((30, 2))
    rises = steps @ [[1.0], [-2.0]]
    assert likeliest_prior(steps, rises, Prior()).noise == 0
    assert likeliest_prior(steps, rises.round(3), Prior()).noise > 0
