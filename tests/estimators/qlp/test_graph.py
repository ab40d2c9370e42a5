"""The PyMC model defines the posterior; these tests hold the kernel to it."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from helpers import QUICK, assert_same_posterior, complete, lagged, outcome, qlp, rho, table

import bayesqlp as bq
from bayesqlp._parallel import Workers
from bayesqlp.bayes.check_loss_chain import kernel_chain, kernel_target
from bayesqlp.bayes.compat import dataset
from bayesqlp.bayes.coordinates import whitened_coordinates
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.qlp.posteriors import response_posteriors

OWN = {
    "irf": bq.Prior("Laplace", mu=0.1, b=0.5),
    "controls": bq.Prior("Normal", sigma=0.3),
    "intercept": bq.Prior("Normal", mu=1),
}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"smooth": bq.Smooth(4), "priors": OWN, "shock_size": -2, "outcome": "cumulative"},
        {"smooth": bq.Smooth("hyperprior", scheme="all", difference=1), "response": "x"},
        {"smooth": bq.Smooth(4), "priors": OWN, "state": "y", "lags": 1},
        {"smooth": bq.Smooth("hyperprior"), "state": "sign"},
        {"weights": "w", "trend": True},
    ],
)
def test_the_kernels_log_density_is_pymcs(interpreted, data, options):
    data["w"] = np.arange(len(data)) % 7
    data.iloc[50, 0] = np.nan
    model = qlp(data + 3, quantiles=0.2, **options)
    density = model.to_pymc().compile_logp(jacobian=False)
    posterior = response_posteriors(model.problem, model._solution())[0][0]
    target = kernel_target(posterior, whitened_coordinates(posterior))
    settings = Settings(12, 1, 0, 1, "lte", "none", seed=0, keep_coefficients=False, check=False, workers=Workers())
    z, statistics = kernel_chain(posterior, target, settings, np.random.default_rng(0))
    points = [{"z": each[None]} for each in z]
    if posterior.smoothing and posterior.smoothing.hyperprior:
        penalties = np.log(statistics[:, 2:] * posterior.smoothing.penalty)
        points = [point | {"penalty_log__": value} for point, value in zip(points, penalties, strict=True)]
    assert np.ptp(statistics[:, 0]) > 1
    np.testing.assert_allclose(np.diff([density(point) for point in points]), np.diff(statistics[:, 0]), atol=1e-6)


def test_with_a_common_scale_the_log_density_is_sqlps_objective(interpreted, data):
    model = qlp(data, quantiles=0.25, smooth=bq.Smooth(4), scale="common", priors="flat")
    graph = model.to_pymc()
    evaluate = graph.compile_fn(graph.replace_rvs_by_values([graph["coefficients"]]) + [graph.logp()])  # noqa: RUF005
    blocks = [complete(lagged(data, 2), outcome(data["y"], h, "level")) for h in range(1, 7)]
    nu = (data["x"] - data["x"].mean()).abs().mean()

    def losses(coefficients):
        return [rho(y - x @ b, 0.25) for (x, y), b in zip(blocks, coefficients, strict=True)]

    def objective(coefficients):
        path = np.append(0, coefficients[:, -1])
        return sum(map(np.sum, losses(coefficients))) + 4 * nu * (
            np.abs(np.diff(path, 3)).sum() + 100 * abs(path[-1] - path[-2])
        )

    fitted = table(model.fit(), 0.25)[1:]
    sigma = np.mean([each.mean() for each in losses(fitted)])
    start = graph.initial_point()["z"]
    at_mode, highest = evaluate({"z": start})
    np.testing.assert_allclose(at_mode[0, 0], fitted, atol=1e-10)
    for size in (1e-3, 0.1, 3.0):
        moved, density = evaluate({"z": size * np.random.default_rng(1).standard_normal(start.shape)})
        assert density < highest
        assert highest - density == pytest.approx((objective(moved[0, 0]) - objective(fitted)) / sigma, rel=1e-6)


@pytest.fixture(scope="module")
def small():
    data = bq.simulate.gaussian_var().sample(120, seed=5)
    model = qlp(data, lags=1, horizon=3, quantiles=0.3, smooth=bq.Smooth(2, difference=2, long_run=1))
    return model, model.sample(draws=3000, seed=1, calibration="none").idata.posterior["irf_raw"]


@pytest.mark.parametrize("sampler", ["lte-pymc", "nuts", "lte-literal"])
def test_every_sampler_agrees_with_the_kernel(small, sampler):
    model, kernel = small
    other = model.sample(sampler=sampler, chains=2, tune=500, seed=2, calibration="none", check=False, n_jobs=1)
    assert_same_posterior(kernel, other.idata.posterior["irf_raw"])


def test_plain_pm_sample_on_an_extended_graph_ends_in_the_bands_of_the_same_prior_in_the_kernel(small):
    model, _ = small
    with model.to_pymc(calibration="sandwich") as graph:
        pm.Potential("sceptic", pm.logp(pm.Normal.dist(0, 0.2), graph["irf"]).sum())
        idata = pm.sample(chains=2, cores=1, random_seed=3, progressbar=False)
    own = model.from_pymc(idata)  # which would warn of divergences, an R-hat above 1.01 or an ESS below 400
    compiled = model.sample(priors={"irf": bq.Prior("Normal", sigma=0.2)}, seed=1)
    assert_same_posterior(compiled.idata.posterior["irf"], own.idata.posterior["irf"])


@pytest.mark.filterwarnings("ignore:The prior conflicts")
def test_a_prior_outside_the_kernel_goes_through_the_step_method(small):
    model = small[0].replace(smooth=None, horizon=1)
    with pytest.warns(bq.BayesQLPWarning, match="bq.LTE"):
        own = model.sample(priors={"irf": pm.Normal.dist(0.3, 0.1)}, chains=2, seed=1, check=False, n_jobs=1)
    compiled = model.sample(priors={"irf": bq.Prior("Normal", mu=0.3, sigma=0.1)}, seed=1)
    for name in ("irf_raw", "irf"):
        assert_same_posterior(compiled.idata.posterior[name], own.idata.posterior[name])
    with pytest.raises(bq.SpecificationError, match="StudentT"):
        bq.Prior("Student", nu=3)


def test_two_responses_share_one_model(interpreted, data):
    graph = qlp(data, response=["x", "y"], variables=["x", "y"], horizon=2).to_pymc(priors="flat")
    irf = graph["irf"].eval({graph[name]: value for name, value in graph.initial_point().items()})
    expected = qlp(data, response=["x", "y"], variables=["x", "y"], horizon=2).fit().irf()["estimate"]
    np.testing.assert_allclose(irf.ravel(), expected, atol=1e-10)


def test_arviz_reads_the_draws(data, tmp_path):
    posterior = qlp(data, horizon=2).sample(**QUICK)
    idata = posterior.idata
    assert len(az.summary(idata)) == 2 * 3 * 2
    assert np.isfinite(dataset(az.rhat(idata, var_names=["irf"]))["irf"]).all()
    assert az.plot_trace(idata, var_names=["irf"]) is not None
    assert az.plot_forest(idata, var_names=["irf"]) is not None
    posterior.save(tmp_path / "posterior.nc")
    np.testing.assert_array_equal(az.from_netcdf(tmp_path / "posterior.nc").posterior["irf"], idata.posterior["irf"])
