"""The map that gives a working posterior its sampling covariance, and the normal approximations behind it."""

import numpy as np
import pytest
from helpers import rho
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import bayesqlp as bq
from bayesqlp.bayes.calibration import open_faced_sandwich
from bayesqlp.bayes.cell_prior import PriorTerms
from bayesqlp.bayes.expectation_propagation import approximate, under_prior
from bayesqlp.bayes.marginals import BODY, SCORES, stretched, with_tails
from bayesqlp.bayes.pilot import pilot_run, pilot_settings
from bayesqlp.bayes.sampling import sample_check_loss
from bayesqlp.estimators.qlp.posteriors import calibrated_qlp


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_the_map_keeps_the_mean_gives_the_covariance_and_has_an_inverse(seed, size):
    rng = np.random.default_rng(seed)
    blocks = [np.atleast_2d(np.cov(rng.standard_normal((size, 20)))) for _ in range(2)]
    root = rng.standard_normal((30, 2 * size)) * 10.0 ** rng.integers(-3, 3, 2 * size)
    mean = rng.standard_normal(2 * size)
    calibration = open_faced_sandwich(mean, blocks, root.T @ root)
    deviations = np.linalg.norm(root, axis=0)
    mapped = calibration.matrix @ linalg.block_diag(*blocks) @ calibration.matrix.T
    np.testing.assert_allclose((mapped - root.T @ root) / np.outer(deviations, deviations), 0, atol=1e-5)
    np.testing.assert_allclose(calibration.reported(mean), mean)
    np.testing.assert_allclose(calibration.working(calibration.reported(mean + 1)), mean + 1, atol=1e-6)


def working_posteriors(**options):
    ordering = ["gdp_growth", "inflation", "bill_rate", "credit_spread"]
    defaults = {"response": "gdp_growth", "shock": "credit_spread", "variables": ordering}
    model = bq.QLP(bq.datasets.load("us_macro"), **defaults | options)
    return calibrated_qlp(model.problem, model._solution()).posterior.models[0].posteriors


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_propagation_matches_quadrature_in_two_dimensions():
    (posterior,) = working_posteriors(variables=["credit_spread"], lags=0, horizon=0, quantiles=0.05, priors="flat")
    normal = approximate(posterior)
    deviations = np.sqrt(np.diag(normal.covariances[0]))
    steps = np.linspace(-8, 8, 161)
    grid = posterior.mode[0] + deviations * np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    losses = rho(posterior.y[0] - grid @ posterior.x.T, 0.05).sum(axis=1) / posterior.scale[0]
    weights = np.exp(losses.min() - losses)
    assert np.abs((np.average(grid, axis=0, weights=weights) - normal.means[0]) / deviations).max() < 0.03
    np.testing.assert_allclose(np.sqrt(np.diag(np.cov(grid.T, aweights=weights))), deviations, rtol=0.04)


@pytest.mark.parametrize(
    "options",
    [
        {"horizon": 3, "quantiles": 0.05},
        {"horizon": 8, "quantiles": 0.1, "smooth": bq.Smooth(32), "state": "sign", "lags": 2},
        {"horizon": 2, "quantiles": 0.9, "priors": {"controls": bq.Prior("Laplace", b=0.05)}},
    ],
)
@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_propagation_matches_long_chains_at_the_sizes_that_users_bring(options):
    posteriors = working_posteriors(**options)
    normal = approximate(posteriors[0])
    draws = sample_check_loss(posteriors, pilot_settings(8000, thin=5), "oracle").shock.reshape(8000, -1)
    assert np.abs((draws.mean(axis=0) - normal.path_mean) / draws.std(axis=0)).max() < 0.08
    np.testing.assert_allclose(draws.std(axis=0), np.sqrt(np.diag(normal.path_covariance)), rtol=0.07)


@given(st.floats(-30, 3))
def test_a_bound_gives_the_truncated_normals_moments(center):
    terms = PriorTerms(*np.array([[0.0], [0.0], [0.0], [0.0], [np.inf]]))
    mean, covariance = under_prior(np.array([center]), np.eye(1), terms)
    truth = stats.truncnorm(-center, np.inf)
    assert mean[0] == pytest.approx(truth.mean(), abs=0.03 * truth.std())
    assert np.sqrt(covariance[0, 0]) == pytest.approx(truth.std(), rel=0.03)


def test_normal_marginals_keep_normal_tails_and_stretch_to_a_variance():
    np.testing.assert_allclose(with_tails(1 + 2 * BODY[None])[0], 1 + 2 * SCORES, atol=1e-3)
    assert np.all(np.diff(with_tails(BODY[None], -2, 5)) > 0)
    quantiles, variances = np.array([BODY, BODY]), np.array([4, 0.25])
    np.testing.assert_allclose(stretched(quantiles, variances), [2 * BODY, BODY / 2], atol=1e-12)
    np.testing.assert_allclose(stretched(quantiles, variances, least=1), [2 * BODY, BODY], atol=1e-12)


def test_a_pilot_that_does_not_mix_is_lengthened_and_then_reported():
    sweeps = []

    def stuck(settings):
        sweeps.append(settings.thin)
        return np.random.default_rng(0).standard_normal((2, settings.draws, 1)) + np.array([0, 9])[:, None, None]

    _, warnings = pilot_run(stuck, "y", draws=1000, thin=2)
    assert sweeps == [2, 8, 32] and "mixes poorly" in warnings[0]
