"""Non-crossing posteriors of series that are far from normal: bounded, tied, or nearly collinear."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
SHORT = QUICK | {"chains": 1, "draws": 100, "tune": 50}
TAUS = [0.01, 0.05, 0.5, 0.95]


def shares_below(result, name):
    quantiles = result.conditional_quantiles(TAUS).query("response == @name")["estimate"].to_numpy().reshape(-1, 4)
    return np.mean(result.data[name].to_numpy()[-len(quantiles) :, None] < quantiles, axis=0), quantiles


@pytest.mark.parametrize("seed", [0, 2, 5])
@pytest.mark.filterwarnings("ignore:The forecast leaves out")
def test_a_positive_skewed_series_keeps_its_lower_tail_near_zero(seed):
    rng = np.random.default_rng(seed)
    y = np.ones(500)
    for t in range(1, 500):
        y[t] = (0.4 + 0.6 * y[t - 1]) * rng.exponential()
    data = pd.DataFrame({"y": y, "x": rng.standard_normal(500)})
    shares, quantiles = shares_below(bq.SQVAR(data, variables=["y", "x"]).sample(**SHORT), "y")
    np.testing.assert_allclose(shares, TAUS, atol=0.03)
    assert np.median(quantiles[:, 0]) > -0.1 * y.std()
    projection = bq.QLP(data, response="y", shock="x", lags=1, horizon=1, noncrossing=True).sample(**SHORT)
    assert projection.forecast("all").quantiles([0.05])["estimate"].median() > -0.05


def test_trending_levels_with_several_lags_are_fitted_and_sampled():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(np.cumsum(np.cumsum(rng.standard_normal((400, 3)), axis=0), axis=0), columns=list("abc"))
    model = bq.SQVAR(data, variables=list("abc"), lags=3, knots=1, quantile_grid=10, penalty=0)
    for result in (model.fit(), model.sample(**SHORT)):
        np.testing.assert_allclose(shares_below(result, "a")[0], TAUS, atol=0.03)


def test_a_mostly_tied_series_is_sampled_with_warnings():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.random(400) < 0.3, "b": rng.standard_normal(400)}).astype(float)
    posterior = bq.SQVAR(data, variables=["a", "b"], lags=2).sample(**SHORT)
    assert any("tied" in each for each in posterior.warnings) and any(
        "do not fit" in each for each in posterior.warnings
    )
    np.testing.assert_allclose(shares_below(posterior, "b")[0], TAUS, atol=0.03)


@pytest.mark.filterwarnings("ignore:The forecast leaves out")
def test_a_forecast_whose_quantiles_meet_says_so():
    model = bq.QLP(bq.datasets.load("us_macro"), response="gdp_growth", shock="credit_spread", horizon=6, lags=2)
    with pytest.warns(bq.CoverageWarning, match="certainty is not real"):
        model.replace(noncrossing=True).fit().forecast("2009Q3")


def test_a_bound_may_be_infinite_but_not_absurd(tmp_path):
    data = {"y": np.random.default_rng(0).exponential(size=200)}
    bq.SQVAR(data, variables=["y"], penalty=0, bounds={"y": (0, np.inf)}).fit().save(tmp_path / "fit.nc")
    assert bq.load(tmp_path / "fit.nc").stored.values("bounds").ravel().tolist() == [0, data["y"].max()]
    with pytest.raises(bq.DataError, match="times its range"):
        bq.SQVAR(data, variables=["y"], bounds={"y": (0, 1e6)})


def test_too_few_knots_for_fat_tails_give_a_warning():
    model = bq.SQVAR({"y": np.random.default_rng(0).standard_t(2.5, 6000)}, variables=["y"], knots=1)
    assert any("Use more knots" in each for each in model.sample(**SHORT).warnings)
    assert not model.replace(knots=4).sample(**SHORT).warnings
