"""QuantileSVAR against statsmodels, the paper's formulas and known truths."""

import numpy as np
import pytensor
import pytest
from helpers import BOUNDS, QUICK, complete, linear_program, outcome
from scipy import stats
from statsmodels.tsa.api import VAR

import bayesqlp as bq
from bayesqlp.estimators.svar.system import Equations, _signs

TAUS = np.array([0.1, 0.5, 0.9])


def svar(data, **options):
    return bq.QuantileSVAR(data, **{"variables": ["y", "x"], "shock": "x", "lags": 1, "horizon": 3} | options)


def grid(result, column="estimate", **options):
    rows = result.irf(**options)
    return rows[column].to_numpy().reshape(rows["response"].nunique(), rows["tau"].nunique(), -1)


@pytest.fixture(scope="module")
def macro():
    return bq.datasets.load("us_macro")[["inflation", "bill_rate", "gdp_growth"]]


@pytest.fixture(scope="module")
def heteroskedastic():
    return bq.simulate.heteroskedastic_svar().sample(1000, seed=1)


def test_the_mean_svar_is_statsmodels(macro):
    options = {"variables": list(macro), "shock": "bill_rate", "horizon": 8}
    estimate = bq.QuantileSVAR(macro, lags=3, shock_size="std", **options).fit()
    oracle = VAR(macro.to_numpy())
    np.testing.assert_allclose(grid(estimate, kind="mean")[:, 0], oracle.fit(3).irf(8).orth_irfs[:, :, 1].T, atol=1e-9)
    np.testing.assert_allclose(estimate.mean_irf()["estimate"], grid(estimate, kind="mean")[:, 0].ravel())
    assert f"{1 / np.abs(oracle.fit(3).roots).min():.3f}" in estimate.summary()
    for criterion in ("bic", "aic"):
        selected = bq.QuantileSVAR(macro, lags=criterion, max_lags=6, **options).fit().lags
        assert selected == oracle.select_order(6).selected_orders[criterion]


def test_both_qirfs_follow_equations_11_and_12(macro):
    trend = np.sin(np.arange(len(macro)))
    model = bq.QuantileSVAR(
        macro.assign(c=trend),
        variables=list(macro),
        shock="bill_rate",
        controls=["c"],
        lags=2,
        horizon=4,
        shock_size=-2,
    )
    estimate = model.fit()
    mean = VAR(macro.to_numpy(), exog=np.roll(trend, 1)[:, None]).fit(2).irf(4).orth_irfs[:, :, 1]
    mean = -2 * mean / mean[0, 1]
    x = np.column_stack([np.ones(len(macro)), macro, macro.shift(), trend])
    gammas = [linear_program(*complete(x, outcome(macro["gdp_growth"], h, "level")), 0.1, 0.9)[1] for h in (1, 4)]
    assert grid(estimate, kind="qirf1")[2, 0, 4] == pytest.approx(gammas[1][1:4] @ mean[0])
    assert grid(estimate)[2, 0, 4] == pytest.approx(gammas[0][1:4] @ mean[3] + gammas[0][4:7] @ mean[2])
    np.testing.assert_allclose(grid(estimate)[:, 0, 0], mean[0], atol=1e-9)
    np.testing.assert_allclose(grid(estimate, minus_mean=True), grid(estimate) - mean.T[:, None], atol=1e-9)


@pytest.mark.parametrize("criterion", ["laplace", "gmm"])
def test_with_gaussian_errors_all_quantiles_respond_like_the_mean(criterion):
    estimate = svar(bq.simulate.gaussian_var().sample(20_000, seed=1), shock="y", criterion=criterion).fit()
    for kind in ("qirf1", "qirf2"):
        np.testing.assert_allclose(grid(estimate, kind=kind), grid(estimate, kind="mean"), atol=0.04)


def test_the_papers_heteroskedastic_design():
    process = bq.simulate.heteroskedastic_svar()
    model = svar(process.sample(20_000, seed=1))
    estimate = model.fit()
    truth = bq.simulate.true_response(process, response="y", shock="x", horizon=3, paths=200_000)["truth"]
    np.testing.assert_allclose(grid(estimate, kind="qirf1")[0].ravel(), truth, atol=0.05)
    reduced = np.array([[0.4, 0.2], [0.4, 0.4]])
    states = np.array([np.linalg.matrix_power(reduced, h)[:, 1] for h in range(3)]).T
    slopes = reduced[0] + np.outer(stats.norm.ppf(TAUS), [0.3, -0.2])
    np.testing.assert_allclose(grid(estimate)[0, :, 1:], slopes @ states, atol=0.04)
    # Figure 2: a positive shock to the second variable narrows the first, and one to the first widens the second.
    assert estimate.contrast().query("response == 'y' and horizon == 1")["upper"].item() < 0
    assert (
        model.replace(shock="y", horizon=1).fit().contrast().query("response == 'x' and horizon == 1")["lower"].item()
        > 0
    )


def test_bands_carry_the_mean_svars_error():
    """Against the spread of estimates over simulated samples, for a shock whose impact is estimated too."""
    process, options = bq.simulate.gaussian_var(), {"shock": "y", "quantiles": [0.25, 0.5]}
    fits = [svar(process.sample(400, seed=seed), **options).fit() for seed in range(150)]
    posterior = svar(process.sample(400, seed=0), **options).sample(**QUICK | {"draws": 1000})
    for view in ({"kind": "qirf1"}, {"kind": "qirf2"}, {"kind": "mean"}, {"minus_mean": True}):
        spread = np.std([grid(fit, **view) for fit in fits], axis=0)
        widths = [grid(result, "upper", **view) - grid(result, "lower", **view) for result in (*fits[:20], posterior)]
        free = spread > 1e-9
        np.testing.assert_allclose(np.mean(widths[:-1], axis=0)[free] / 3.29, spread[free], rtol=0.2)
        np.testing.assert_allclose(widths[-1][free], widths[0][free], rtol=0.15)


def test_propositions_1_and_2_in_a_location_scale_model():
    """With y = (1 + x) e, weighting by the density lowers the slope's variance by a known factor."""
    rng, n = np.random.default_rng(0), 30_000
    x = rng.uniform(-0.7, 0.7, n)
    data = {"x": x, "y": (1 + np.roll(x, 1)) * rng.standard_normal(n)}
    w, f = np.column_stack([np.ones(n), x]), stats.norm.pdf(0) / (1 + x)
    bread = np.linalg.inv(w.T * f @ w)
    expected = {"laplace": 0.25 * bread @ w.T @ w @ bread, "gmm": 0.25 * np.linalg.inv(w.T * f**2 @ w)}
    for criterion, covariance in expected.items():
        rows = svar(data, horizon=1, quantiles=0.5, criterion=criterion).fit().coefficients()
        error = rows.query("response == 'y' and horizon == 1 and term == 'x'")["std_error"].item()
        assert error == pytest.approx(np.sqrt(covariance[1, 1]), rel=0.05)


def test_the_gmm_criterion_is_equation_18(heteroskedastic):
    system = svar(heteroskedastic[:300], horizon=1, quantiles=[0.3, 0.7], criterion="gmm")._solution().systems[0]
    posterior, first_step = system.criterion, system.criterion.center
    signs = _signs(Equations(posterior.x, posterior.y, posterior.taus, first_step))
    scores = signs @ signs.T
    theta = first_step + 0.05
    psi = posterior.taus[:, None] - (posterior.y < theta @ posterior.x.T)
    moment, information = 0, 0
    for t, w in enumerate(posterior.x):
        gradient, density = np.kron(np.eye(4), w[:, None]), posterior.weights[t] @ scores
        moment += gradient @ density @ np.linalg.solve(scores, psi[:, t])
        information += gradient @ density @ np.linalg.solve(scores, density) @ gradient.T
    assert np.sum(posterior.moment(theta) ** 2) == pytest.approx(moment @ np.linalg.solve(information, moment))
    assert np.sum(posterior.moment(system.estimate) ** 2) < 0.2 * np.sum(posterior.moment(first_step) ** 2)


def test_the_pymc_models_are_the_kernels(heteroskedastic):
    model = svar(heteroskedastic, horizon=1, shock="y", criterion="gmm")
    posterior = model._solution().systems[0].criterion
    draws, statistics = posterior.chain(posterior.table(), 10, 0, 1, False, np.random.default_rng(0))
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        graph = model.to_pymc()
        density, start = graph.compile_logp(), graph.initial_point()
        points = np.linalg.solve(posterior.roots, (draws - posterior.center)[..., None])[..., 0]
        np.testing.assert_allclose(
            np.diff([density(start | {"z_1": z}) for z in points]), np.diff(statistics[:, 0]), atol=1e-7
        )
        for kind in ("qirf1", "qirf2"):
            laplace = svar(heteroskedastic, shock="y", lags=2, kind=kind, priors="flat")
            graph = laplace.to_pymc()
            at_start = graph["irf"].eval({graph[name]: value for name, value in graph.initial_point().items()})
            np.testing.assert_allclose(at_start, grid(laplace.fit()), atol=1e-9)


@pytest.mark.parametrize("sampler", ["lte-literal", "lte-pymc"])
def test_other_samplers_find_the_same_gmm_posterior(heteroskedastic, sampler):
    model = svar(heteroskedastic[:400], horizon=1, quantiles=0.5, criterion="gmm")
    options = {"seed": 1, "chains": 2, "draws": 1500, "calibration": "none", "check": False, "n_jobs": 1}
    kernel, other = (model.sample(sampler=name, **options).irf() for name in ("lte", sampler))
    assert (np.abs(kernel[BOUNDS] - other[BOUNDS]).max(axis=1) <= 0.1 * (kernel["upper"] - kernel["lower"])).all()


@pytest.mark.parametrize("options", [{}, {"criterion": "gmm"}, {"criterion": "gmm", "density": "kernel"}])
def test_posteriors_converge_near_their_estimates(heteroskedastic, options):
    model = svar(heteroskedastic, horizon=2, **options)
    table = bq.compare(model.sample(seed=1), model.fit()).table()
    width = table["upper_frequentist"] - table["lower_frequentist"]
    assert (np.abs(table["estimate_posterior"] - table["estimate_frequentist"]) <= 0.35 * width).all()
    np.testing.assert_allclose(table["width_ratio"], 1, atol=0.2)


def test_too_many_moments_and_an_unstable_var_are_said_so(macro):
    options = {"variables": list(macro), "shock": "bill_rate", "horizon": 2, "criterion": "gmm"}
    with pytest.warns(bq.CoverageWarning, match="13 regressors make 117"):
        model = bq.QuantileSVAR(macro, density="kernel", **options)
    with pytest.raises(bq.DataError, match="density='residual'"):
        model.fit()
    with pytest.raises(bq.DataError, match="Too many moments"):
        bq.QuantileSVAR(macro, lags=8, **options)
    with pytest.warns(bq.CoverageWarning, match="not stable"):
        svar(macro.assign(y=macro["gdp_growth"] + 1.03 ** np.arange(len(macro)), x=macro["inflation"]))


@pytest.mark.parametrize("criterion", ["laplace", "gmm"])
def test_units_gaps_workers_and_files(data, criterion, tmp_path):
    data.iloc[90, 0] = np.nan
    usual, changed = (
        svar(each, criterion=criterion, response="y")
        for each in (data, data * np.array([1e9, 1e-3]) + np.array([1e6, 10]))
    )
    for run in (
        lambda model, jobs: model.fit(),
        lambda model, jobs: model.sample(**QUICK, n_jobs=jobs, keep_coefficients=True),
    ):
        result = run(usual, 1)
        np.testing.assert_allclose(run(changed, 2).irf()[BOUNDS] * 1e-12, result.irf()[BOUNDS], atol=1e-4)
        result.save(tmp_path / "result.nc")
        loaded = bq.load(tmp_path / "result.nc")
        assert loaded.irf(kind="qirf1").equals(result.irf(kind="qirf1")) and "2 rows dropped" in " ".join(
            loaded.summary().split()
        )
        assert loaded.hit_rates().query("group == 'all' and tau == 0.5")["rate"].between(0.45, 0.55).all()


def test_views_and_the_fan(heteroskedastic):
    estimate = svar(heteroskedastic, shock_size=-1).fit()
    view = estimate.select("qirf1")
    assert view.irf().equals(svar(heteroskedastic, shock_size=-1, kind="qirf1").fit().irf())
    assert "QIRF1" in view.plot().legends[0].texts[0].get_text()
    rise, fall = (axis.lines[1].get_ydata() for axis in estimate.plot_fan().axes[:2])
    np.testing.assert_allclose(fall - fall[0], grid(estimate)[0, 0], atol=1e-12)
    np.testing.assert_allclose(rise - rise[0], fall[0] - fall, atol=1e-12)
    with pytest.raises(bq.SpecificationError, match="Did you mean 'qirf"):
        estimate.irf(kind="qirf")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": None}, "needs variables"),
        ({"variables": ["y"]}, "must include the shock"),
        ({"lags": 0}, "at least 1"),
        ({"controls": ["y"]}, "exogenous"),
        ({"outcome": "long_difference"}, "outcome of QuantileSVAR"),
        ({"criterion": "gmm", "priors": "flat"}, "criterion='laplace'"),
        ({"horizon": 190}, "largest horizon"),
    ],
)
def test_invalid_specifications(data, options, message):
    with pytest.raises(bq.BayesQLPError, match=message):
        svar(data, **options)


def test_a_dummy_absorbs_its_own_periods_shock(data):
    spiked = data.assign(x=data["x"] + 30 * (data.index == "2000Q1"))
    size = svar(spiked, shock_size="std", dummies={"spike": "2000Q1"}).fit().irf(kind="mean").query("response == 'x'")
    assert size["estimate"].iloc[0] < 1.6


def test_the_lag_criterion_is_kept(macro):
    estimate = bq.QuantileSVAR(macro, variables=list(macro), shock="bill_rate", lags="bic", max_lags=4, horizon=1).fit()
    table = estimate.criterion()
    assert set(table["lags"][table["selected"]]) == {VAR(macro.dropna().to_numpy()).select_order(4).bic}
    assert estimate.plot_criterion().axes and len(estimate.hit_rates()) == 3 * 3 * 6
