"""Very many rows: the short cuts against the plain computations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import rho
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.stats.sandwich_covariance import S_hac_simple

import bayesqlp as bq
from bayesqlp._arrays import unexplained
from bayesqlp.errors import SolverError
from bayesqlp.inference.longrun import long_run_grams
from bayesqlp.solvers import preprocessing
from bayesqlp.solvers.basics import whitener
from bayesqlp.solvers.regressions import quantile_regressions

ROWS = 12_000


def problem(seed, kind):
    rng = np.random.default_rng(seed)
    x = rng.standard_cauchy((ROWS, 4)) if kind == "cauchy" else rng.standard_normal((ROWS, 4))
    y = x[:, 1] + (1 + np.abs(x[:, 2])) * rng.standard_t(2, ROWS)
    weights = np.ones(ROWS)
    if kind == "ties":
        x, y = np.round(x), np.round(y) * (rng.random(ROWS) < 0.5)
    elif kind == "dummy":
        x[:, 3] = np.arange(ROWS) % 5000 == 17
    elif kind == "weights":
        weights = np.maximum(rng.poisson(1.0, ROWS), 1e-6) * (np.arange(ROWS) < 0.7 * ROWS)
    elif kind == "collinear":
        x[:, 3] = x[:, 2] + 1e-5 * x[:, 3]
    x[:, 0] = 1
    return x, y, weights


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["normal", "cauchy", "ties", "dummy", "weights", "collinear"]),
    st.sampled_from([0.001, 0.05, 0.5, 0.9]),
)
def test_the_loss_is_that_of_the_simplex_on_all_rows(seed, kind, tau):
    x, y, weights = problem(seed, kind)
    assert preprocessing.pays(*x.shape)
    found = quantile_regressions(x, y[None], np.array([tau]), weights[None])[0, 0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(preprocessing, "pays", lambda *shape: False)
        plain = quantile_regressions(x, y[None], np.array([tau]), weights[None])[0, 0]
    assert weights @ rho(y - x @ found, tau) == pytest.approx(weights @ rho(y - x @ plain, tau), rel=1e-10)


def test_the_solution_meets_the_conditions_for_a_minimum():
    x, y, _ = problem(1, "normal")
    taus = np.array([0.05, 0.5])
    for tau, (found,) in zip(taus, quantile_regressions(x, y[None], taus), strict=True):
        residuals = y - x @ found
        on = np.abs(residuals) < 1e-9
        subgradients = -np.linalg.solve(x[on].T, (tau - (residuals[~on] < 0)) @ x[~on])
        assert np.all((tau - 1 <= subgradients) & (subgradients <= tau))


def test_a_regressor_that_only_unused_rows_have_is_refused():
    x, y, _ = problem(1, "dummy")
    with pytest.raises((SolverError, bq.DataError), match=r"collinear|singular|identif"):
        quantile_regressions(x, y[None], np.array([0.5]), 1 - x[None, :, 3])


@pytest.mark.parametrize("kind", ["normal", "collinear"])
def test_tall_least_squares_are_as_exact_as_short_ones(kind):
    x, y, _ = problem(2, kind)
    np.testing.assert_allclose(unexplained(y, x), sm.OLS(y, x).fit().resid, atol=1e-7)
    whitened = x @ whitener(x)
    np.testing.assert_allclose(whitened.T @ whitened / ROWS, np.eye(4), atol=1e-8)


@pytest.mark.parametrize("bandwidth", [0, 7, 2500])
def test_long_run_covariances_in_pieces_are_newey_and_wests_on_a_calendar_with_gaps(bandwidth):
    rng = np.random.default_rng(3)
    times = np.flatnonzero(rng.random(5000) < 0.9)
    x, factors = rng.standard_normal((len(times), 3)), rng.standard_normal((2, len(times)))
    for own, found in zip(factors, long_run_grams(x, factors, times, bandwidth), strict=True):
        terms = np.zeros((5000, 3))
        terms[times] = x * own[:, None]
        np.testing.assert_allclose(found, S_hac_simple(terms, bandwidth), atol=1e-7)


def test_a_unit_root_is_still_noticed_among_very_many_rows():
    noise = np.random.default_rng(4).standard_normal((50_000, 3))
    data = pd.DataFrame({"y": noise[:, 0], "x": noise[:, 1], "walk": noise[:, 2].cumsum()})
    with pytest.warns(bq.CoverageWarning, match="'walk' is close to a unit root"):
        bq.QLP(data, response="y", shock="x", controls={"walk": 1}, lags=0, horizon=0)
