"""A panel's posterior is that of its PyMC model, and its bands are calibrated."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from estimators.panel.panels import panel_qlp, ragged, rows_at, simulated, standard_errors
from helpers import BOUNDS, QUICK, rho
from numpy.testing import assert_allclose

import bayesqlp as bq
from bayesqlp._parallel import Workers
from bayesqlp.bayes.check_loss_chain import kernel_chain, kernel_target
from bayesqlp.bayes.coordinates import whitened_coordinates
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.panel.posteriors import working_posteriors


@pytest.mark.parametrize("options", [{}, {"effects": "two_way", "smooth": bq.Smooth(4, difference=1), "state": "sign"}])
def test_given_the_effects_the_kernels_log_density_is_pymcs(interpreted, options):
    model = panel_qlp(ragged(simulated(8, 70)), quantiles=0.45, **options)
    posterior = working_posteriors(model.problem, model._solution())[0][0]
    target = kernel_target(posterior, whitened_coordinates(posterior))
    target = target._replace(effects=target.effects._replace(steps=0 * target.effects.steps))
    settings = Settings(8, 1, 0, 1, "lte", "none", seed=0, keep_coefficients=False, check=False, workers=Workers())
    z, statistics = kernel_chain(posterior, target, settings, np.random.default_rng(0))

    effects = np.split(posterior.panel.mode[None] * posterior.units.outcome_scale, [8], axis=2)
    held = {name: own for name, own in zip(["unit_effect", "date_effect"], effects, strict=True) if own.size}
    density = pm.do(model.to_pymc(), held).compile_logp(jacobian=False)
    assert np.ptp(statistics[:, 0]) > 1
    assert_allclose(np.diff([density({"z": each[None]}) for each in z]), np.diff(statistics[:, 0]), atol=1e-6)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_the_kernel_integrates_the_effects_out_as_quadrature_does():
    data = simulated(3, 14).assign(y=lambda data: data["y"] * data["unit"])
    model = panel_qlp(data, lags=0, horizon=0, quantiles=0.2)
    scales = model.to_pymc()["unit_scale"].get_value()
    y, x = (data[name].to_numpy().reshape(3, 14) for name in "yx")
    fit = model.fit(jackknife=False)
    intercept, slope = fit.coefficients()["estimate"]
    effects = intercept + fit.effects()["estimate"].to_numpy()
    sigma = np.mean(rho(y - effects[:, None] - slope * x, 0.2) / scales[:, None])

    slopes = slope + np.linspace(-8, 8, 401)
    shifts = np.linspace(-15, 15, 601)
    density = np.ones(len(slopes))
    for unit in range(3):  # given the slope, the units are independent
        residuals = y[unit] - slopes[:, None, None] * x[unit] - (effects[unit] + shifts)[:, None]
        density *= np.exp(-rho(residuals, 0.2).sum(axis=2) / (sigma * scales[unit])).sum(axis=1)
    mean = np.average(slopes, weights=density)
    deviation = np.sqrt(np.average((slopes - mean) ** 2, weights=density))
    draws = model.sample(draws=4000, calibration="none", seed=1, check=False).idata.posterior["irf"]
    assert [draws.mean(), draws.std()] == pytest.approx([mean, deviation], abs=0.04 * deviation)


def test_the_graphs_hierarchy_is_the_one_that_is_drawn_exactly(interpreted):
    model = panel_qlp(simulated(6, 80, spread=0.4), quantiles=0.5, horizon=0, pooling="partial", shock_size=-3)
    graph = model.to_pymc(calibration="sandwich")
    own = graph["own_departure"]
    estimates = graph.rvs_to_values[own].eval().ravel()
    errors = own.owner.inputs[-1].eval().ravel()
    ratio = graph["unit_spread_ratio"]  # it is uniform
    spreads = np.array([graph["unit_spread"].eval({ratio: [[[each]]]}).item() for each in (np.arange(400) + 0.5) / 400])
    variances = spreads[:, None] ** 2 + errors**2
    weights = np.exp(-np.sum(np.log(variances) + estimates**2 / variances, axis=1) / 2)
    expected = np.average(spreads[:, None] ** 2 / variances * estimates, axis=0, weights=weights)
    draws = model.sample(**QUICK | {"draws": 2000}).idata.posterior
    assert_allclose((draws["unit_irf"] - draws["irf"]).mean(["chain", "draw"]).squeeze(), expected, atol=0.04)


def test_a_noisy_unit_has_a_larger_scale_and_less_weight():
    """With half the units 10 times as noisy, weighting by the scales should give 0.78 of the standard error."""
    ratios = []
    for seed in range(6):
        x, noise = np.random.default_rng(seed).standard_normal((2, 1200))
        data = simulated(8, 150).assign(x=x, y=lambda data, x=x, e=noise: x + np.where(data["unit"] > 4, 10, 1) * e)
        model = panel_qlp(data, lags=0, horizon=0, quantiles=0.5)
        ratios.append(standard_errors(model.sample(**QUICK).irf()) / standard_errors(model.fit().irf()))
    assert np.mean(ratios) == pytest.approx(0.78, abs=0.12)


def test_calibration_widens_the_working_posterior_to_the_confidence_band():
    model = panel_qlp(simulated(24, 120), outcome="cumulative", quantiles=0.1)
    calibrated = standard_errors(model.sample(**QUICK).irf())
    raw = standard_errors(model.sample(calibration="none", **QUICK).irf())
    assert np.all(raw < calibrated / 2)
    assert_allclose(calibrated, standard_errors(model.fit().irf()), rtol=0.3)


def test_a_prior_meets_the_calibrated_likelihood_and_a_sign_holds_in_every_draw():
    model = panel_qlp(simulated(), horizon=0, quantiles=0.5)
    long = QUICK | {"draws": 1000}
    free = model.sample(**long).idata.posterior["irf"]
    mean, deviation = float(free.mean()), float(free.std())
    prior = bq.Prior("Normal", mu=mean + deviation, sigma=deviation)
    informed = model.sample(priors={"irf": prior}, **long).idata.posterior["irf"]
    assert float(informed.mean()) == pytest.approx(mean + deviation / 2, abs=0.2 * deviation)
    assert float(informed.std()) == pytest.approx(deviation / np.sqrt(2), rel=0.15)

    unrelated = model.replace(data=simulated(slope=0))
    assert unrelated.sample(priors={"irf": bq.Sign("negative")}, **QUICK).idata.posterior["irf"].max() < 0


def test_a_seed_gives_the_same_draws_on_any_number_of_cores():
    model = panel_qlp(simulated(6, 70), pooling="partial")
    first, second = (model.sample(n_jobs=jobs, **QUICK).unit_irf()[BOUNDS] for jobs in (1, 2))
    pd.testing.assert_frame_equal(first, second)


def test_predictive_draws_have_the_datas_quantile():
    data = ragged(simulated(6, 90))
    idata = panel_qlp(data, quantiles=0.25, horizon=0).sample(predictive=True, **QUICK).idata
    observed = idata.observed_data["outcome"].to_numpy().ravel()
    draws = idata.posterior_predictive["outcome"].to_numpy().reshape(-1, len(observed))
    fitted = np.quantile(draws, 0.25, axis=0)
    assert_allclose(observed, rows_at(data, 0)["outcome"])
    assert np.mean(observed < fitted) == pytest.approx(0.25, abs=0.04)
    assert rho(observed - fitted, 0.25).sum() < 0.7 * rho(observed - np.quantile(observed, 0.25), 0.25).sum()


def test_placebos_keep_the_common_shocks():
    model = panel_qlp(simulated(12, 100, common=0.7), quantiles=0.5)
    fit = {"covariance": "iid"}
    with pytest.warns(bq.CoverageWarning):
        placebo = model.placebo(40, methods=["factored", "frequentist"], fit=fit, seed=1, n_jobs=1)
    rates = placebo.rates().set_index("method")["miss_rate"]
    assert 0.02 < rates["factored"] < 0.22
    assert rates["frequentist"] > 0.35  # it would be 0.1 if the units' placebos were independent
