"""QLP whose coefficients are spline functions of tau."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import BOUNDS, QUICK, lagged, linear_program, pooled, qlp, rho
from scipy import sparse, stats

import bayesqlp as bq
from bayesqlp.estimators.common.regression import roughness_terms
from bayesqlp.results.chains import response_draws
from bayesqlp.solvers.monotone import monotone_fit

TAUS = np.arange(1, 100) / 100


def location_scale(past, errors):
    """The tau-quantile of y has the slope -0.5 + 0.4 z(tau) on the last x, which is uniform."""
    x = past[:, 0, 1]
    return np.column_stack([-0.5 * x + (1 + 0.4 * x) * errors[:, 0], 4 * stats.norm.cdf(errors[:, 1]) - 2])


PROCESS = bq.simulate.Process(location_scale, ["y", "x"])


def test_it_recovers_the_quantile_slopes_of_a_location_scale_process_at_any_tau():
    model = qlp(PROCESS.sample(3000, seed=1), horizon=1, lags=1, noncrossing=True)
    taus = [0.07, 0.33, 0.5, 0.9]
    for result in (model.fit(), model.sample(**QUICK)):
        rows = result.irf(0.999, quantiles=taus).query("horizon == 1")
        truth = -0.5 + 0.4 * stats.norm.ppf(taus)
        np.testing.assert_allclose(rows["estimate"], truth, atol=0.06)
        assert np.all((rows["lower"] < truth) & (truth < rows["upper"]) & (rows["upper"] - rows["lower"] < 0.3))
        np.testing.assert_allclose(result.irf(quantiles=[0.1, 0.5, 0.9])[BOUNDS], result.irf()[BOUNDS], atol=1e-9)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
@pytest.mark.parametrize("scheme", ["response", "all"])
def test_the_smoothed_fit_is_a_generic_linear_programs(data, scheme):
    smooth = bq.Smooth(2.0, difference=2, long_run=3, scheme=scheme)
    solution = qlp(
        data[:45], lags=0, horizon=3, quantiles=0.5, noncrossing=True, knots=0, quantile_grid=5, smooth=smooth
    )._solution()
    problem, paths = solution.spline_models[0].loss, roughness_terms(solution.regressions[0])
    weights = monotone_fit(problem, rough=paths, size=2.0)
    taus, p = problem.taus, problem.shape[1]
    design = [sparse.block_diag([np.kron(problem.x[used], problem.basis) for used in problem.used]).toarray()]
    y, above = [np.repeat(problem.y[problem.used], 5)], [np.tile(taus, problem.used.sum())]
    below, value = [1 - above[0]], rho(problem.residuals(weights), taus).sum()
    for k, path in paths.items():
        design.append(np.kron(path.rows, np.kron(np.eye(p)[k], problem.basis)))
        y.append(path.targets.repeat(5))
        above, below = (each + [2 * path.weights.repeat(5)] for each in (above, below))  # noqa: RUF005
        value += 2 * path.value((weights[:, k] @ problem.basis.T).T).sum()
    walls = np.kron(np.eye(3), np.kron(problem.x, np.eye(4)[1:]))  # as an exact penalty
    nothing = np.zeros(len(walls))
    parts = [
        np.vstack([*design, walls]),
        *(np.concatenate(each) for each in ([*y, nothing], [*above, nothing + 1e4], [*below, nothing])),
    ]
    assert value == pytest.approx(linear_program(*parts)[0], rel=1e-7)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
@pytest.mark.parametrize(("region", "smooth"), [("data", None), ("data", 8), ("simplex", 8)])
def test_no_fan_and_no_draw_crosses_in_the_region(region, smooth):
    data = bq.datasets.load("us_macro").rename(columns={"gdp_growth": "y", "credit_spread": "x"})
    model = qlp(data, horizon=5, noncrossing=True, region=region, smooth=smooth and bq.Smooth(smooth))
    for result in (model.fit(), model.sample(**QUICK | {"draws": 40, "tune": 50})):
        x = lagged(data, 2)[2:]
        if region == "simplex":  # corners of the data's bounds
            x = np.where(np.random.default_rng(0).random(x.shape) < 0.5, x.min(axis=0), x.max(axis=0))
        assert (x @ result.stored.values("weights")[..., 1:]).min() > -1e-9
        fans = result.forecast("all").quantiles(TAUS[::7])["estimate"].to_numpy().reshape(-1, 15)
        assert np.diff(fans).min() > -1e-9
    ordinary = model.replace(noncrossing=False, region="data", smooth=None, quantiles=TAUS[9:-9:4]).fit()
    assert np.diff(ordinary.stored.values("coefficient") @ x.T, axis=1).min() < -0.1


def test_the_coupled_kernel_has_the_posterior_that_is_known_where_nothing_binds():
    """With 2000 rows and two regressors it is normal, with the joint covariance over the horizons."""
    data = bq.simulate.gaussian_var(np.eye(2), [[0, -0.5], [0, 0]]).sample(2000, seed=1)
    model = bq.QLP(
        data,
        response="y",
        shock="x",
        lags=0,
        horizon=2,
        outcome="cumulative",
        noncrossing=True,
        quantile_grid=10,
    )
    posterior, estimate = model.sample(seed=1), model.fit()
    draws, normal = response_draws(posterior.stored, "irf_raw"), estimate._uncertainty()
    np.testing.assert_allclose(draws.std(axis=0), normal.deviation, rtol=0.12)
    np.testing.assert_allclose(np.diff(draws).std(axis=0), normal.linear(np.diff).deviation, rtol=0.12)


MACRO = bq.datasets.load("us_macro").rename(columns={"gdp_growth": "y", "credit_spread": "x"})
SMALL = {"noncrossing": True, "knots": 1, "quantile_grid": 10}
LONG = QUICK | {"draws": 2000}


@pytest.mark.parametrize(("splines", "error"), [({"knots": 4, "quantile_grid": 30}, 0.05), ({}, 0.11)])
@pytest.mark.filterwarnings("ignore:The forecast leaves out")
def test_forecasts_on_noise_have_the_normals_range_with_many_regressors(splines, error):
    """The default two knots miss a normal's 5% quantile by 0.04 in any sample."""
    halves = []
    for seed in range(4):
        noise = bq.simulate.gaussian_var(np.eye(3), np.zeros((3, 3)), ["y", "x", "z"]).sample(172, seed=seed)
        model = qlp(noise, variables=["y", "x", "z"], lags=4, horizon=2, noncrossing=True, **splines)
        quantiles = model.sample(**QUICK).forecast("all").quantiles([0.05, 0.95]).groupby("tau")["estimate"].mean()
        halves.append(np.ptp(quantiles) / 2 / noise["y"].std())
    assert np.mean(halves) == pytest.approx(1.645, abs=error)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_a_what_if_moves_the_forecast_by_the_response_also_in_each_state(data):
    posterior = qlp(data, lags=1, horizon=2, state="sign", **SMALL).sample(**QUICK)
    responses = posterior.irf().query("horizon > 0").groupby("state")["estimate"]
    typical = (data["y"].abs() + data["y"].shift().abs() + data["x"].shift().abs()).idxmin()
    for state, sign in (("positive", 1), ("negative", -1)):
        low, high = (posterior.forecast(typical, shock=sign * size).quantiles([0.1, 0.5, 0.9]) for size in (0.7, 0.701))
        moved = (high["estimate"] - low["estimate"]).to_numpy().reshape(2, 3).T.ravel() * sign * 1e3
        np.testing.assert_allclose(moved, responses.get_group(state), rtol=0.01)
    by_state = posterior.idata.posterior["irf"]
    np.testing.assert_allclose(
        by_state.sel(state="difference"), by_state.diff("state").sel(state="positive"), atol=1e-9
    )


@pytest.mark.filterwarnings("ignore:Smoothing moves")
def test_smoothing_all_coefficients_smooths_the_forecasts(data):
    model = qlp(data, horizon=4, noncrossing=True)

    def roughness(smooth):
        quantiles = model.replace(smooth=smooth).sample(**QUICK).forecast("all").quantiles([0.1, 0.9])
        return np.abs(np.diff(quantiles["estimate"].to_numpy().reshape(-1, 4, 2), 3, axis=1)).mean()

    assert roughness(bq.Smooth(1000, scheme="all")) < 0.2 * roughness(None)
    with pytest.warns(bq.CoverageWarning, match="not smoothed"):
        roughness(bq.Smooth(1000))


def test_priors_reweight_the_flat_posterior(data):
    model = qlp(data, lags=1, horizon=2, quantiles=0.25, shock_size=2, **SMALL)
    flat = pooled(model.sample(**LONG))
    sigma = flat.std(axis=0).mean()
    location = flat.mean() + sigma
    for prior, density in (
        (bq.Prior("Normal", mu=location, sigma=2 * sigma), stats.norm(location, 2 * sigma).pdf),
        (bq.Prior("Laplace", mu=location, b=2 * sigma), stats.laplace(location, 2 * sigma).pdf),
        (bq.Prior("Uniform", lower=flat.min(), upper=flat[:, 1].mean()), lambda draws: draws < flat[:, 1].mean()),
    ):
        draws = pooled(model.sample(priors={"irf": prior}, **LONG))
        weights = density(flat).prod(axis=1)
        np.testing.assert_allclose(draws.mean(axis=0), np.average(flat, 0, weights), atol=0.2 * sigma)
        np.testing.assert_allclose(draws.var(axis=0), np.diag(np.cov(flat.T, aweights=weights)), rtol=0.3)
    assert draws.max() <= flat[:, 1].mean()


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_signs_smoothing_and_priors_on_controls_hold_together_and_no_draw_crosses():
    priors = {"irf": bq.Sign("positive", horizons=[1, 2], quantiles=0.1), "controls": bq.Prior("Normal", sigma=1e-3)}
    posterior = qlp(MACRO, horizon=6, smooth=bq.Smooth(8), priors=priors, **SMALL).sample(**QUICK)
    assert posterior.idata.posterior["irf"].sel(tau=0.1, horizon=[1, 2]).min() >= 0
    assert any("reject the sign" in warning for warning in posterior.warnings)
    controls = posterior.coefficients().query("horizon > 0 and term not in ('intercept', 'x')")
    assert controls["estimate"].abs().max() < 0.005
    assert (lagged(posterior.data, 2)[2:] @ posterior.stored.values("weights")[..., 1:]).min() > -1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"irf": bq.Prior("Normal", mu=3, sigma=0.01)}}, "conflicts with the data"),
        ({"smooth": bq.Smooth(1e3, difference=1, scheme="all")}, "under scheme='all'"),
        ({"region": "simplex"}, "Use region='data'"),
    ],
)
def test_a_posterior_that_is_not_the_datas_says_so(data, options, message):
    with pytest.warns(bq.CoverageWarning) as caught:
        qlp(data, lags=1, horizon=2, **SMALL | options).sample(**QUICK)
    assert any(message in str(each.message) for each in caught)


def test_the_simplex_is_rejected_where_the_shock_narrows_the_distribution():
    data = PROCESS.sample(1000, seed=1) * [1, -1]
    with pytest.warns(bq.CoverageWarning, match="reject the non-crossing constraints for y.*region='data'"):
        qlp(data, horizon=1, region="simplex", **SMALL).fit()


def test_a_response_and_its_copy_move_together(data):
    copied = data.assign(copy=data["y"] + 0.01 * np.random.default_rng(0).standard_normal(len(data)))
    draws = qlp(copied, response=["y", "copy"], lags=1, horizon=1, **SMALL).sample(**QUICK).idata.posterior["irf"]
    assert np.corrcoef(draws.sel(horizon=1, tau=0.5).to_numpy().reshape(-1, 2).T)[0, 1] > 0.95


def test_a_weighted_fit_is_the_fit_of_repeated_rows(data):
    loss = qlp(data[:60], lags=1, horizon=1, quantiles=0.5, **SMALL)._solution().spline_models[0].loss
    counts = np.random.default_rng(0).integers(1, 4, len(loss.x))
    rows = np.repeat(np.arange(len(loss.x)), counts)
    repeated = replace(loss, x=loss.x[rows], y=loss.y[:, rows], used=loss.used[:, rows])
    fits = monotone_fit(replace(loss, row_weights=counts)), monotone_fit(repeated)
    np.testing.assert_allclose(*(repeated.losses(each) for each in fits), rtol=1e-8)


@pytest.mark.parametrize("bands", ["block_bootstrap", "weighted_bootstrap"])
def test_bootstrap_bands_are_about_the_closed_forms_at_any_quantile(data, bands):
    model = qlp(data, lags=1, horizon=1, state="sign", **SMALL)
    closed, resampled = model.fit(), model.fit(bands=bands, replications=60, seed=1)
    np.testing.assert_allclose(resampled.irf()["estimate"], closed.irf()["estimate"])
    widths = [each.irf(quantiles=[0.3, 0.7]).eval("upper - lower").sum() for each in (closed, resampled)]
    assert widths[1] == pytest.approx(widths[0], rel=0.3)
    np.testing.assert_allclose(resampled.irf(quantiles=[0.1, 0.5, 0.9])[BOUNDS], resampled.irf()[BOUNDS], atol=1e-9)


def test_forecasts_have_fat_tails_beyond_the_grid():
    noise = np.random.default_rng(0).standard_t(3, (4000, 2))
    forecast = qlp({"y": noise[:, 0], "x": noise[:, 1]}, lags=0, horizon=1, noncrossing=True).fit().forecast()
    taus = [0.002, 0.01, 0.998]
    beyond = stats.t.sf(np.abs(forecast.quantiles(taus)["estimate"]), 3)
    np.testing.assert_allclose(beyond, [0.002, 0.01, 0.002], rtol=0.5)


def test_what_it_cannot_do_is_refused(data):
    model = qlp(data, noncrossing=True, horizon=4)
    for call in (
        lambda: model.fit(covariance="iid"),
        model.cross_validate,
        lambda: model.replace(smooth=bq.Smooth("hyperprior")),
        lambda: model.sample(sampler="nuts", priors={"irf": bq.Sign("negative")}),
    ):
        with pytest.raises(bq.SpecificationError, match="noncrossing"):
            call()
    with pytest.raises(bq.SpecificationError, match="quantile"):
        qlp(data).fit().irf(quantiles=[0.3])
