"""GQLP against brute force, statsmodels, the slides' example and known truths."""

import numpy as np
import pytensor
import pytest
import statsmodels.api as sm
from helpers import BOUNDS, QUICK, complete, lagged, outcome, qlp, table
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesqlp as bq
from bayesqlp.estimators.common.table_posterior import table_posteriors
from bayesqlp.estimators.gqlp.posteriors import tables_of
from bayesqlp.solvers.level_walk import moment_steps

CLOSED = {"bands": "closed_form"}


def gqlp(data, **options):
    return bq.GQLP(data, **{"response": "y", "shock": "x", "variables": ["y", "x"], "lags": 1, "horizon": 3} | options)


def below(y, d, slope, tau, weights=None):
    residuals = y - slope * d
    return 1.0 * (residuals <= np.quantile(residuals, tau, weights=weights, method="inverted_cdf"))


def between_crossings(y, d):
    """A slope inside every interval in which the residuals keep their order."""
    i, j = np.triu_indices(len(y), 1)
    crossings = np.unique((y[i] - y[j]) / np.where(d[i] == d[j], np.nan, d[i] - d[j]))
    crossings = crossings[np.abs(crossings) < 3]
    return (crossings[1:] + crossings[:-1]) / 2


@given(st.integers(0, 10**6), st.sampled_from([0.1, 0.33, 0.5, 0.9]), st.booleans())
def test_the_walk_lists_every_step(seed, tau, binary):
    rng = np.random.default_rng(seed)
    y, d, terms = rng.standard_normal(25), rng.standard_normal(25), rng.standard_normal((25, 2))
    d, weights = 1.0 * (d > 0) if binary else d, rng.integers(1, 4, 25) + 1e-3 * rng.random(25)
    edges, sums = moment_steps(y, d, weights, terms, tau, 5.0)
    slopes = between_crossings(y, d)
    expected = [(weights * below(y, d, slope, tau, weights)) @ terms for slope in slopes]
    np.testing.assert_allclose(sums[np.searchsorted(edges, slopes) - 1], expected, atol=1e-9)


@pytest.mark.parametrize("model", ["linear", "logit", "probit"])
def test_the_estimate_is_the_global_minimum_of_the_three_steps(data, model):
    tau, data = 0.3, data[:60]
    intercept, slope = table(gqlp(data, horizon=1, quantiles=tau, probability_model=model).fit(**CLOSED), tau)[1]
    x, y = complete(lagged(data, 1), outcome(data["y"], 1, "level"))
    fit = {"linear": sm.OLS, "logit": sm.Logit, "probit": sm.Probit}[model]

    def moment(indicators):
        centred = x[:, -1] - data["x"].mean()
        return abs(centred @ (indicators - fit(indicators, x[:, :-1]).fit(disp=0).predict()))

    steps = np.unique([below(y, x[:, -1], trial, tau) for trial in between_crossings(y, x[:, -1])], axis=0)
    assert moment(below(y, x[:, -1], slope, tau)) == pytest.approx(min(map(moment, steps)), abs=1e-7)
    assert intercept == pytest.approx(np.quantile(y - slope * x[:, -1], tau, method="inverted_cdf"))


def test_the_slides_uniform_example():
    x1, x2, w = np.random.default_rng(0).random((3, 20_000))
    data = {"y": x1 * w + x2, "x1": x1, "x2": x2}
    options = {"response": "y", "shock": "x1", "controls": ["x2"], "lags": 0, "horizon": 0}
    np.testing.assert_allclose(bq.GQLP(data, **options).fit(**CLOSED).irf()["estimate"], [0.35, 0.5, 0.65], atol=0.025)
    np.testing.assert_allclose(bq.QLP(data, **options).fit().irf()["estimate"], [0.1, 0.5, 0.9], atol=0.01)


def test_in_a_gaussian_svar_all_responses_coincide():
    data = bq.simulate.gaussian_var().sample(10_000, seed=1)
    general, conditional = gqlp(data).fit(**CLOSED), qlp(data, lags=1, horizon=3).fit()
    mean = np.tile(general.mean_irf()["estimate"], 3)
    for result in (general, conditional):
        np.testing.assert_allclose(result.irf()["estimate"], mean, atol=0.07)
    assert len(bq.compare(general, conditional).plot(mean=True, by="quantile").axes) == 3


def test_the_endogenous_volatility_truth_is_recovered():
    process = bq.simulate.endogenous_volatility_svar()
    truth = bq.simulate.true_response(process, response="y", shock="x", horizon=3, kind="unconditional", paths=200_000)[
        "truth"
    ]
    assert truth[1] < -0.45 and truth[9] > 0
    model = gqlp(process.sample(10_000, seed=1))
    for result in (model.fit(**CLOSED), model.sample(**QUICK)):
        np.testing.assert_allclose(result.irf()["estimate"], truth, atol=0.07)


@pytest.mark.parametrize("model", ["linear", "logit"])
def test_a_quadratic_quantile_function_under_confounding(model):
    """The control moves both shock and outcome; setting the shock to d gives a known normal distribution."""
    w, v, e = np.random.default_rng(0).standard_normal((3, 4000))
    d = 0.6 * w + v
    data = {"y": 1 + 0.5 * d - 0.3 * d**2 + w + e, "d": d, "w": w}
    estimator = bq.GQLP(
        data, response="y", shock="d", controls=["w"], lags=0, horizon=0, degree=2, probability_model=model
    )
    for result in (estimator.fit(replications=20, seed=1), estimator.sample(**QUICK)):
        rows = result.quantile_function([-1.5, 0, 1.5], level=0.99)
        truth = 1 + 0.5 * rows["value"] - 0.3 * rows["value"] ** 2 + np.sqrt(2) * stats.norm.ppf(rows["tau"])
        np.testing.assert_allclose(rows["estimate"], truth, atol=0.2)
        assert truth.between(rows["lower"], rows["upper"]).mean() > 0.85 and (rows["upper"] - rows["lower"]).max() < 0.9
    bands = [each for each in result.plot_quantile_function(0).axes[0].collections if each.get_paths()]
    assert len(bands) == 3


@pytest.mark.parametrize("instrument", ["z", ["z", "cube"]])
def test_an_instrument_undoes_simultaneity(instrument):
    data = bq.simulate.simultaneous_svar().sample(5000, seed=1).assign(cube=lambda frame: frame["z"] ** 3)
    model = gqlp(data, horizon=0, instrument=instrument)
    for result in (model.fit(replications=40, seed=1), model.sample(**QUICK)):
        np.testing.assert_allclose(result.irf()["estimate"], -0.5, atol=0.15)
        assert "First stage" in result.summary()


def test_smoothing_lowers_the_error_of_a_smooth_response():
    process, errors = bq.simulate.gaussian_var(np.eye(2), np.zeros((2, 2))), []
    for smooth in (None, bq.Smooth(difference=2, long_run=0)):
        model = gqlp(process.sample(400, seed=1), horizon=12, smooth=smooth)
        errors.append(
            [
                np.mean(result.irf()["estimate"] ** 2)
                for result in (model.fit(replications=20, seed=1), model.sample(**QUICK))
            ]
        )
    assert np.all(np.array(errors[1]) < 0.8 * np.array(errors[0]))
    assert model.fit(**CLOSED).criterion()["selected"].sum() == 1


def test_all_bands_have_the_asymptotic_width():
    """With independent normal data, the variance is that of a quantile regression."""
    n, taus = 4000, np.array([0.25, 0.5])
    x, y, w = np.random.default_rng(0).standard_normal((3, n))
    model = bq.GQLP(
        {"x": x, "y": y, "w": w}, response="y", shock="x", controls=["w"], lags=0, horizon=0, quantiles=taus
    )
    width = 2 * 1.645 * np.sqrt(taus * (1 - taus) / n) / stats.norm.pdf(stats.norm.ppf(taus))
    for result in (model.fit(**CLOSED), model.fit(replications=300, seed=1), model.sample(seed=1)):
        assert np.mean((result.irf()["upper"] - result.irf()["lower"]) / width) == pytest.approx(1, abs=0.2)


def test_the_pymc_model_is_the_kernels(data):
    model = gqlp(data, quantiles=0.5, smooth=bq.Smooth(2, difference=2))
    posterior = table_posteriors(tables_of(model.problem, model._solution()), 0)[0]
    paths, statistics = posterior.chain(10, 0, 1, np.random.default_rng(0))
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        density = model.to_pymc().compile_logp()
    values = [density({"z": np.linalg.solve(posterior.paths, path - posterior.center)[None]}) for path in paths]
    np.testing.assert_allclose(np.diff(values), np.diff(statistics[:, 0]), atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"degree": 2}, {"smooth": bq.Smooth(difference=2)}])
@pytest.mark.filterwarnings("ignore:The prior's bounds", "ignore:The response is weakly")
def test_units_origin_and_workers_do_not_matter(data, options):
    usual, changed = gqlp(data, **options), gqlp(data * np.array([1e9, 1e-3]) + np.array([1e6, 10]), **options)
    runs = lambda model, jobs: (model.fit(replications=20, seed=1, n_jobs=jobs), model.sample(**QUICK, n_jobs=jobs))  # noqa: E731
    for first, second in zip(runs(usual, 1), runs(changed, 2), strict=True):
        np.testing.assert_allclose(second.irf()[BOUNDS] * 1e-12, first.irf()[BOUNDS], atol=1e-4)


def test_known_impacts_missing_values_and_files(data, tmp_path):
    data.iloc[90, 0] = np.nan
    model = gqlp(data, response=["y", "x"], shock_size=-2, quantiles=0.25)
    for result in (model.fit(replications=20, seed=1), model.sample(**QUICK)):
        assert result.irf().query("horizon == 0")[BOUNDS].to_numpy().tolist() == [[0, 0, 0], [-2, -2, -2]]
        impact = result.quantile_function([3.0]).query("horizon == 0")["estimate"]
        np.testing.assert_allclose(impact, [data["y"].quantile(0.25), 3], atol=0.03)
        result.save(tmp_path / "result.nc")
        loaded = bq.load(tmp_path / "result.nc")
        assert loaded.quantile_function().equals(result.quantile_function()) and loaded.hit_rates().equals(
            result.hit_rates()
        )


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
@pytest.mark.parametrize("kind", ["sparse", "binary", "ties"])
def test_sparse_shocks_and_tied_responses(data, kind):
    rare = np.random.default_rng(0).random(200) < 0.15
    model = gqlp(
        data.assign(
            **{"sparse": {"x": data["x"] * rare}, "binary": {"x": rare}, "ties": {"y": data["y"].round()}}[kind]
        )
    )
    for result in (model.fit(replications=20, seed=1), model.sample(**QUICK)):
        assert np.isfinite(result.irf()[BOUNDS]).all(axis=None)


def test_errors_name_their_cause(data):
    for options, message in [({"degree": 3}, "1 or 2"), ({"probability_model": "logitt"}, "Did you mean 'logit'")]:
        with pytest.raises(bq.SpecificationError, match=message):
            gqlp(data, **options)
    with pytest.raises(bq.DataError, match="more than two values"):
        gqlp(data.assign(x=np.random.default_rng(0).random(200) < 0.5), degree=2).fit()
    with pytest.raises(bq.DataError, match="probability_model='linear'"):
        gqlp(data.assign(w=data["y"].shift(-1) > 1), controls=["w"], probability_model="logit").fit()


def test_robustness_reruns_each_specification(data):
    orderings = {"first": ["x", "y"], "last": ["y", "x"]}
    found = bq.robustness([qlp(data, horizon=3), gqlp(data)], lags=[1, 3], orderings=orderings, **CLOSED)
    wide = found.table(quantiles=0.1, horizons=[2])
    assert wide.shape == (2, 4)
    alone = gqlp(data, lags=3, variables=["x", "y"]).fit(**CLOSED).irf()["estimate"][2]
    assert wide.loc[("y", 0.1, 2, 3), ("GQLP", "first")] == alone
    with pytest.raises(bq.SpecificationError, match="dictionary"):
        bq.robustness([qlp(data), qlp(data)])


def test_a_persistent_shock_variable_is_weakly_identified():
    with pytest.warns(bq.CoverageWarning, match="weakly identified"):
        gqlp(bq.simulate.persistent_var().sample(200, seed=1), horizon=8).fit(**CLOSED)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_a_posterior_does_not_depend_on_the_last_horizon():
    options = {"response": "bill_rate", "shock": "credit_spread", "outcome": "cumulative", "lags": 2, "quantiles": 0.5}
    models = (bq.GQLP(bq.datasets.load("us_macro"), horizon=horizon, **options) for horizon in (1, 12))
    short, long = (model.sample(seed=1, check=False).irf().iloc[1] for model in models)
    assert abs(short["estimate"] - long["estimate"]) < 0.1 * (short["upper"] - short["lower"])


def test_ties_are_warned_of_and_make_nothing_significant(data):
    with pytest.warns(bq.CoverageWarning) as caught:
        estimate = gqlp(data.assign(y=data["y"].clip(lower=0)), quantiles=0.1).fit(replications=20, seed=1)
    assert "are tied at its 0.1 quantile" in str(caught[0].message)
    assert (estimate.irf()["lower"] <= 0).all() and (estimate.irf()["upper"] >= 0).all()


def test_a_coarse_grid_warns_and_a_finer_one_rounds_less(data):
    exact, smooth = gqlp(data).fit(**CLOSED).irf()["estimate"], bq.Smooth(1e-6, difference=1)
    with pytest.warns(bq.CoverageWarning, match="rounding matters"):
        rough = gqlp(data, smooth=smooth, grid=7).fit(**CLOSED).irf()["estimate"]
    fine = gqlp(data, smooth=smooth, grid=801).fit(**CLOSED).irf()["estimate"]
    assert (fine - exact).abs().mean() < (rough - exact).abs().mean() / 3
