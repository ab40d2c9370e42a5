"""Bands on outcomes with fat tails and clustered volatility, and the warnings where they cannot hold."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, complete, lagged, outcome, qlp
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import norm
from scipy.stats import t as student

import bayesqlp as bq
from bayesqlp.bayes.tabulated import own_quantiles
from bayesqlp.estimators.common.criterion_table import CriterionTable
from bayesqlp.estimators.common.matching_prior import under_matching_prior
from bayesqlp.estimators.ivxqr.clustering import clustering
from bayesqlp.estimators.ivxqr.instrument import ivx_filter
from bayesqlp.estimators.ivxqr.problem import predictive_sample
from bayesqlp.inference import composite
from bayesqlp.inference.factored import with_clustered_hits

PLACEBOS = {"seed": 1, "n_jobs": 1, "sample": {"draws": 200, "tune": 50, "thin": 1}}


def with_noise(series, root):
    noise = np.random.default_rng(0).standard_normal(len(series))
    return pd.DataFrame({"y": series, "x": lfilter([1], [1, -root], noise)})


def rates(study):
    return study.rates().groupby("method")["miss_rate"].mean()


def test_bands_hold_at_the_growth_at_risk_quantile(paper_data):
    data = with_noise(paper_data("us_gar_quarterly")["gdp_growth"], 0.9)
    model = qlp(data, horizon=4, quantiles=0.05)
    with pytest.warns(bq.CoverageWarning, match="'closed_form' finds effects on 'y' in noise at tau = 0.05"):
        missed = rates(model.placebo(60, methods=["posterior", "factored", "closed_form"], **PLACEBOS))
    assert 0.05 < missed["posterior"] < 0.15
    assert 0.05 < missed["factored"] < 0.15
    assert missed["closed_form"] > 0.4


def test_ivx_finds_no_predictability_in_noise(paper_data):
    data = with_noise(paper_data("us_return_predictors_1927_2005_monthly")["exret"], 0.99)
    model = bq.IVXQR(data, response="y", predictors="x", quantiles=[0.05, 0.1, 0.9, 0.95], criterion="laplace")
    assert 0.02 < rates(model.placebo(100, methods="test", level=0.95, **PLACEBOS))["test"] < 0.08
    assert rates(model.placebo(20, methods=["posterior", "factored"], **PLACEBOS)).between(0.02, 0.2).all()
    with pytest.warns(bq.CoverageWarning, match="Hits cluster at tau = 0.05, 0.1, 0.9, 0.95"):
        assert "(paper's closed form)" in model.fit(covariance="iid").summary()
    with pytest.warns(bq.CoverageWarning, match="'test' finds effects"):
        assert rates(model.replace(covariance="iid").placebo(20, methods="test", level=0.95, **PLACEBOS))["test"] > 0.3


def test_the_moment_posterior_of_ivx_widens_with_clustered_hits(paper_data):
    data = with_noise(paper_data("us_return_predictors_1927_2005_monthly")["exret"], 0.99)
    model = bq.IVXQR(data, response="y", predictors="x", quantiles=0.1)
    with pytest.warns(bq.CoverageWarning, match="Hits cluster"):
        independent = model.replace(covariance="iid").sample(**QUICK).coefficients()
    clustered = model.sample(**QUICK).coefficients()["std_error"].item()
    assert clustered > 0.9 * model.fit().coefficients()["std_error"].item() > independent["std_error"].item()


def test_the_matching_prior_makes_a_credible_band_the_interval_that_the_moment_accepts():
    grid = np.linspace(-12, 12, 481)
    falling = -1.5 * np.arcsinh(grid)
    table = CriterionTable(None, np.array([0.1]), grid, falling[None, None, :, None])
    levels = np.array([0.05, 0.16, 0.5, 0.84, 0.95])
    accepted = np.sinh(norm.ppf(levels) / 1.5)
    assert_allclose(own_quantiles(grid, under_matching_prior(table).moments[0], None, levels)[0], accepted, atol=0.04)
    assert own_quantiles(grid, table.moments[0], None, levels)[0, -1] > 1.25 * accepted[-1]


def test_a_moment_that_cannot_reject_one_end_keeps_the_flat_prior():
    grid = np.linspace(-12, 12, 97)
    table = CriterionTable(None, np.array([0.1]), grid, np.clip(grid, -1.5, 5)[None, None, :, None])
    assert_allclose(under_matching_prior(table).criterion, table.criterion)


def test_generalised_credible_bands_are_not_too_wide_on_real_growth(paper_data):
    data = with_noise(paper_data("us_gar_quarterly")["gdp_growth"], 0.9)
    model = bq.GQLP(data, response="y", shock="x", variables=["y", "x"], lags=4, horizon=2, quantiles=[0.1, 0.9])
    assert 0.05 < rates(model.placebo(50, methods="posterior", **PLACEBOS))["posterior"] < 0.15


@pytest.mark.parametrize("degrees", [2, 200])
def test_the_gaps_between_residuals_give_the_density_in_a_tail(degrees):
    taus = np.array([0.05, 0.95])
    densities = []
    for errors in np.random.default_rng(degrees).standard_t(degrees, (100, 300)):
        residuals = errors[:, None] - np.quantile(errors, taus)
        densities.append(composite.fat_tailed_densities(residuals, taus, np.ones((300, 1))).mean(axis=0))
    assert np.median(densities) == pytest.approx(student.pdf(student.ppf(0.05, degrees), degrees), rel=0.2)


def test_a_fat_tail_widens_the_posterior_of_quantile_curves_there_and_not_at_the_median(paper_data, monkeypatch):
    data = with_noise(100 * np.log(paper_data("us_credit_risk_monthly")["indpro"]).diff().dropna(), 0.9)

    def errors():
        posterior = qlp(data, horizon=1, lags=2, quantiles=[0.05, 0.5], noncrossing=True).sample(**QUICK)
        return posterior.idata.posterior["irf"].sel(horizon=1).std(["chain", "draw"]).to_numpy().ravel()

    by_gaps = errors()
    monkeypatch.setattr(composite, "gaps_over_kernel", lambda residuals, taus, x: np.ones(len(taus)))
    in_tail, at_median = by_gaps / errors()
    assert in_tail > 1.1
    assert at_median == pytest.approx(1, abs=0.08)


def test_the_clustered_terms_sum_to_the_score_and_are_scaled_for_white_noise():
    rng = np.random.default_rng(3)
    x = lfilter([1], [1, -0.95], rng.standard_normal((300, 2)), axis=0) + np.array([4, -2])
    sample = predictive_sample(rng.standard_normal(300), x)
    instruments = ivx_filter(sample.changes, 0.8, 299)[sample.rows]
    draws = [clustering(sample, 0.8, signs) for signs in rng.standard_normal((400, 299))]
    squares = np.mean([each.terms.T @ each.terms for each in draws], axis=0)
    assert_allclose(np.diag(squares), np.diag(draws[0].white - draws[0].absorbed), rtol=0.07)

    design = np.column_stack([np.ones(299), sample.x])
    signs = rng.standard_normal(299)
    scores = signs - design @ np.linalg.lstsq(design, signs)[0]
    scores *= np.sqrt(296 / (scores @ scores))
    assert_allclose(
        clustering(sample, 0.8, signs).terms.sum(axis=0),
        scores @ instruments,
        atol=0.1 * np.linalg.norm(instruments, axis=0).min(),
    )


def test_the_score_test_is_the_standardised_sum_of_instrument_times_hits():
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"y": rng.standard_normal(401), "x": rng.standard_normal(401).cumsum()})
    z = lfilter([1], [1, -(1 - 5 / 400**0.8)], data["x"].diff().fillna(0))[:-1]
    z -= z.mean()
    hits = data["y"].iloc[1:].rank().to_numpy() <= 100
    estimate = bq.IVXQR(data, response="y", predictors="x", quantiles=0.25, delta=0.8, covariance="iid").fit()
    assert estimate.test(kind="score")["statistic"].item() == pytest.approx((z @ hits) ** 2 / (0.1875 * z @ z))


def test_the_factored_errors_are_the_textbook_ones_in_a_long_gaussian_sample():
    data = bq.simulate.gaussian_var().sample(20_000, seed=1)
    taus = np.array([0.05, 0.5])
    x, y = complete(lagged(data, 2), outcome(data["y"], 1, "level"))
    deviation = np.sqrt(np.linalg.lstsq(x, y)[1][0] / len(y))
    textbook = deviation * np.sqrt(taus * (1 - taus) * np.linalg.inv(x.T @ x)[-1, -1]) / norm.pdf(norm.ppf(taus))
    options = {"response": "y", "shock": "x", "variables": ["y", "x"], "lags": 2, "horizon": 1, "quantiles": taus}
    rows = bq.QLP(data, **options).fit(covariance="factored").coefficients().query("term == 'x' and horizon == 1")
    assert_allclose(rows["std_error"], textbook, rtol=0.08)


@pytest.mark.parametrize(
    "build",
    [
        partial(bq.QLP, response="y", shock="x", horizon=2),
        partial(bq.QLP, response="y", shock="x", horizon=2, noncrossing=True, lags=1),
        partial(bq.QLPI, response="y", shock="x", horizon=2, instrument="z", covariance="hac"),
        partial(bq.GQLP, response="y", shock="x", horizon=2),
        partial(bq.QuantileSVAR, variables=["x", "y"], shock="x", horizon=2),
        partial(bq.IVXQR, response="y", predictors="x", covariance="iid"),
        partial(bq.SQVAR, variables=["x", "y"], penalty=0),
    ],
    ids=lambda build: build.func.__name__,
)
@pytest.mark.filterwarnings("ignore::bayesqlp.BayesQLPWarning")
def test_every_estimator_has_the_factored_closed_form_and_a_placebo(build):
    model = build(bq.simulate.simultaneous_svar().sample(300, seed=1))
    summary = " ".join(model.fit(covariance="factored").summary().split())
    assert "factored" in summary and "bootstrap" not in summary
    study = model.placebo(2, methods="factored", seed=1, n_jobs=1)
    assert study.table()["width"].between(0.01, 10).all()
    assert set(study.table()["response"]) == ({"x"} if isinstance(model, bq.SQVAR) else {"y"})
    with pytest.raises(bq.SpecificationError, match=r"Unknown covariance 'factord'. Did you mean 'factored'"):
        model.fit(covariance="factord")


def test_the_papers_formula_is_labelled_and_warns_where_it_falls_short(data):
    with pytest.warns(bq.CoverageWarning, match=r"far less often.*tau = 0.05, with 7 regressors.*'factored'"):
        estimate = qlp(data, quantiles=[0.05, 0.5]).fit()
    assert "(paper's closed form)" in estimate.summary()
    with pytest.warns(bq.CoverageWarning, match="where smoothing biases"):
        qlp(data, quantiles=0.5, smooth=bq.Smooth(8)).fit()
    assert "Warning" not in qlp(data, quantiles=0.5).fit().summary()
    assert "Warning" not in qlp(data, quantiles=0.05).fit(covariance="factored").summary()


def test_many_regressors_are_warned_of_and_widen_the_bands():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((200, 52)), columns=["y", "x", *map(str, range(50))])
    with pytest.warns(bq.CoverageWarning, match="57 regressors are many for the 196 rows"):
        model = qlp(data, controls=list(data)[2:], horizon=2, quantiles=[0.1, 0.5])
    assert 0.01 < rates(model.placebo(25, methods="factored", **PLACEBOS))["factored"] < 0.15
    with pytest.warns(bq.CoverageWarning, match=r"22 regressors are many for .* tail \(9.8 at tau = 0.05\)"):
        qlp(data, controls=list(data)[2:17], horizon=2, quantiles=[0.05, 0.5])


def test_hit_rates_reveal_a_quantile_that_is_not_linear():
    x, noise = np.random.default_rng(0).standard_normal((2, 400))
    options = {"response": "y", "shock": "x", "lags": 1, "horizon": 1, "quantiles": 0.5}
    with pytest.warns(bq.CoverageWarning, match="hit rates of middling and of extreme shocks differ for 'y'"):
        bq.QLP(pd.DataFrame({"x": x, "y": np.abs(x) + noise / 2}), **options).fit(covariance="factored")
    linear = bq.QLP(pd.DataFrame({"x": x, "y": x + noise / 2}), **options).fit(covariance="factored")
    assert "hit rates" not in linear.summary()


@pytest.mark.parametrize("bandwidth", [5000, 10**9])
def test_a_bandwidth_beyond_the_sample_is_refused(data, bandwidth):
    with pytest.raises(bq.SpecificationError, match=f"bandwidth is {bandwidth}, but 192 rows allow at most 191"):
        qlp(data).fit(bandwidth=bandwidth)
    with pytest.raises(bq.SpecificationError, match="allow at most"):
        bq.QLPI(
            data.eval("z = x + y ** 2"), response="y", shock="x", instrument="z", covariance="hac", bandwidth=bandwidth
        )
    with pytest.warns(bq.CoverageWarning, match="bandwidth of 60 is long"):
        qlp(data).fit(bandwidth=60)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_tied_outcomes_are_not_taken_for_precision():
    data = with_noise(np.round(np.random.default_rng(1).standard_normal(500)), 0.97)
    predictive = bq.IVXQR(data, response="y", predictors="x")
    errors = [predictive.fit(covariance=each).coefficients()["std_error"] for each in ("factored", "iid")]
    assert (errors[0] > errors[1] / 4).all()
    unconditional = bq.GQLP(data, response="y", shock="x", lags=1, horizon=1, quantiles=0.5)
    assert (unconditional.fit(covariance="factored").irf().eval("upper - lower") > 0.03).all()


def test_clustered_hits_widen_a_persistent_regressors_variance_and_narrow_none():
    rng = np.random.default_rng(0)
    persistent, hits = lfilter([1], [1, -0.9], rng.standard_normal((2, 40_000)))
    x = np.column_stack([persistent, rng.standard_normal(40_000)])
    independent = np.linalg.inv(x.T @ x)
    inflation = np.diag(with_clustered_hits(independent, x, hits)) / np.diag(independent)
    assert inflation == pytest.approx([(1 + 0.81) / (1 - 0.81), 1], rel=0.12)
    alternating = with_clustered_hits(independent, x, hits * (-1) ** np.arange(40_000))
    assert np.linalg.eigvalsh(alternating - independent).min() > -1e-15


def test_a_smoothed_instrumented_band_warns_unless_it_is_the_tests():
    data = bq.simulate.simultaneous_svar().sample(300, seed=1)
    plain = bq.QLPI(data, response="y", shock="x", instrument="z", lags=1, horizon=3, quantiles=0.5, grid=41)
    smoothed = plain.replace(smooth=bq.Smooth(8, difference=2))
    with pytest.warns(bq.CoverageWarning, match="where smoothing biases"):
        smoothed.fit()
    assert_allclose(*(each.fit(covariance="factored").irf()[["lower", "upper"]] for each in (smoothed, plain)))
