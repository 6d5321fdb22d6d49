"""What a fit says of errors that are not independent, of outliers, and of other basins."""

import numpy as np
import pytest
from scipy import optimize, signal, stats

from evotell.insights.fit import fit_of
from evotell_client import Float, Output

TIMES = np.linspace(0, 4, 200)
DESIGN = np.column_stack([np.ones(200), TIMES])
TRUTH = 1 + 2 * TIMES
SHOCKS = np.random.default_rng(3).standard_normal(200)


def fitted(create, measured, at=TIMES, parameters=None, budget=16, model=None, **keys):
    """A straight line, which is simulated at other places and runs on to 6."""
    outputs = [Output("y", measured=measured, at=at, **keys), Output("twice")]
    parameters = parameters or [Float("a", -5, 5), Float("b", 0, 5)]
    study = create(parameters=parameters, outputs=outputs, budget=budget)
    steps, model = np.linspace(0, 6, 7), model or (lambda p: p["a"] + p["b"] * steps)
    study.run(lambda p: {"y": {"at": steps, "values": model(p)}, "twice": 2 * model(p)})
    with study.studies.reading(study.name) as stored:
        return fit_of(stored)


def half_widths(fit):
    return [(p.high - p.low) / 2 for p in fit.parameters]


def test_band_of_a_line_is_the_textbooks_also_past_the_data_and_for_a_recorded_series(create):
    fit = fitted(create, TRUTH + 0.1 * SHOCKS)
    band, twice = fit.bands
    rows = np.column_stack([np.ones(len(band.at)), band.at])
    variances = np.sum(rows @ np.linalg.inv(DESIGN.T @ DESIGN) * rows, axis=1) * fit.misfit / 198
    half = stats.t.ppf(0.975, 198) * np.sqrt(variances)
    assert np.subtract(band.high, band.value) == pytest.approx(half, rel=1e-3)
    assert (band.at[-1], twice.at, fit.note) == (6, [1, 2, 3, 4, 5, 6, 7], None)
    assert twice.value[-1] - twice.low[-1] == pytest.approx(2 * half[-1], rel=1e-3)


def test_recorded_curve_with_several_numbers_at_each_place_gets_a_band_by_row(create):
    outputs = [Output("y", measured=[1, 2.1, 2.9]), Output("z")]
    study = create(parameters=[Float("a", 0, 3)], outputs=outputs, budget=8)
    study.run(
        lambda p: {
            "y": [p["a"] * n for n in (1, 2, 3)],
            "z": {"at": [1, 1, 2, 2], "values": [p["a"] * n for n in (1, 2, 3, 4)]},
        }
    )
    with study.studies.reading(study.name) as stored:
        band = fit_of(stored).bands[1]
    assert (band.at, band.low[3] < 4 < band.high[3]) == ([1, 2, 3, 4], True)


def test_correlated_errors_widen_the_intervals_as_their_true_covariance_does_in_any_order(create):
    measured = TRUTH + 0.06 * signal.lfilter([1], [1, -0.8], SHOCKS)
    order, inverse = np.random.default_rng(0).permutation(200), np.linalg.pinv(DESIGN)
    fit, shuffled = fitted(create, measured), fitted(create, measured[order], TIMES[order])
    covariance = 0.01 * 0.8 ** np.abs(np.subtract.outer(*[np.arange(200)] * 2))
    true = 1.96 * np.sqrt(np.diag(inverse @ covariance @ inverse.T))
    assert half_widths(fit) == pytest.approx(1.15 * true, rel=0.3)
    assert half_widths(shuffled) == pytest.approx(half_widths(fit), rel=1e-3)
    assert 'the residuals of "y" are correlated' in fit.note


@pytest.mark.parametrize(
    "at",
    [np.arange(9000.0), np.geomspace(10, 1e7, 300), [f"node {n}" for n in range(300)]],
    ids=["long", "over decades", "labels"],
)
def test_correlation_between_neighbours_is_found_however_the_series_is_placed(create, at):
    line, rng = np.linspace(0, 1, len(at)), np.random.default_rng(1)
    errors = signal.lfilter([0.1], [1, -0.6], rng.standard_normal(len(at)))
    outputs = [Output("y", measured=1 + 2 * line + errors, at=at)]
    study = create(parameters=[Float("a", 0, 3), Float("b", 0, 5)], outputs=outputs, budget=10)
    study.run(lambda p: {"y": p["a"] + p["b"] * line})
    with study.studies.reading(study.name) as stored:
        fit = fit_of(stored)
    true = 1.96 * 2 * fit.parameters[1].standard_error  # The factor is √((1 + 0.6) / (1 - 0.6)).
    assert half_widths(fit)[1] == pytest.approx(true, rel=0.25)
    assert 'the residuals of "y" are correlated' in fit.note


def test_spread_that_grows_with_the_value_widens_the_slopes_interval(create):
    fit = fitted(create, TRUTH + 0.01 * TRUTH**2 * SHOCKS)
    assert half_widths(fit)[1] > 2.05 * fit.parameters[1].standard_error
    assert "grows with the value" in fit.note


def test_replicates_that_share_their_error_count_as_one(create):
    measured = (TRUTH + 0.1 * SHOCKS)[::5]
    once, thrice = (fitted(create, np.tile(measured, n), np.tile(TIMES[::5], n)) for n in (1, 3))
    assert half_widths(thrice) == pytest.approx(half_widths(once), rel=0.01)


def test_censored_measurements_give_the_interval_of_the_likelihood(create):
    measured = TRUTH + 0.5 * SHOCKS
    is_below = measured < 3

    def cost(line):
        logs = (
            stats.norm.logcdf(3, DESIGN @ line, 0.5),
            stats.norm.logpdf(measured, DESIGN @ line, 0.5),
        )
        return -np.where(is_below, *logs).sum()

    fit = fitted(create, ["<3" if y < 3 else y for y in measured], budget=30, sigma=0.5)
    middles = [(p.low + p.high) / 2 for p in fit.parameters]
    assert middles == pytest.approx(optimize.minimize(cost, [1, 2]).x, abs=2e-3)


def test_outliers_are_named_though_one_could_hide_the_other(create):
    measured = TRUTH + 0.1 * SHOCKS + 1.5 * np.isin(np.arange(200), [0, 100])
    fit = fitted(create, measured)
    assert sorted(outlier.at for outlier in fit.outliers) == [0, TIMES[100]]
    assert '2 measurements are outliers, and pull the fit: "y" at ' in fit.note


def test_second_basin_that_fits_as_well_is_named(create):
    parameters = [Float("a", -3, 2.5), Float("b", 0, 5)]
    fit = fitted(
        create,
        TRUTH + 0.1 * SHOCKS,
        parameters=parameters,
        budget=70,
        model=lambda p: p["a"] ** 2 + p["b"] * np.linspace(0, 6, 7),
    )
    assert f"leave it out: trial {fit.other_basin} has" in fit.note
