"""QLPI against brute force, exact sampling, textbook formulas and known truths."""

import numpy as np
import pytensor
import pytest
import statsmodels.api as sm
from helpers import BOUNDS, QUICK, all_paths, complete, linear_program, outcome, roughness_of, table
from scipy import stats
from statsmodels.sandbox.regression.gmm import IV2SLS

import bayesqlp as bq
from bayesqlp.bayes.check_loss import Smoothing
from bayesqlp.bayes.tabulated import TabulatedPosterior
from bayesqlp.estimators.common import table_posterior
from bayesqlp.estimators.common.table_posterior import table_posteriors
from bayesqlp.estimators.qlpi.posteriors import tables_of
from bayesqlp.solvers.roughness import roughness
from bayesqlp.study.definition import Study

GRID = np.linspace(-3, 2, 51)
quiet = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")


def sample(periods=400, strength=0.7):
    return bq.simulate.simultaneous_svar(strength).sample(periods, seed=1)


def qlpi(data, **options):
    return bq.QLPI(data, **{"response": "y", "shock": "x", "instrument": "z", "lags": 1, "horizon": 3} | options)


def controls(data):
    return np.column_stack([np.ones(len(data)), data[["x", "y", "z"]].shift()])


def forward_backward(costs, grid, rate, long_run, rng, count):
    """Exact draws of exp(-costs / 2 - rate * roughness) on the grid, for second differences."""
    local = np.exp(-(costs - costs.min(axis=1, keepdims=True)) / 2)
    link = np.exp(-rate * np.abs(grid[:, None, None] - 2 * grid[:, None] + grid))
    forward = [local[0][:, None] * local[1]]
    for weights in local[2:]:
        following = np.einsum("ab,abc->bc", forward[-1], link) * weights
        forward.append(following / following.sum())
    last = forward[-1] * np.exp(-rate * long_run * np.abs(grid[:, None] - grid))
    path = list(np.unravel_index(rng.choice(last.size, count, p=last.ravel() / last.sum()), last.shape))
    for message in forward[-2::-1]:
        odds = (message[:, path[0]] * link[:, path[0], path[1]]).cumsum(axis=0)
        path.insert(0, np.sum(odds < rng.random(count) * odds[-1], axis=0))
    return grid[np.array(path).T]


def assert_same_marginals(draws, exact, blur):
    exact = exact + np.random.default_rng(0).uniform(-blur / 2, blur / 2, exact.shape)
    assert max(stats.ks_2samp(a, b).statistic for a, b in zip(draws.T, exact.T, strict=True)) < 0.03


@pytest.mark.parametrize("rate", [0.0, 1.0, 5.0])
def test_lte_moves_between_modes_as_exact_sampling_does(rate):
    """Two sharp modes at every horizon, with a wall of 40 log points between them."""
    grid, rng = np.linspace(-2, 2, 161), np.random.default_rng(1)
    moments = np.array([(9 * (grid - 1 + 0.03 * h) * (grid + 1) * (1 + 0.1 * grid)) for h in range(5)])
    smoothing = Smoothing({0: roughness(4, 2, 1.0, None)}, rate, 1.0) if rate else None
    posterior = TabulatedPosterior.of(0.5, grid, moments[..., None], np.ones(5), smoothing=smoothing)
    draws = np.concatenate([posterior.chain(2500, 500, 400 if rate else 20, rng)[0] for _ in range(4)])
    fine = np.linspace(-1.3, 1.3, 209)
    exact = forward_backward(np.array([np.interp(fine, grid, m) ** 2 for m in moments]), fine, rate, 1.0, rng, 20_000)
    assert 0.1 < np.mean(exact[:, 0] > 0) < 0.9
    assert_same_marginals(draws, exact, fine[1] - fine[0])


def test_the_posterior_agrees_with_exact_sampling_of_the_wald_table():
    data, grid = sample(), np.linspace(-1.5, 0.7, 177)
    model = qlpi(data, quantiles=0.3, horizon=4, grid=grid, smooth=bq.Smooth(8, difference=2, long_run=1))
    nu = (data - data.mean()).abs().mean()
    costs = model.fit().wald["statistic"].to_numpy().reshape(5, -1)
    exact = forward_backward(costs, grid, 8 * nu["x"] / nu["y"] / 2, 1.0, np.random.default_rng(0), 20_000)
    draws = model.sample(draws=2500, seed=1, calibration="none").idata.posterior["irf"].to_numpy().reshape(-1, 5)
    assert_same_marginals(draws, exact, grid[1] - grid[0])


def test_the_kernel_pymcs_density_and_the_step_method_agree():
    priors = {"irf": bq.Prior("Laplace", mu=0.2, b=1)}
    model = qlpi(
        sample(), response="x", quantiles=0.5, grid=GRID, smooth=bq.Smooth(2, difference=2, long_run=1), priors=priors
    )
    posterior = table_posteriors(tables_of(model.problem, model._solution()), 0)[0]
    paths, statistics = posterior.chain(10, 0, 1, np.random.default_rng(0))
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        density = model.to_pymc().compile_logp()
    values = [density({"z": np.linalg.solve(posterior.paths, path - posterior.center)[None]}) for path in paths]
    np.testing.assert_allclose(np.diff(values), np.diff(statistics[:, 0]), atol=1e-8)
    options = {"seed": 1, "calibration": "none", "chains": 2, "draws": 1500, "n_jobs": 1}
    kernel, step = (model.sample(sampler=sampler, **options).irf() for sampler in ("lte", "lte-pymc"))
    assert (np.abs(kernel[BOUNDS] - step[BOUNDS]).max(axis=1) <= 0.08 * (kernel["upper"] - kernel["lower"])).all()
    with pytest.raises(bq.SpecificationError, match="NUTS cannot"):
        model.sample(sampler="nuts")


def test_the_wald_statistic_is_equation_21():
    data, tau, h, alpha = sample(), 0.25, 2, GRID[20]
    data["w"] = data["z"] ** 3
    regressors = np.column_stack([controls(data), data["w"].shift(), data[["z", "w"]]])
    x, y = complete(regressors, outcome(data["y"], h, "level") - alpha * data["x"].to_numpy())
    fitted = linear_program(x, y, tau, 1 - tau)[1]
    residuals, z = np.round(y - x @ fitted, 9), stats.norm.ppf(tau)
    width = (1.959964**2 * 1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1) / len(y)) ** (1 / 3)
    width = np.diff(stats.norm.ppf([tau - width, tau + width])) * min(
        residuals.std(ddof=1), stats.iqr(residuals) / 1.34
    )
    bread = np.linalg.inv(x.T * stats.norm.pdf(residuals, scale=width) @ x)
    covariance = bread @ sm.stats.sandwich_covariance.S_hac_simple(x * (tau - (residuals < 0))[:, None], h) @ bread
    wald = qlpi(data, instrument=["z", "w"], quantiles=tau, grid=GRID, covariance="hac").fit().wald
    found = wald[(wald["horizon"] == h) & np.isclose(wald["value"], alpha)]["statistic"].item()
    assert found == pytest.approx(fitted[-2:] @ np.linalg.solve(covariance[-2:, -2:], fitted[-2:]), rel=1e-5)


def test_qlpi_recovers_the_truth_where_qlp_is_biased():
    data = sample(4000)
    truth = bq.simulate.true_response(bq.simulate.simultaneous_svar(), response="y", shock="x", horizon=3, paths=2000)[
        "truth"
    ]
    assert truth[0] == pytest.approx(-0.5)
    assert (bq.QLP(data, response="y", shock="x", lags=1, horizon=0).fit().irf()["lower"] > 0).all()
    for result in (
        qlpi(data).fit(),
        qlpi(data).sample(**QUICK),
        qlpi(data, smooth=bq.Smooth(difference=2, long_run=0)).sample(**QUICK),
    ):
        np.testing.assert_allclose(result.irf()["estimate"], truth, atol=0.15)
        assert (result.irf()["upper"] - result.irf()["lower"]).max() < 0.35


def test_an_effect_that_depends_on_the_quantile():
    """Chernozhukov and Hansen's design: the rank u drives both the treatment and the outcome."""
    rng = np.random.default_rng(0)
    z, u = rng.standard_normal((2, 6000))
    x = stats.norm.cdf(z + 0.7 * u)
    data = {"z": z, "x": x, "y": (1 + 2 * stats.norm.cdf(u)) * x + 0.3 * u}
    found = qlpi(data, lags=0, horizon=0).fit().irf()
    np.testing.assert_allclose(found["estimate"], 1 + 2 * found["tau"], atol=0.1)


def test_the_shock_as_its_own_instrument_is_qlp():
    data = sample()
    plain, own = (
        bq.QLP(data, response="y", shock="x", lags=1, horizon=3).fit(),
        qlpi(data, instrument="x", grid=GRID).fit(),
    )
    np.testing.assert_allclose(own.irf()["estimate"], plain.irf()["estimate"], atol=0.05 + 1e-9)
    np.testing.assert_allclose(table(own, 0.5)[:, 1:-1], table(plain, 0.5)[:, 1:-1], atol=1e-8)


def test_first_stage_and_mean_line_are_the_textbooks():
    data = sample()
    estimate = qlpi(data).fit()
    x, shock = complete(np.column_stack([controls(data), data["z"]]), data["x"].to_numpy())
    assert estimate.first_stage["f_statistic"] == pytest.approx(sm.OLS(shock, x).fit(cov_type="HC1").tvalues[-1] ** 2)
    assert f"F = {estimate.first_stage['f_statistic']:.1f}" in estimate.summary()
    two_stage = IV2SLS(data["y"].to_numpy()[1:], np.column_stack([x[:, :-1], shock]), x).fit()
    assert estimate.mean_irf()["estimate"][0] == pytest.approx(two_stage.params[-1])


def test_an_irrelevant_instrument_gives_unbounded_sets_and_warnings():
    model = qlpi(sample(strength=0.0))
    with pytest.warns(bq.CoverageWarning) as caught:
        estimate = model.fit()
        bands = estimate.irf()
        model.sample(**QUICK)
        estimate.plot().canvas.draw()
    for phrase in ("band reaches the edge", "instrument is weak", "prior's bounds"):
        assert any(phrase in str(warning.message) for warning in caught)
    sets = estimate.confidence_set()
    assert sets["shape"].str.contains("unbounded").mean() > 0.6 and (sets["piece"] > 1).any()
    np.testing.assert_array_equal(bands["upper"], sets.groupby(["tau", "horizon"])["upper"].max())


def test_contradictory_instruments_give_an_empty_set():
    data = sample(2000)
    data["w"] = data["y"] + np.random.default_rng(0).standard_normal(2000)
    model = qlpi(data, instrument=["z", "w"], horizon=0, quantiles=0.5)
    with pytest.warns(bq.CoverageWarning, match="No response fits all instruments"):
        estimate, posterior = model.fit(), model.sample(**QUICK)
    assert estimate.warnings == posterior.warnings
    assert estimate.confidence_set()["shape"].tolist() == ["empty"]
    with pytest.warns(bq.CoverageWarning, match="is empty"):
        assert estimate.irf()["lower"].isna().all()


def test_a_narrow_grid_is_warned_of_and_the_set_reaches_beyond_it():
    with pytest.warns(bq.CoverageWarning, match="estimate lies on the edge"):
        estimate = qlpi(sample(), horizon=0, quantiles=0.5, grid={"start": 0, "stop": 1, "points": 11}).fit()
    row = estimate.confidence_set().iloc[0]
    assert row["lower"] < -0.5 < row["upper"] < 0


def test_smooth_estimates_intervals_and_bic_follow_the_paper():
    data, grid = sample(), np.linspace(-1.5, 1.5, 13)
    options = {"quantiles": 0.5, "grid": grid, "smooth": bq.Smooth("bic", difference=2, long_run=2, grid=[6])}
    estimate = qlpi(data, **options).fit()
    nu, paths = (data - data.mean()).abs().mean(), all_paths(13, 4)
    wald = estimate.wald["statistic"].to_numpy().reshape(4, 13)[np.arange(4), paths]
    penalty = 6 * nu["x"] / nu["y"] * roughness_of(grid[paths], 2, 2, None)
    best = np.argmin(wald.sum(axis=1) + penalty)
    np.testing.assert_allclose(estimate.irf()["estimate"], grid[paths[best]], atol=1e-9)
    distance = np.abs(wald - stats.chi2.ppf(0.9, 1)).sum(axis=1) + penalty / 4
    for column, side in (("lower", -1), ("upper", 1)):
        allowed = np.all(side * (paths - paths[best]) >= 0, axis=1)
        bound = paths[allowed][distance[allowed].argmin()]
        own = np.where(bound == paths[best], estimate.confidence_set()[column], grid[bound])
        np.testing.assert_allclose(estimate.irf()[column], side * np.maximum(side * own, side * grid[bound]), atol=1e-9)
    n, parameters = (400 - 1 - 3 / 2) * 4, 4 * 4 + 2 + np.count_nonzero(np.diff(paths[best], 2))
    assert estimate.criterion()["value"].item() == pytest.approx(
        wald[best].sum() / n + parameters * np.log(n) / (2 * n)
    )


def test_bootstrap_and_credible_bands_resemble_the_confidence_sets():
    model = qlpi(sample(1000), horizon=1, grid=61)
    inverted = model.fit()
    for other in (model.fit(bands="weighted_bootstrap", replications=100, seed=1), model.sample(**QUICK)):
        assert bq.compare(other, inverted).table()["width_ratio"].mean() == pytest.approx(1, abs=0.2)
    whole = inverted.irf(band="simultaneous")
    np.testing.assert_allclose(whole[BOUNDS], inverted.irf(0.95)[BOUNDS])


def test_an_instrument_missing_in_part_of_the_sample():
    data = sample(500)
    partial = qlpi(data.assign(z=data["z"].where(data.index >= 100)), grid=GRID).fit()
    np.testing.assert_allclose(
        partial.irf()["estimate"], qlpi(data[100:], grid=GRID).fit().irf()["estimate"], atol=1e-9
    )
    assert "100 rows dropped" in " ".join(partial.summary().split())
    assert "z(t-1)" not in set(qlpi(data, instrument_lags=0).fit().coefficients()["term"])


@pytest.mark.parametrize(("factors", "shift"), [((1e9, 1e-6, 3), 0), ((1, 1, 1), 1e6)])
def test_units_and_origin_do_not_matter(factors, shift):
    data, options = sample(), {"smooth": bq.Smooth(difference=2, long_run=1), "quantiles": 0.5, "grid": 41}
    usual, changed = qlpi(data, **options), qlpi(data * np.array(factors) + shift, **options)
    for run in (lambda model: model.fit(), lambda model: model.sample(**QUICK)):
        assert run(changed).penalty == run(usual).penalty
        np.testing.assert_allclose(
            run(changed).irf()[BOUNDS] * factors[0] / factors[1], run(usual).irf()[BOUNDS], atol=1e-4
        )


@quiet
def test_several_responses_a_negative_shock_workers_and_files(tmp_path):
    model = qlpi(sample(), response=["x", "y"], shock_size=-2, grid={"y": GRID}, outcome={"y": "cumulative"})
    alone = qlpi(sample(), outcome="cumulative", grid=GRID).fit().irf()
    np.testing.assert_allclose(
        model.fit().irf().query("response == 'y'")[BOUNDS], -2 * alone[["estimate", "upper", "lower"]], atol=1e-9
    )
    assert model.sample(**QUICK, n_jobs=1).irf().equals(model.sample(**QUICK, n_jobs=2).irf())
    for result in (model.fit(), model.sample(**QUICK)):
        assert (result.irf().query("response == 'x' and horizon == 0")[BOUNDS] == -2).all(axis=None)
        result.save(tmp_path / "result.nc")
        loaded = bq.load(tmp_path / "result.nc")
        assert loaded.irf().equals(result.irf()) and loaded.confidence_set().equals(result.confidence_set())
        assert len(loaded.plot_wald().axes) == 6 and np.isfinite(loaded.contrast()[BOUNDS]).all(axis=None)


@quiet
@pytest.mark.parametrize("kind", ["sparse instrument", "binary instrument", "tied response"])
def test_awkward_data_gives_bands(kind):
    data = sample()
    changes = {
        "sparse instrument": {"z": data["z"] * (data["z"].abs() > 1.5)},
        "binary instrument": {"z": data["z"] > 1},
        "tied response": {"y": data["y"].round()},
    }
    model = qlpi(data.assign(**changes[kind]), grid=31)
    for result in (model.fit(), model.sample(**QUICK)):
        assert result.irf()[BOUNDS].notna().all(axis=None)
        impact = result.irf(0.99).query("tau == 0.5 and horizon == 0").iloc[0]
        assert impact["lower"] < -0.5 < impact["upper"] < 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instrument": "zz"}, "Did you mean 'z'"),
        ({"instrument": []}, "at least one"),
        ({"instrument": "one"}, "'one' is constant"),
        ({"instrument": ["z", "twin"], "instrument_lags": 0}, "collinear: 'z', 'twin'"),
        ({"grid": (-20, 20, 61)}, "equally spaced"),
        ({"grid": {"w": 11}}, "Unknown response in grid"),
        ({"smooth": bq.Smooth("cv", difference=2)}, "'bic' or 'aic'"),
        ({"lags": "cv"}, "Unknown lags"),
        ({"horizon": 395}, "largest horizon"),
    ],
)
def test_invalid_specifications(options, message):
    data = sample()
    with pytest.raises(bq.BayesQLPError, match=message):
        qlpi(data.assign(one=1.0, twin=2 * data["z"]), **options)


@quiet
def test_consumer_prices_fall_at_low_quantiles_only(paper_data):
    paper_data("us_monetary_iv_monthly")
    study = Study.open("monetary_policy_iv")
    model = study.model(study.data()[0])
    options = {
        "response": "inflation",
        "variables": model.response,
        "outcome": "cumulative",
        "grid": model.grid["inflation"],
    }
    estimate = model.replace(quantiles=[0.1, 0.9], horizon=12, smooth=None, **options).fit()
    low, high = estimate.irf().query("horizon == 12").itertuples()
    around_low = estimate.confidence_set().query("horizon == 12 and tau == 0.1 and lower < @low.estimate < upper")
    assert low.estimate == pytest.approx(-5.3, abs=0.7) and around_low["upper"].item() < 0
    assert high.estimate == pytest.approx(0, abs=0.7) and high.lower < 0 < high.upper


def test_a_coarse_grid_is_warned_of_and_closes_no_band():
    with pytest.warns(bq.CoverageWarning, match="step is wider"):
        rows = qlpi(sample(2000), grid=np.linspace(-10, 10, 21), smooth=bq.Smooth(1, difference=1)).fit().irf()
    assert (rows["upper"] > rows["lower"]).all()


def test_hit_rates_group_by_the_instrument():
    data = sample(1500)
    rates = (
        qlpi(
            data.assign(z=data["z"].where(data.index > 300), y=data["y"] + 5 * (data.index < 290)),
            horizon=0,
            instrument_lags=0,
        )
        .fit()
        .hit_rates(0.999)
    )
    assert rates["rate"].between(rates["lower"], rates["upper"]).all()


def test_a_credible_band_is_close_to_the_confidence_set():
    model = qlpi(sample(), outcome="cumulative", quantiles=0.5)
    credible, accepted = (each.irf()[["lower", "upper"]].to_numpy() for each in (model.sample(seed=1), model.fit()))
    assert np.all(np.abs(credible - accepted) < 0.1 * np.diff(accepted))


def test_calibration_adds_dependence_and_keeps_each_marginal_but_for_its_prior(monkeypatch):
    monkeypatch.setattr(table_posterior, "under_matching_prior", lambda table: table)
    draws = qlpi(sample(), outcome="cumulative", quantiles=0.5).sample(seed=1).idata.posterior
    raw, calibrated = (draws[name].to_numpy().reshape(-1, 4) for name in ("irf_raw", "irf"))
    assert all(stats.ks_2samp(*pair).statistic < 0.04 for pair in zip(raw.T, calibrated.T, strict=True))
    assert abs(np.corrcoef(raw.T)[2, 3]) < 0.06 and 0.55 < np.corrcoef(calibrated.T)[2, 3] < 0.85
