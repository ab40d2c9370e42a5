"""QuantileSVAR's cumulative responses, external instruments and bootstraps."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOUNDS, QUICK, linear_program
from statsmodels.tsa.api import VAR

import bayesqlp as bq

SLOPES = np.array([[0.5, -0.3], [0.2, 0.4]])
IMPACT = np.array([[1.0, -0.7], [0.5, 1.0]])  # no order identifies it
TRUTH = np.array([np.linalg.matrix_power(SLOPES, h) @ IMPACT[:, 1] for h in range(4)]).T


def simultaneous(periods, noise=1.0):
    rng = np.random.default_rng(4)
    shocks = rng.standard_normal((periods, 2))
    values = shocks @ IMPACT.T
    for t in range(1, periods):
        values[t] += SLOPES @ values[t - 1]
    return pd.DataFrame(values, columns=["y", "x"]).assign(z=shocks[:, 1] + noise * rng.standard_normal(periods))


def svar(data, **options):
    return bq.QuantileSVAR(data, **{"variables": ["y", "x"], "shock": "x", "lags": 1, "horizon": 3} | options)


def grid(result, column="estimate", **options):
    return result.irf(**options)[column].to_numpy().reshape(2, 3, -1)


def widths(result, **options):
    return grid(result, "upper", **options) - grid(result, "lower", **options)


@pytest.mark.parametrize("outcome", ["level", "cumulative"])
def test_an_instrument_finds_the_shock_that_no_order_does(outcome):
    data = simultaneous(4000)
    data.loc[:999, "z"] = np.nan
    truth = TRUTH.cumsum(axis=1) if outcome == "cumulative" else TRUTH
    model = svar(data, instrument="z", outcome=outcome)
    for result in (model.fit(), model.sample(**QUICK)):
        for kind in ("mean", "qirf1", "qirf2"):
            error = np.abs(grid(result, kind=kind) - truth[:, None])
            assert np.all(error <= widths(result, kind=kind) + 1e-9) and error.max() < 0.25
    assert grid(svar(data).fit())[0, 0, 0] == 0


def test_the_impact_is_the_ratio_of_covariances_whatever_the_order():
    data = simultaneous(300)
    errors = VAR(data[["y", "x"]].to_numpy()).fit(1).resid
    covariances = errors.T @ data["z"][1:].to_numpy()
    estimate = svar(data, instrument="z").fit()
    assert grid(estimate)[0, 0, 0] == pytest.approx(covariances[0] / covariances[1])
    reordered = svar(data, instrument="z", variables=["x", "y"], response=["y", "x"]).fit()
    np.testing.assert_allclose(reordered.irf()[BOUNDS], estimate.irf()[BOUNDS], atol=1e-6)
    assert estimate.first_stage()["f_statistic"] > 50


def test_the_first_stage_ignores_what_the_lags_foresee_of_the_instrument():
    data = simultaneous(300)
    plain, foreseen = (svar(data.assign(z=data["z"] + k * data["x"].shift()), instrument="z").fit() for k in (0, 5))
    assert foreseen.first_stage() == pytest.approx(plain.first_stage())


def test_a_weak_or_absent_instrument_is_named():
    with pytest.warns(bq.CoverageWarning, match="weak"):
        svar(simultaneous(200, noise=20), instrument="z").fit()
    data = simultaneous(200)
    with pytest.raises(bq.DataError, match="rows have the instrument"):
        svar(data.assign(z=data["z"][:10]), instrument="z")
    with pytest.raises(bq.DataError, match="collinear"):
        svar(data.assign(z=data["y"].shift()), instrument="z")


def test_cumulative_qirf1_is_the_quantile_regression_of_the_sum_and_qirf2_a_sum_of_responses():
    data = bq.simulate.heteroskedastic_svar().sample(300, seed=1)
    level = svar(data).fit()
    summed = svar(data, outcome={"y": "cumulative"}).fit()
    np.testing.assert_allclose(grid(summed), [grid(level)[0].cumsum(axis=1), grid(level)[1]], atol=1e-8)
    sums = data["y"].rolling(4).sum().shift(-3)[:-3].to_numpy()
    design = np.column_stack([np.ones(297), data[["y", "x"]][:-3]])
    _, slopes = linear_program(design, sums, 0.1, 0.9)
    assert grid(summed, kind="qirf1")[0, 0, 3] == pytest.approx(slopes[2], abs=1e-6)
    with pytest.raises(bq.SpecificationError, match="cannot show cumulative"):
        summed.plot_fan()


@pytest.mark.parametrize("bands", ["block_bootstrap", "weighted_bootstrap"])
def test_bootstraps_agree_with_the_closed_form_where_both_hold(bands):
    model = svar(simultaneous(1000), instrument="z", outcome="cumulative")
    closed = model.fit()
    options = {"bands": bands, "replications": 200, "seed": 1}
    resampled = model.fit(**options, n_jobs=1)
    for kind in ("mean", "qirf1", "qirf2"):
        np.testing.assert_allclose(grid(resampled, kind=kind), grid(closed, kind=kind))
        np.testing.assert_allclose(widths(resampled, kind=kind), widths(closed, kind=kind), rtol=0.35, atol=1e-9)
    assert resampled.irf().equals(model.fit(**options, n_jobs=2).irf())
    with pytest.raises(bq.SpecificationError, match="bootstraps are for"):
        svar(simultaneous(200), criterion="gmm").fit(bands=bands)
