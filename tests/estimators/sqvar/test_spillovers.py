"""Connectedness at quantiles, against a direct computation, pure noise and Diebold and Yilmaz's table."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK
from hypothesis import given
from hypothesis import strategies as st

import bayesqlp as bq


def total(frame):
    return frame.query("measure == 'total'")["estimate"].to_numpy()


@pytest.fixture(scope="module")
def noise():
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((1000, 4)), columns=list("abcd"))
    return bq.SQVAR(data, variables=list(data)).sample(**QUICK)


@pytest.fixture(scope="module", params=[False, True])
def estimate(request):
    data = bq.datasets.load("us_macro")
    names = ["gdp_growth", "inflation", "bill_rate"]
    return bq.SQVAR(data, variables=names, lags=2, knots=1, penalty=0, region="data", recursive=request.param).fit()


def direct_shares(estimate, tau, horizon, centred, kind):
    """From coefficients() and the data alone."""
    data = estimate.data
    slopes = estimate.coefficients(quantiles=tau).pivot(index="response", columns="term", values="estimate")
    lags = pd.concat([data.shift(lag).add_suffix(f"(t-{lag})") for lag in (1, 2)], axis=1).assign(intercept=1.0)[2:]
    current = slopes.reindex(data.columns, columns=data.columns).fillna(0).to_numpy()
    reduced = np.linalg.solve(np.eye(3) - current, slopes.loc[data.columns, lags.columns])
    errors = data[2:].to_numpy() - lags.to_numpy() @ reduced.T
    covariance = np.cov(errors.T) if centred else errors.T @ errors
    impact = np.linalg.cholesky(covariance) if kind == "cholesky" else covariance / np.sqrt(np.diag(covariance))
    companion = np.vstack([reduced[:, :6], np.eye(3, 6)])
    squares = sum((np.linalg.matrix_power(companion, h)[:3, :3] @ impact) ** 2 for h in range(horizon))
    return 100 * squares / squares.sum(axis=1, keepdims=True)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
@given(st.floats(0.05, 0.95), st.integers(1, 12), st.booleans(), st.sampled_from(["generalized", "cholesky"]))
def test_shares_are_those_of_the_linear_var_at_that_quantile(estimate, tau, horizon, centred, kind):
    options = {"tau": tau, "kind": kind, "residuals": "centred" if centred else "uncentred"}
    shares = direct_shares(estimate, tau, horizon, centred, kind)
    found = estimate.variance_decomposition(horizon, **options)["estimate"]
    np.testing.assert_allclose(found, shares.ravel(), atol=1e-6)
    table = estimate.connectedness(horizon, **options)
    assert total(table) == pytest.approx(100 - np.trace(shares) / 3)
    net = estimate.net_spillovers(horizon, **options).groupby("source", sort=False)["estimate"].sum()
    np.testing.assert_allclose(net, shares.sum(axis=0) - 100, atol=1e-6)
    np.testing.assert_allclose(net, table.query("measure == 'net'")["estimate"], atol=1e-6)


def test_independent_series_are_not_connected_in_their_tails(noise):
    assert np.all(total(noise.connectedness(tau=[0.05, 0.5, 0.95])) < 5)


@pytest.mark.parametrize("method", ["fit", "sample"])
def test_a_short_sample_of_noise_warns_and_its_band_reaches_zero(noise, method):
    model = bq.SQVAR(noise.data[:200], variables=list("abcd"), lags=4, knots=1, penalty=0, region="data")
    result = model.fit() if method == "fit" else model.sample(**QUICK)
    with pytest.warns(bq.CoverageWarning, match=r"Estimation error adds .* at tau = 0.05"):
        table = result.connectedness(tau=[0.05, 0.5])
    assert np.all(total(table) > 3)
    if method == "sample":
        assert table.query("measure == 'total'")["lower"].max() < 1
        assert table["estimate"].between(table["lower"], table["upper"]).all()


def test_uncentred_residuals_connect_them_and_say_so(noise):
    with pytest.warns(bq.CoverageWarning, match="That part is no spillover"):
        table = noise.connectedness(tau=0.05, residuals="uncentred")
    correlation = 1.645**2 / (1 + 1.645**2)
    assert total(table) == pytest.approx(100 - 100 / (1 + 3 * correlation**2), abs=3)


def test_the_total_is_near_diebold_and_yilmazs(paper_data):
    data = paper_data("dy2012_volatility_daily")
    posterior = bq.SQVAR(data, variables=list(data), lags=4, knots=2, quantile_grid=16).sample(**QUICK)
    (row,) = posterior.connectedness().query("measure == 'total'").itertuples()
    assert row.lower < 12.59 < row.upper and row.upper - row.lower < 5


@pytest.mark.filterwarnings("ignore:Estimation error adds")
def test_the_figures_show_the_tables_numbers(estimate):
    net = estimate.net_spillovers(tau=0.5).query("estimate > 0")
    (axis,) = estimate.plot_network(tau=0.5).axes
    assert len(axis.patches) == 3
    assert {f"{value:.1f}" for value in net["estimate"]} <= {text.get_text() for text in axis.texts}
    line = estimate.plot_connectedness(tau=[0.4, 0.5], by="quantile").axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), total(estimate.connectedness(tau=[0.4, 0.5])))
