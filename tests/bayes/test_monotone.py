"""The non-crossing kernel samples the density of the PyMC graph."""

import numpy as np
import pytest
from helpers import lagged, qlp

import bayesqlp as bq
from bayesqlp.bayes import compat
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.monotone_chain import monotone_sampler
from bayesqlp.estimators.qlp.noncrossing.posteriors import noncrossing_posterior
from bayesqlp.estimators.sqvar.posteriors import equation_posteriors

pm = compat.pymc()
pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")

DATA = bq.simulate.heteroskedastic_svar().sample(80, seed=1)
SPLINES = {"knots": 0, "quantile_grid": 5}
PRIORS = {"irf": [bq.Prior("Laplace"), bq.Sign("negative", horizons=1)], "controls": bq.Prior("Normal", mu=0.1)}


def graph_point(posterior, free):
    """The values of the graph's variables at the ``free`` weights (outcome, weight)."""
    weights = free.reshape(posterior.shape)
    prior = posterior.shape_prior
    shapes = np.array([(prior.variables(k) @ own).reshape(prior.scales.shape) for k, own in enumerate(free)])
    point = {}
    for response, (own, units) in enumerate(zip(posterior.responses, posterior.units, strict=True)):
        intercepts = weights[own, 0] * units.outcome_scale
        intercepts[:, 0] += units.outcome_centers
        point |= {f"weights_{response}": intercepts, f"slope_shapes_{response}": shapes[own]}
    return point


def assert_same_density(model, posterior, calibration, monkeypatch):
    monkeypatch.setattr(MonotonePosterior, "uncrossed", lambda _, free: free)
    draws, statistics = monotone_sampler(posterior).chain(6, 50, 5, np.random.default_rng(0))
    graph = pm.model.transform.conditioning.remove_value_transforms(model.to_pymc(calibration=calibration))
    density = graph.compile_logp()
    assert np.ptp(statistics[:, 0]) > 1
    found = [density(graph_point(posterior, draw)) for draw in draws]
    np.testing.assert_allclose(np.diff(found), np.diff(statistics[:, 0]), atol=1e-3)


@pytest.mark.parametrize(("calibration", "shrinkage"), [("sandwich", 1), ("none", 2), ("sandwich", 0)])
def test_an_sqvars_equation(interpreted, monkeypatch, calibration, shrinkage):
    model = bq.SQVAR(DATA, variables=["y"], lags=3, shrinkage=shrinkage, **SPLINES)
    (posterior,) = equation_posteriors(model.problem, model._solution(), calibration != "none")
    assert_same_density(model, posterior, calibration, monkeypatch)


@pytest.mark.parametrize(
    "options",
    [
        {"smooth": bq.Smooth(8, difference=1), "response": ["y", "x"]},
        {"smooth": bq.Smooth(8, difference=2, scheme="all")},
        {"priors": PRIORS, "state": "sign", "shock_size": -2},
    ],
)
def test_a_projection(interpreted, monkeypatch, options):
    model = qlp(DATA, lags=1, horizon=4, quantiles=[0.3, 0.5], noncrossing=True, **SPLINES | options)
    assert_same_density(model, noncrossing_posterior(model.problem, model._solution(), True), "sandwich", monkeypatch)


def test_pymcs_samplers_keep_to_the_bounds_and_the_region(interpreted):
    model = qlp(DATA, lags=1, horizon=1, quantiles=0.5, noncrossing=True, priors={"irf": "positive"}, **SPLINES)
    posterior = model.sample(sampler="lte-pymc", draws=10, tune=1, thin=1, chains=2, n_jobs=1, seed=1, check=False)
    assert posterior.idata.posterior["irf"].min() >= 0 and posterior.idata.posterior["irf"].std() > 0
    assert (lagged(posterior.data, 1)[1:] @ posterior.stored.values("weights")[..., 1:]).min() > -1e-9


@pytest.mark.parametrize("pull", [0, 100])
def test_the_gradient_is_the_densitys_also_with_a_potential_on_the_reported_weights(interpreted, pull):
    graph = bq.SQVAR(DATA, variables=["y"], lags=3, **SPLINES).to_pymc()
    if pull:
        pm.Potential("own", pull * graph["theta"][1:, 0].sum(), model=graph)
    density, gradient = graph.compile_logp(), graph.compile_dlogp()
    rng = np.random.default_rng(0)
    point = {name: 4 * rng.standard_normal(value.shape) for name, value in graph.initial_point().items()}
    found, expected = [], []
    for _ in range(5):
        step = {name: 0.02 * rng.standard_normal(value.shape) for name, value in point.items()}
        ahead, behind = ({name: point[name] + sign * step[name] for name in point} for sign in (1, -1))
        expected.append((density(ahead) - density(behind)) / 2)
        found.append(gradient(point) @ np.concatenate([step[each.name].ravel() for each in graph.value_vars]))
    np.testing.assert_allclose(found, expected, atol=0.03 * np.abs(expected).max())
