"""The default chains: guided moves in matched coordinates, with sweeps that the warm-up chooses."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_posterior, rho
from scipy.signal import lfilter

import bayesqlp as bq
from bayesqlp.bayes import coordinates
from bayesqlp.bayes.adaptation import needed_sweeps
from bayesqlp.errors import SolverError

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")


def growth(**options):
    names = {"response": "gdp_growth", "shock": "credit_spread", "variables": ["gdp_growth", "credit_spread"]}
    return bq.QLP(bq.datasets.load("us_macro"), **names, **{"lags": 4, "horizon": 5, "quantiles": 0.05} | options)


@pytest.mark.parametrize("lowest", [-np.inf, 0.0])
def test_a_skewed_posterior_has_the_quantiles_of_its_quadrature(lowest):
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"x": rng.exponential(size=40), "y": rng.standard_t(3, 40)})
    priors = {"intercept": bq.Prior("Flat"), "irf": [bq.Prior("Flat"), *([bq.Sign("positive")] if lowest == 0 else [])]}
    model = bq.QLP(data, response="y", shock="x", lags=0, horizon=0, quantiles=0.1)
    x, y = data["x"].to_numpy(), data["y"].to_numpy()
    fitted = model.fit().coefficients()["estimate"].to_numpy()
    sigma = rho(y - fitted[0] - fitted[1] * x, 0.1).mean()

    edges = np.linspace(max(lowest, -4), 4, 801)
    slopes = (edges[1:] + edges[:-1]) / 2
    intercepts = np.linspace(-7, 3, 400)
    losses = np.array([rho(y - intercepts[:, None] - slope * x, 0.1).sum(axis=1) for slope in slopes]) / sigma
    masses = np.exp(losses.min() - losses).sum(axis=1)
    draws = model.sample(draws=20_000, priors=priors, calibration="none", seed=1).idata.posterior["irf"]
    shares = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
    found = np.interp(np.quantile(draws, shares), edges[1:], masses.cumsum() / masses.sum())
    assert np.all(np.abs(found - shares) < 5 * np.sqrt(shares * (1 - shares) / draws.size))


@pytest.mark.parametrize(
    "options",
    [
        {"smooth": bq.Smooth(8), "state": "unemployment", "lags": 2},
        {"smooth": bq.Smooth("hyperprior"), "horizon": 12, "quantiles": 0.1},
        {"smooth": bq.Smooth(4, scheme="all"), "lags": 2},
        {"priors": {"irf": [bq.Prior("Laplace", b=1), bq.Sign("negative", horizons=1)]}, "horizon": 2},
    ],
    ids=["state", "hyperprior", "all", "priors"],
)
def test_the_posterior_is_that_of_the_plain_random_walk(options):
    model = growth(**options)
    guided, plain = (model.sample(thin=thin, seed=1).idata.posterior for thin in (None, 20))
    for name in set(guided) & {"irf", "irf_raw", "penalty"}:
        assert_same_posterior(guided[name], plain[name])


def test_draws_are_nearly_independent_in_the_tail_of_a_real_outcome():
    checks = growth(smooth=bq.Smooth(8), horizon=12).sample(seed=1).diagnostics()
    assert checks[["ess_bulk", "ess_tail"]].min(axis=None) > 2000


def test_without_the_posteriors_moments_the_chains_only_mix_more_slowly(monkeypatch):
    def unsettled(posterior):
        raise SolverError("It did not settle.")

    matched = growth(horizon=2).sample(seed=1, calibration="none").idata.posterior["irf"]
    monkeypatch.setattr(coordinates, "approximate", unsettled)
    assert_same_posterior(matched, growth(horizon=2).sample(seed=2, calibration="none").idata.posterior["irf"])


@pytest.mark.parametrize(("persistence", "sweeps"), [(0.0, 2), (0.8, 4), (0.9, 8), (0.999, 20)])
def test_the_slowest_coordinate_sets_the_sweeps(persistence, sweeps):
    trial = np.random.default_rng(1).standard_normal((50_000, 5))
    trial[:, 3] = lfilter([1], [1, -persistence], trial[:, 3])
    assert needed_sweeps(trial) == sweeps


@pytest.mark.parametrize("tune", [0, 150, 400])
def test_a_short_warm_up_still_gives_the_posterior(tune):
    short, usual = (growth(horizon=2).sample(tune=each, seed=each).idata.posterior["irf"] for each in (tune, 1000))
    assert_same_posterior(short, usual)


@pytest.mark.parametrize("penalty", [3e5, 1e6, 1e7])
def test_a_penalty_that_leaves_a_polynomial_still_samples(penalty):
    model = growth(lags=2, horizon=10, quantiles=0.1, smooth=bq.Smooth(penalty))
    path = model.sample(seed=1, calibration="none", check=False).irf()["estimate"].to_numpy()
    assert np.abs(np.diff(path, 3)).max() < 1e-3 * np.abs(path).max()
