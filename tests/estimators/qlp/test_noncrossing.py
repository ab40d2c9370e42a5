"""QLP whose coefficients are spline functions of tau."""

import numpy as np
import pytest
from helpers import BOUNDS, QUICK, linear_program, qlp, rho
from scipy import sparse, stats

import bayesqlp as bq
from bayesqlp.bayes.monotone_graph import add_monotone_densities, add_whitened_weights
from bayesqlp.estimators.qlp.forecasting import regressors
from bayesqlp.estimators.qlp.noncrossing.posteriors import monotone_posterior
from bayesqlp.estimators.qlp.noncrossing.weights import best_weights, spline_roughness_terms
from bayesqlp.results.chains import response_draws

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
    fit, regression = solution.spline_fits[0], solution.regressions[0]
    problem, weights = fit.loss, best_weights(fit, regression)
    taus, p = problem.taus, problem.shape[1]
    design = [sparse.block_diag([np.kron(problem.x[used], problem.basis) for used in problem.used]).toarray()]
    y, above = [np.repeat(problem.y[problem.used], 5)], [np.tile(taus, problem.used.sum())]
    below, value = [1 - above[0]], rho(problem.residuals(weights), taus).sum()
    for k, path in spline_roughness_terms(regression, for_bands=False).items():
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
        x = regressors(result.stored)[2:]
        if region == "simplex":  # corners of the data's bounds
            x = np.where(np.random.default_rng(0).random(x.shape) < 0.5, x.min(axis=0), x.max(axis=0))
        assert (x @ result.stored.values("weights")[..., 1:]).min() > -1e-9
        fans = result.forecast("all").quantiles(TAUS[::7])["estimate"].to_numpy().reshape(-1, 15)
        assert np.diff(fans).min() > -1e-9
    ordinary = model.replace(noncrossing=False, smooth=None, quantiles=TAUS[9:-9:4]).fit()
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


def test_the_smoothed_kernels_log_density_is_pymcs(data):
    import pymc as pm

    model = qlp(
        data[:80],
        lags=0,
        horizon=4,
        quantiles=0.5,
        noncrossing=True,
        knots=0,
        quantile_grid=5,
        smooth=bq.Smooth(8, difference=1),
    )
    solution = model._solution()
    posterior = monotone_posterior(solution.spline_fits[0], solution.regressions[0], True, 4.0)
    draws, statistics = posterior.chain(posterior.target(), 5, 25, 3, np.random.default_rng(0))
    with pm.Model() as graph:
        weights = add_whitened_weights(posterior)
        add_monotone_densities(posterior, weights)
    both = graph.compile_fn([graph.logp(), *graph.replace_rvs_by_values([weights])], inputs=graph.value_vars)
    base = both({"z": np.zeros(draws[0].size)})[1].ravel()
    moves = np.array([both({"z": unit})[1].ravel() - base for unit in np.eye(len(base))])
    found = [both({"z": np.linalg.solve(moves.T, draw.ravel() - base)})[0] for draw in draws]
    np.testing.assert_allclose(np.diff(found), np.diff(statistics[:, 0]), atol=1e-6)
    assert "irf" in model.to_pymc().named_vars


def test_what_it_cannot_do_is_refused(data):
    model = qlp(data, noncrossing=True, horizon=1)
    for call in (
        lambda: model.fit(bands="block_bootstrap"),
        model.cross_validate,
        lambda: model.sample(sampler="nuts"),
    ):
        with pytest.raises(bq.SpecificationError, match=r"noncrossing|region='data'"):
            call()
    with pytest.raises(bq.SpecificationError, match="quantile"):
        qlp(data).fit().irf(quantiles=[0.3])
