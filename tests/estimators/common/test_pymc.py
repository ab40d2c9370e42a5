"""Every estimator's graph is the model that sample() samples, works with PyMC's tools, and leads back to a result."""

import shutil
from functools import partial

import numpy as np
import pytest
import xarray as xr
from helpers import QUICK, assert_same_posterior, pooled

import bayesqlp as bq
from bayesqlp.bayes import compat
from bayesqlp.bayes.calibrated import split_working
from bayesqlp.bayes.calibrated_chain import _coordinates, joint_target
from bayesqlp.bayes.kernel import run_chain
from bayesqlp.estimators.qlp.posteriors import calibrated_qlp

az = compat.arviz()
pm = compat.pymc()
pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning", "ignore:The effect of Potentials")

MACRO = bq.datasets.load("us_macro")
SIMULATED = bq.simulate.simultaneous_svar().sample(150, seed=1)
CREDIT = {"response": "gdp_growth", "shock": "credit_spread", "variables": ["gdp_growth", "credit_spread"]}
SMALL = {"lags": 1, "horizon": 2, "quantiles": [0.25, 0.5]}
SPLINES = {"knots": 1, "quantile_grid": 10}

qlp = partial(bq.QLP, MACRO, **CREDIT, **SMALL)
qlpi = partial(bq.QLPI, SIMULATED, response="y", shock="x", instrument="z", grid=41, **SMALL)
gqlp = partial(bq.GQLP, MACRO, **CREDIT, **SMALL)
svar = partial(bq.QuantileSVAR, MACRO, variables=["bill_rate", "gdp_growth"], shock="bill_rate", **SMALL)
ivxqr = partial(bq.IVXQR, MACRO, response="gdp_growth", predictors=["bill_rate", "inflation"], quantiles=[0.25, 0.5])
PANEL = bq.simulate.Panel(4).sample(70, seed=1)
panel = partial(bq.PanelQLP, PANEL, unit="unit", response="y", shock="x", pooling="partial", **SMALL)

# name: the model, and the variable that its outcome depends on
OBSERVED = {
    "qlp": (qlp, "irf"),
    "qlp_states": (partial(qlp, state="sign", response=["gdp_growth", "inflation"]), "irf_by_state"),
    "qlp_noncrossing": (partial(qlp, noncrossing=True, **SPLINES), "spline_weights_0"),
    "panel": (panel, "irf"),
    "qlpi": (partial(qlpi, criterion="laplace"), "irf"),
    "gqlp": (partial(gqlp, criterion="laplace"), "irf"),
    "svar": (svar, "slopes"),
    "svar_direct": (partial(svar, kind="qirf1"), "slopes"),
    "ivxqr": (partial(ivxqr, criterion="laplace"), "slope"),
    "sqvar": (partial(bq.SQVAR, MACRO, variables=["gdp_growth", "inflation"], lags=1, **SPLINES), "spline_weights"),
}
MOMENTS = {"qlpi_gmm": qlpi, "gqlp_gmm": gqlp, "svar_gmm": partial(svar, criterion="gmm"), "ivxqr_gmm": ivxqr}
SUMS = partial(
    bq.QuantileSVAR, SIMULATED, variables=["y", "x"], shock="x", instrument="z", outcome="cumulative", **SMALL
)
INSTRUMENTED = {"svar_sums": SUMS, "svar_direct_sums": partial(SUMS, kind="qirf1")}
MODELS = {name: build for name, (build, _) in OBSERVED.items()} | MOMENTS | INSTRUMENTED


def reported_name(names):
    return next(name for name in ("irf_by_state", "irf", "slope", "theta") if name in names)


def evaluated(graph, variables):
    """A function from a point to these variables' values."""
    outputs = graph.replace_rvs_by_values(variables)
    return graph.compile_fn(outputs, inputs=graph.value_vars, on_unused_input="ignore")


def whitened_draws(graph, draws):
    """What a sampler would return if the posterior were standard normal in the coordinates that it moves."""
    variables = [*graph.free_RVs, *graph.deterministics]
    values_at = evaluated(graph, variables)
    rng = np.random.default_rng(0)
    start = graph.initial_point()
    points = [{name: rng.standard_normal(value.shape) for name, value in start.items()} for _ in range(draws)]
    posterior = {}
    for variable, values in zip(variables, zip(*map(values_at, points), strict=True), strict=True):
        dims = graph.named_vars_to_dims[variable.name]
        labels = {"chain": [0], "draw": range(draws), **{dim: list(graph.coords[dim]) for dim in dims}}
        posterior[variable.name] = xr.DataArray(np.array([values]), labels, list(labels))
    mark = xr.Dataset({name: graph[name].get_value() for name in {"calibrated", "shock_size"} & set(graph.named_vars)})
    return compat.inference_data({"posterior": xr.Dataset(posterior), "constant_data": mark})


def graph_point(graph, posterior, joint, z, working):
    """The values of the graph's variables at the kernel's coordinates ``z``."""
    point = posterior.by_variable(posterior.calibration.reported(working))
    u = z.copy()
    u[joint.places] = working - joint.start
    for number, (model, start) in enumerate(
        zip(posterior.models, split_working(posterior.models, joint.start), strict=True)
    ):
        own, u = u[: model.means.size].reshape(model.means.shape), u[model.means.size :]
        coordinates = list(map(_coordinates, model.approximations, start))
        pairs = zip(coordinates, own, strict=True)
        coefficients = np.array([each.center + np.einsum("hik,hk->hi", each.mixing, moved) for each, moved in pairs])
        suffix = f"_{number}" if len(posterior.models) > 1 else ""
        for prior in model.posteriors[0].priors[:-1]:
            name = prior.name + suffix
            point[name] = prior.values(coefficients).reshape(graph[name].shape.eval())
    if "controls_net" in graph.named_vars:  # it is the controls, less something that depends on the responses alone
        net = {graph["controls_net"]: np.zeros_like(point["controls"]), graph["irf"]: point["irf"]}
        point["controls_net"] = point.pop("controls") - graph["controls"].eval(net)
    return point


@pytest.mark.parametrize(
    "options",
    [
        {"priors": {"irf": bq.Prior("Normal", mu=0.3, sigma=0.5)}, "response": ["gdp_growth", "credit_spread"]},
        {"priors": {"irf": bq.Prior("Exponential"), "controls": bq.Prior("Laplace")}, "shock_size": -2},
        {"priors": {"irf": [bq.Prior("Laplace"), bq.Sign("negative", state="high")]}, "state": "unemployment"},
        {"priors": {"irf": bq.Prior("Uniform", lower=-9, upper=0)}, "horizon": 6, "smooth": bq.Smooth(4)},
    ],
)
def test_the_joint_kernels_log_density_is_the_calibrated_graphs(interpreted, options):
    model = qlp(**options)
    posterior = calibrated_qlp(model.problem, model._solution()).posterior
    joint = joint_target(posterior)
    size = len(joint.target.slope)
    z, statistics = np.empty((6, size)), np.empty((6, 3))
    run_chain(joint.target, np.zeros(size, int), np.zeros(size), 0, 1, False, np.random.default_rng(0), z, statistics)
    working = joint.start + z[:, joint.places] @ joint.moves.T
    graph = pm.model.transform.conditioning.remove_value_transforms(model.to_pymc(calibration="sandwich"))
    density = graph.compile_logp()
    densities = [density(graph_point(graph, posterior, joint, *pair)) for pair in zip(z, working, strict=True)]
    assert np.ptp(statistics[:, 0]) > 1
    np.testing.assert_allclose(np.diff(densities), np.diff(statistics[:, 0]), atol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_from_pymc_reports_the_draws_that_it_is_given(interpreted, name, tmp_path):
    model = MODELS[name]()
    idata = whitened_draws(model.to_pymc(calibration="sandwich"), 120)
    result = model.from_pymc(idata, check=False)
    compiled = model.sample(**QUICK)
    given = reported_name(idata.posterior)
    kept = reported_name(result.idata.posterior)
    np.testing.assert_allclose(result.idata.posterior[kept], idata.posterior[given], atol=1e-9)
    assert type(result) is type(compiled) and result.seed is None and "the user's own" in str(result.summary())
    assert bq.compare(result, compiled).table() is not None
    result.save(tmp_path / "own.nc")
    assert bq.load(tmp_path / "own.nc").coefficients().equals(result.coefficients())
    if name not in (*MOMENTS, "qlp_noncrossing", "sqvar"):  # the others are whitened nearly exactly
        ours, theirs = pooled(compiled, kept), pooled(result, kept)
        deviations = np.maximum(ours.std(axis=0), 1e-9)
        assert np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / deviations).max() < 0.5
        np.testing.assert_allclose(np.maximum(theirs.std(axis=0), 1e-9), deviations, rtol=0.3)


@pytest.mark.parametrize("name", ["qlp_states", "qlp_noncrossing", "gqlp_gmm", "svar", "ivxqr"])
def test_from_pymc_says_so_if_the_graph_was_not_calibrated(interpreted, name):
    model = MODELS[name]()
    calibration = "none" if name == "qlp_noncrossing" else None  # whose bare graph is calibrated
    with pytest.warns(bq.CoverageWarning, match="uncalibrated model"):
        result = model.from_pymc(whitened_draws(model.to_pymc(calibration=calibration), 12), check=False)
    assert "uncalibrated" in str(result.summary())


def test_from_pymc_refuses_what_it_cannot_vouch_for(interpreted):
    model = qlp()
    idata = whitened_draws(model.to_pymc(calibration="sandwich"), 12)
    draws = compat.dataset(idata.posterior)
    with pytest.raises(bq.DataError, match="another model: their tau"):
        qlp(quantiles=[0.1, 0.5]).from_pymc(idata)
    with pytest.raises(bq.SpecificationError, match="calibration='sandwich', not 'none'"):
        model.from_pymc(idata, calibration="none")
    with pytest.raises(bq.SpecificationError, match="do not say whether"):
        model.from_pymc(compat.inference_data({"posterior": draws}))
    with pytest.raises(bq.DataError, match="no variable 'irf'"):
        model.from_pymc(compat.inference_data({"posterior": draws.drop_vars("irf")}), calibration="sandwich")
    with pytest.raises(bq.DataError, match="not all finite"):
        model.from_pymc(compat.inference_data({"posterior": draws.where(draws["draw"] > 0)}), calibration="sandwich")
    with pytest.raises(bq.SpecificationError, match=r"what pm\.sample"):
        model.from_pymc(draws["irf"].to_numpy())
    with pytest.raises(bq.DataError, match="shock_size is 1, not 2"):
        qlp(shock_size=2).from_pymc(idata)
    assert (
        model.from_pymc(draws, calibration="sandwich", check=False)
        .irf()
        .equals(model.from_pymc(idata, check=False).irf())
    )


@pytest.mark.parametrize("calibration", [None, "sandwich"])
@pytest.mark.parametrize("name", OBSERVED)
def test_pymcs_tools_work_on_every_graph(interpreted, name, calibration):
    build, cause = OBSERVED[name]
    graph = build().to_pymc(calibration=calibration)
    outcome = graph.observed_RVs[0].name
    assert type(graph[outcome].owner.op).__name__ == "AsymmetricLaplaceRV"
    assert all(variable.name in graph.named_vars_to_dims for variable in graph.basic_RVs)
    assert calibration is None or not any(variable.name.startswith("z") for variable in graph.free_RVs)
    drawing = pm.model_to_graphviz(graph)
    assert outcome in drawing.source and (not shutil.which("dot") or drawing.pipe("svg"))

    prior = pm.sample_prior_predictive(5, model=graph, random_seed=1)
    assert np.isfinite(prior.prior[reported_name(graph.named_vars)]).all()
    idata = whitened_draws(graph, 5)

    def predicted(model):
        options = {"model": model, "var_names": [outcome], "random_seed": 1, "progressbar": False}
        return pm.sample_posterior_predictive(idata, **options).posterior_predictive[outcome]

    before = predicted(graph)
    assert before.dims[2].startswith("tau") and before.dims[3].startswith("observation")
    intervened = pm.do(graph, {cause: idata.posterior[cause].to_numpy()[0, 0] + 5})
    is_only_an_output = calibration is None and name in ("svar", "svar_direct", "ivxqr")
    assert is_only_an_output or not np.allclose(predicted(intervened), before)
    regressors = outcome.replace("outcome", "regressors")
    pm.set_data({regressors: graph[regressors].get_value() * 2}, model=graph)
    assert not np.allclose(predicted(graph), before)


@pytest.mark.parametrize("calibration", [None, "sandwich"])
def test_the_graph_is_in_the_datas_units(interpreted, calibration):
    graph = qlp(outcome="cumulative", priors={"irf": bq.Prior("Normal", mu=3, sigma=0.1)}).to_pymc(
        calibration=calibration
    )
    growth = MACRO["gdp_growth"].dropna()
    np.testing.assert_allclose(graph["observed"].get_value()[0, :3], growth.rolling(2).sum().iloc[2:5])
    np.testing.assert_allclose(graph["regressors"].get_value()[:3, 1], growth.iloc[1:4])
    prior = pm.draw(graph["irf"], 300, random_seed=1)
    assert prior.mean() == pytest.approx(3, abs=0.02) and prior.std() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(
    ("prior", "lowest"),
    [
        (bq.Prior("HalfStudentT", nu=3), 0),
        ([bq.Prior("StudentT", nu=3), bq.Sign("positive")], 0),
        (bq.Prior("Gumbel", mu=9, beta=0.1), 8),
    ],
)
def test_any_pymc_distribution_is_the_graphs_prior(interpreted, prior, lowest):
    graph = qlp().to_pymc(calibration="sandwich", priors={"irf": prior})
    assert pm.draw(graph["irf"], 50, random_seed=1).min() > lowest
    assert np.isfinite(graph.compile_logp()(graph.initial_point()))


@pytest.mark.parametrize("calibration", [None, "sandwich"])
def test_an_intervention_moves_the_outcomes_quantile_by_the_response(interpreted, calibration):
    graph = qlp(quantiles=0.5, shock_size=2).to_pymc(calibration=calibration)
    fixed = {each.name: np.zeros(each.shape.eval()) for each in graph.free_RVs} | {"irf": np.array([[[-1.0, 3.0]]])}
    intervened = pm.do(graph, fixed)
    before = pm.draw(intervened["outcome"], random_seed=1)
    pm.set_data({"regressors": graph["regressors"].get_value() + 2 * np.eye(5)[-1]}, model=intervened)
    moved = pm.draw(intervened["outcome"], random_seed=1) - before
    np.testing.assert_allclose(moved[0], np.array([-1, 3])[graph["horizon_of"].get_value()], atol=1e-8)


def test_the_whitening_transform_is_invertible_and_has_its_jacobian(interpreted):
    import pytensor
    import pytensor.tensor as pt

    from bayesqlp.bayes.transforms_graph import Whitening

    covariance = np.array([[1, 0.9, 0.5], [0.9, 1, 0.7], [0.5, 0.7, 1]]) * 4
    lower, upper = np.array([0, -np.inf, -1.0]), np.array([np.inf, np.inf, 0.5])
    transform = Whitening(np.array([1, 5, 0.0]), covariance, lower, upper)
    z = pt.vector(shape=(3,))
    value = transform.backward(z)
    outputs = [value, transform.forward(value), transform.log_jac_det(z).sum(), pytensor.gradient.jacobian(value, z)]
    function = pytensor.function([z], outputs)
    for point in np.random.default_rng(0).standard_normal((5, 3)) * 2:
        moved, back, log_determinant, jacobian = function(point)
        assert np.all((lower < moved) & (moved < upper))
        np.testing.assert_allclose(back, point, atol=1e-8)
        assert log_determinant == pytest.approx(np.linalg.slogdet(jacobian)[1])


def test_the_moment_criterions_calibrated_graph_is_its_kernels_model(interpreted):
    model = qlpi(horizon=1, quantiles=0.5, priors={"irf": [bq.Prior("Normal", sigma=0.3), bq.Sign("negative")]})
    with model.to_pymc(calibration="sandwich"):
        idata = pm.sample(800, step=bq.LTE(sweeps=3), tune=100, chains=2, cores=1, random_seed=1, progressbar=False)
    own = model.from_pymc(idata, check=False)
    assert_same_posterior(model.sample(seed=1).idata.posterior["irf"], own.idata.posterior["irf"])


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("qlp_noncrossing", "svar_direct")])
def test_every_estimator_has_predictive_groups_and_prior_checks(name, tmp_path):
    model = MODELS[name]()
    model.sample(predictive=True, **QUICK).save(tmp_path / "posterior.nc")
    idata = bq.load(tmp_path / "posterior.nc").idata
    variable = reported_name(idata.posterior)
    assert idata.prior[variable].dims == idata.posterior[variable].dims
    for outcome, observed in compat.dataset(idata.observed_data).items():
        quantiles = idata.posterior_predictive[outcome].quantile(observed["tau"].to_numpy(), ["chain", "draw"])
        for q, tau in enumerate(observed["tau"].to_numpy()):
            assert float((observed[q] < quantiles[q, q]).mean()) == pytest.approx(tau, abs=0.06)
    assert model.sample_prior(20, seed=1)[variable].std() > 0
    assert model.plot_prior(seed=1).axes
    assert model.prior_sensitivity(**QUICK).plot().axes


def test_the_prior_group_is_that_of_the_calibrated_model_and_so_not_smoothed():
    model = qlp(horizon=5, smooth=bq.Smooth(100), priors={"irf": bq.Prior("Normal", sigma=10)})
    np.testing.assert_allclose(model.sample(predictive=True, **QUICK).idata.prior["irf"].std("draw"), 10, rtol=0.1)


def test_a_flat_prior_has_no_prior_group_and_says_so():
    with pytest.warns(bq.BayesQLPWarning, match="no group 'prior'"):
        idata = MODELS["qlp_noncrossing"]().sample(predictive=True, **QUICK).idata
    assert hasattr(idata, "posterior_predictive") and not hasattr(idata, "prior")


def test_arviz_draws_its_figures():
    idata = qlp(horizon=1, priors={"irf": bq.Prior("Normal")}).sample(predictive=True, **QUICK).idata
    old = az.__version__.startswith("0.")
    prior_against_posterior = az.plot_dist_comparison if old else az.plot_prior_posterior
    for plot in (az.plot_trace, az.plot_rank, prior_against_posterior):
        assert plot(idata, var_names=["irf"]) is not None
    assert (az.plot_ppc if old else az.plot_ppc_dist)(idata, coords={"tau": [0.5]}) is not None
