"""The compiled sampler, its priors and its calibration, against closed forms and known truths."""

import numpy as np
import pytest
from helpers import BOUNDS, QUICK, qlp, rho, table
from scipy import stats

import bayesqlp as bq
from bayesqlp.estimators.qlp.posteriors import response_posteriors


def test_draws_match_numerical_integration():
    rng = np.random.default_rng(0)
    data = {"x": rng.standard_normal(60), "y": rng.standard_exponential(60)}
    model = bq.QLP(data, response="y", shock="x", lags=0, horizon=0, quantiles=0.2, priors="flat")
    fitted = table(model.fit(), 0.2)[0]
    sigma = rho(data["y"] - fitted[0] - fitted[1] * data["x"], 0.2).mean()
    a, b = (value + np.linspace(-0.7, 0.7, 301) for value in fitted)
    density = np.exp(-rho(data["y"] - a[:, None, None] - b[:, None] * data["x"], 0.2).sum(axis=2) / sigma).sum(axis=0)
    mean = np.average(b, weights=density)
    deviation = np.sqrt(np.average((b - mean) ** 2, weights=density))
    draws = model.sample(draws=10_000, seed=1).idata.posterior["irf_raw"]
    assert float(draws.mean()) == pytest.approx(mean, abs=0.03 * deviation)
    assert float(draws.std()) == pytest.approx(deviation, rel=0.03)


def test_default_settings_converge_at_half_acceptance(data):
    posterior = qlp(data, smooth=True).sample(seed=1)
    checks = posterior.diagnostics()
    assert len(checks) == 3 * 6 and checks["r_hat"].max() <= 1.01 and checks["ess_bulk"].min() >= 400
    assert float(posterior.idata.sample_stats["acceptance_rate"].mean()) == pytest.approx(0.5, abs=0.03)


def test_bands_are_the_quantiles_of_the_draws_in_idata(data):
    posterior = qlp(data).sample(**QUICK, keep_coefficients=True)
    draws, rows = posterior.idata.posterior, posterior.irf(level=0.8).query("horizon > 0")
    np.testing.assert_allclose(rows["lower"], draws["irf"].quantile(0.1, ["chain", "draw"]).to_numpy().ravel())
    np.testing.assert_allclose(rows["estimate"], draws["irf"].mean(["chain", "draw"]).to_numpy().ravel())
    np.testing.assert_allclose(draws["coefficients_raw"].sel(term="x"), draws["irf_raw"])
    means = draws["coefficients_raw"].mean(["chain", "draw"]).to_numpy().ravel()
    table = posterior.coefficients().query("horizon > 0")
    assert np.all(np.abs(table["estimate"] - means) < 0.25 * table["std_error"])
    np.testing.assert_allclose(table.query("term == 'x'")["estimate"], rows["estimate"])
    raw = qlp(data).sample(**QUICK, calibration="none")
    np.testing.assert_allclose(raw.coefficients().query("horizon > 0")["estimate"], means)
    np.testing.assert_array_equal(raw.idata.posterior["irf"], draws["irf_raw"])
    assert "uncalibrated" in raw.summary()


def test_a_run_without_a_seed_records_one(data):
    first = qlp(data).sample(**QUICK | {"seed": None})
    assert first.irf().equals(qlp(data).sample(**QUICK | {"seed": first.seed}).irf())
    assert not first.irf().equals(qlp(data).sample(**QUICK | {"seed": first.seed + 1}).irf())


def test_calibrated_covariance_is_the_asymptotic_one():
    """With independent normal data: the textbook variance, and the Brownian bridge's correlation across quantiles."""
    rng, n, taus = np.random.default_rng(0), 20_000, np.array([0.1, 0.5])
    data = {"x": rng.standard_normal(n), "y": rng.standard_normal(n)}
    posterior = bq.QLP(data, response="y", shock="x", lags=0, horizon=0, quantiles=taus).sample(seed=1, thin=3)
    draws = posterior.idata.posterior["irf"].to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(
        draws.std(axis=0), np.sqrt(taus * (1 - taus) / n) / stats.norm.pdf(stats.norm.ppf(taus)), rtol=0.05
    )
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(1 / 3, abs=0.06)


def test_calibration_allows_for_a_serially_correlated_shock():
    """Independent AR(0.7) series: the median slope's variance has a closed form through the arcsine law."""
    data = bq.simulate.gaussian_var(np.eye(2), 0.7 * np.eye(2)).sample(10_000, seed=1)
    with pytest.warns(bq.CoverageWarning, match="serially correlated"):
        model = bq.QLP(data, response="y", shock="x", lags=0, horizon=0, quantiles=0.5)
    correlations = 0.7 ** np.arange(1, 60)
    variance = np.pi / 2 * (1 + 2 * correlations @ np.arcsin(correlations) * 2 / np.pi) / 10_000
    assert float(model.sample(**QUICK).idata.posterior["irf"].std()) == pytest.approx(np.sqrt(variance), rel=0.08)


def test_default_bands_cover_where_raw_ones_do_not():
    study = bq.simulate.coverage(
        bq.simulate.gaussian_var(),
        lambda sample: qlp(sample, outcome="cumulative", horizon=4, quantiles=[0.1, 0.9], smooth=bq.Smooth(16)),
        periods=172, replications=120, methods=["posterior", "raw"], n_jobs=1,
    )  # fmt: skip
    coverage = study.table().groupby("method")["coverage"].mean()
    assert 0.85 < coverage["posterior"] < 0.95
    assert coverage["raw"] < 0.7


@pytest.mark.filterwarnings("ignore:The prior conflicts")
def test_a_tight_prior_is_in_the_reported_units_and_survives_calibration(data):
    path = np.linspace(0, 3, 7)
    priors = {"irf": bq.Prior("Normal", mu=path, sigma=0.01)}
    rows = qlp(data * [10, 0.1], shock_size=-0.2, quantiles=0.5, priors=priors).sample(**QUICK).irf()
    np.testing.assert_allclose(rows["estimate"], path, atol=0.005)
    np.testing.assert_allclose((rows["upper"] - rows["lower"])[1:], 2 * 1.645 * 0.01, rtol=0.15)


def test_default_priors_hardly_matter_even_for_collinear_levels(data):
    options = {"seed": 1, "draws": 2000, "calibration": "none"}
    model = qlp(data.cumsum(), lags=3, horizon=2, quantiles=0.5)
    default, flat = model.sample(**options).irf(), model.sample(priors="flat", **options).irf()
    assert np.all(np.abs(default["estimate"] - flat["estimate"]) <= 0.03 * (flat["upper"] - flat["lower"]))


def test_prior_draws_have_laplace_differences(data):
    model = qlp(data, quantiles=0.5, smooth=bq.Smooth(8, long_run=0))
    paths = model.sample_prior(4000, seed=1)["irf"].to_numpy().reshape(4000, 7)
    fitted, nu = model.fit(), (data["x"] - data["x"].mean()).abs().mean()
    posterior = response_posteriors(model.problem, model._solution())[0][0]
    sigma = np.mean(posterior.scale) * (data["y"] - data["y"].mean()).abs().mean()
    assert np.abs(np.diff(paths, 3)).mean() == pytest.approx(sigma / (fitted.penalty * nu), rel=0.05)
    assert len(model.plot_prior(seed=1).axes) == 1
    with pytest.raises(bq.SpecificationError, match="improper"):
        model.replace(priors="flat").sample_prior()


def spike(periods):
    data = bq.simulate.gaussian_var(np.eye(2), np.zeros((2, 2))).sample(periods, seed=1)
    return data, data.assign(y=data["y"] + data["x"].shift(5).fillna(0))


def test_the_hyperprior_smooths_a_flat_response_more_than_a_jagged_one():
    posteriors = [
        qlp(data, lags=1, horizon=10, quantiles=0.5, smooth=bq.Smooth("hyperprior")).sample(
            seed=1, calibration="none", check=False
        )
        for data in spike(500)
    ]
    assert posteriors[0].penalty > 10 * posteriors[1].penalty
    assert posteriors[0].idata.posterior["penalty"].dims == ("chain", "draw", "response", "tau")


def test_smoothing_over_a_late_jump_is_warned_of():
    model = qlp(spike(500)[1], lags=1, horizon=10, smooth=bq.Smooth(512))
    with pytest.warns(bq.CoverageWarning, match="horizon 5"):
        model.sample(**QUICK)
    with pytest.warns(bq.CoverageWarning, match="horizon 5"):
        model.fit(covariance="factored")


def test_prior_sensitivity_compares_penalties_and_priors(data):
    model = qlp(data, smooth=bq.Smooth(8))
    comparison = model.prior_sensitivity(**QUICK)
    rows = comparison.irf()
    assert list(rows["method"].unique()) == ["As specified", "Penalty 0.5", "Penalty 128", "Flat priors"]
    expected = model.replace(smooth=bq.Smooth(128)).sample(**QUICK).irf()
    np.testing.assert_allclose(rows.query("method == 'Penalty 128'")[BOUNDS], expected[BOUNDS])
    assert len(comparison.plot().axes) == 3


def test_blocked_cross_validation_prefers_the_right_model(data):
    data[[f"noise{i}" for i in range(25)]] = np.random.default_rng(0).standard_normal((200, 25))
    right, wrong = (qlp(data, horizon=3, controls=controls) for controls in (None, list(data)[2:]))
    for method in ("posterior", "frequentist"):
        losses = [model.cross_validate(method=method, folds=5, seed=1) for model in (right, wrong)]
        assert losses[0].shape == (15, 5)
        assert losses[0]["loss"].mean() < 0.97 * losses[1]["loss"].mean()


def test_sweeping_stretch_by_stretch_leaves_the_posterior_as_it_is(data, monkeypatch):
    model = qlp(data, lags=1, horizon=7, quantiles=0.3, smooth=bq.Smooth(4))
    options = {"draws": 1500, "tune": 250, "thin": 12, "chains": 2, "calibration": "none", "check": False, "seed": 1}
    whole = model.sample(**options).idata.posterior["irf"].to_numpy()
    monkeypatch.setattr("bayesqlp.bayes.kernel._CACHED", 3000)
    parts = model.sample(**options).idata.posterior["irf"].to_numpy()
    assert not np.array_equal(whole, parts)
    deviation = whole.std(axis=(0, 1))
    assert np.all(np.abs(parts.mean(axis=(0, 1)) - whole.mean(axis=(0, 1))) < 0.15 * deviation)
    np.testing.assert_allclose(parts.std(axis=(0, 1)), deviation, rtol=0.1)
