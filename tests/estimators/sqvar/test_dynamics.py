"""Copulas, generalized responses, scenarios, forecasts and connectedness of a quantile VAR."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROOT
from scipy import stats

import bayesqlp as bq
from bayesqlp.inference.quantile_var import System
from bayesqlp.inference.splines import ISplines
from bayesqlp.inference.stability import stability
from bayesqlp.inference.tails import TailedSplines

SLOPES, MIXING = np.array([[0.5, -0.3], [0.1, 0.4]]), np.array([[1, 0], [0.6, 0.8]])
COVARIANCE = MIXING @ MIXING.T


@pytest.fixture(scope="module")
def model():
    data = bq.simulate.gaussian_var(np.linalg.inv(MIXING), np.linalg.solve(MIXING, SLOPES)).sample(4000, seed=1)
    return bq.SQVAR(data.set_axis(pd.bdate_range("2000-01-03", periods=4000)), variables=["y", "x"], penalty=0)


@pytest.fixture(scope="module")
def estimate(model):
    return model.fit()


@pytest.fixture(scope="module")
def posterior(model):
    return model.sample(**QUICK)


def test_in_a_gaussian_var_the_response_is_pesaran_and_shins(estimate, posterior):
    truth = np.array([np.linalg.matrix_power(SLOPES, h) @ COVARIANCE[1] for h in range(5)]).T * stats.norm.ppf(0.1)
    np.testing.assert_allclose(estimate.girf("x", 0.1, horizon=4)["estimate"], truth.ravel(), atol=0.06)
    with pytest.warns(bq.CoverageWarning, match="too few for a 99.9% band"):
        posterior.girf("x", 0.1, horizon=0, level=0.999, draws=20)
    bands = posterior.girf("x", 0.1, horizon=4, draws=100)
    reach = (bands["upper"] - bands["lower"]) / 2 * stats.norm.ppf(0.9995) / stats.norm.ppf(0.95)
    assert np.all(np.abs(bands["estimate"] - truth.ravel()) < reach) and 2 * reach.max() < 0.25
    # Knowing the shock narrows y on impact from a deviation of 1 to 0.8.
    tails = estimate.girf("x", 0.1, horizon=0, quantiles=[0.1, 0.9], kind="rank")["estimate"][:2]
    np.testing.assert_allclose(tails, truth[0, 0] - 0.2 * stats.norm.ppf([0.1, 0.9]), atol=0.08)


@pytest.mark.parametrize("region", ["simplex", "data"])
def test_the_compiled_paths_follow_the_conditional_quantiles_inside_and_beyond_the_bounds(region):
    data = bq.simulate.quantile_var().sample(300, seed=1)
    result = bq.SQVAR(data, variables=["y1", "y2"], lags=2, penalty=0, region=region).fit()
    system, ranks = result._var.system, np.random.default_rng(0).random((4, 300, 2))
    past = np.array([[-5.0, 2.5], [3.0, 20.0]])
    found, state = system.simulate(past, system.basis(ranks)), np.tile(past[::-1].ravel(), (300, 1))
    for t in range(4):
        curves = system.curves(state)
        assert curves[..., 1:].min() > -1e-10
        values = np.sum(curves * system.at_ranks(ranks[t]).swapaxes(0, 1), axis=2)
        np.testing.assert_allclose(found[t], values)
        state = np.hstack([values.T, state[:, :2]])


def test_historys_ranks_replay_history(estimate, posterior):
    replay = estimate.scenario("2003-03-03", horizon=5)
    np.testing.assert_allclose(
        replay["scenario"], estimate.data.loc["2003-03-03":].iloc[:6].T.to_numpy().ravel(), atol=1e-8
    )
    own = posterior.scenario({"y": [0.16]}, horizon=2, weights={"y": 1, "x": 1}, level=0.995)
    truth = [-np.linalg.matrix_power(SLOPES, h)[:, 0].sum() for h in range(3)]
    assert np.all((own["lower"] < truth) & (truth < own["upper"]))
    worst = estimate.scenario(estimate.data["y"].idxmin(), horizon=0)
    assert worst["scenario"][0] == pytest.approx(estimate.data["y"].min())
    for date, message in [("2003-03-01", "is not in the data"), ("2003", "spans"), ("2015-05-01", "not all known")]:
        with pytest.raises(bq.DataError, match=message):
            estimate.scenario(date)


def test_a_crisis_is_replayed_in_full_and_fat_tails_are_breached_as_often_as_they_should_be():
    process = bq.simulate.Process(lambda past, e: 0.3 * past[:, 0] + stats.t.ppf(stats.norm.cdf(e), 3), ["y"])
    data = process.sample(4000, seed=1)
    data.iloc[2000] = -40
    model = bq.SQVAR(data, variables=["y"], penalty=0, quantiles=[0.01, 0.5])
    for result in (model.fit(), model.sample(**QUICK)):
        assert result.scenario(data.index[2000], horizon=0)["scenario"].item() == pytest.approx(-40, rel=0.01)
        tails = result.conditional_quantiles([0.001, 0.005], at={"y(t-1)": [0.0]})["estimate"]
        np.testing.assert_allclose(stats.t.cdf(tails, 3), [0.001, 0.005], rtol=0.5)
    intercept = result.idata.posterior["theta"].sel(tau=0.01).mean(["chain", "draw"])[0]
    assert result.coefficients()["estimate"][0] == pytest.approx(float(intercept))


def test_a_file_without_tails_warns_that_its_scenarios_are_too_mild():
    released = bq.load(ROOT / "tests/files/v1/sqvar_estimate.nc")
    with pytest.warns(bq.BayesQLPWarning, match="milder than history"):
        released.scenario(released.data["y"].idxmin(), horizon=0)


def test_forecasts_are_the_normal_ones(estimate, posterior):
    forecast = estimate.forecast("2010-01-04", horizon=2)
    mean = (SLOPES @ SLOPES @ estimate.data.loc["2010-01-04"])[0]
    truth = stats.norm(mean, np.sqrt((COVARIANCE + SLOPES @ COVARIANCE @ SLOPES.T)[0, 0]))
    assert forecast.growth_at_risk(0.05)["estimate"][1] == pytest.approx(truth.ppf(0.05), abs=0.12)
    shortfall = truth.expect(ub=truth.ppf(0.1), conditional=True)
    assert forecast.expected_shortfall(0.1)["estimate"][1] == pytest.approx(shortfall, abs=0.12)
    assert forecast.probability_below(0.5)["estimate"][1] == pytest.approx(truth.cdf(0.5), abs=0.03)
    density = forecast.density().query("response == 'y' and horizon == 2")
    assert np.abs(density["density"] - truth.pdf(density["value"])).mean() < 0.02
    assert forecast.outcomes()["outcome"][1] == estimate.data.loc["2010-01-06", "y"]
    rows = posterior.forecast(horizon=2, draws=50).quantiles()
    assert np.all((rows["lower"] < rows["estimate"]) & (rows["estimate"] < rows["upper"]))


def test_connectedness_is_the_generalized_decomposition(estimate, posterior):
    squares = sum((np.linalg.matrix_power(SLOPES, h) @ COVARIANCE) ** 2 for h in range(10))
    truth = 100 * squares / squares.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(estimate.variance_decomposition()["estimate"], truth.ravel(), atol=2)
    total = posterior.connectedness(level=0.99).iloc[-1]
    assert total["lower"] < (truth[0, 1] + truth[1, 0]) / 2 < total["upper"] < total["lower"] + 6
    np.testing.assert_allclose(estimate.innovation_covariance(), COVARIANCE, atol=0.08)


def test_stability_in_mean_square_of_a_random_coefficient_autoregression():
    """With the slope 1.5 u, the mean's root is 0.75 and the second moment's is 1.5 / sqrt(3)."""
    weights = np.array([[0, 1, 1, 1], [0, 0.5, 0.5, 0.5]])
    system = System(
        weights, np.array([[0, 0, 0], [0, 0, 1]]), np.array([[0.0], [9.0]]), 1, [TailedSplines(ISplines(0), 30, None)]
    )
    found = stability(system, np.linspace(0, 1, 5001)[:, None], np.ones(1))
    assert list(found.values()) == pytest.approx([0.75, 1.5 / np.sqrt(3), 1.5], abs=1e-3)


def test_an_explosive_fit_warns():
    data = {"y": 1.03 ** np.arange(150) + np.random.default_rng(0).standard_normal(150) / 10}
    with pytest.warns(bq.CoverageWarning, match="not stationary"):
        bq.SQVAR(data, variables=["y"], penalty=0).fit()


def test_figures_name_their_bands(estimate, posterior):
    figures = [
        bq.compare(posterior, estimate).plot(),
        posterior.plot_girf("x", quantiles=[0.1, 0.9], kind="shift", horizon=3, draws=20),
        posterior.plot_scenario({"x": 0.1}, horizon=3),
    ]
    for figure in figures:
        assert any("90% credible band" in text.get_text() for text in figure.legends[0].get_texts())
    forecast = estimate.forecast(horizon=2)
    for figure in (
        estimate.plot_girf("y", horizon=2),
        estimate.plot_connectedness(),
        forecast.plot(),
        forecast.plot_density(),
    ):
        assert figure.axes[0].has_data()
