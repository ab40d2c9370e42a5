"""SQVAR's solver, estimate and posterior."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOUNDS, QUICK, rho
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, stats

import bayesqlp as bq
from bayesqlp.bayes import compat
from bayesqlp.inference.splines import ISplines, midpoints
from bayesqlp.solvers.monotone import monotone_fit
from bayesqlp.solvers.regressions import quantile_regressions

NAMES = ["y1", "y2", "y3"]
TAUS = np.arange(1, 100) / 100


def sqvar(periods=300, seed=1, **options):
    data = bq.simulate.quantile_var().sample(periods, seed=seed)
    return bq.SQVAR(data, **{"variables": NAMES, "knots": 1, "quantile_grid": 10} | options)


@pytest.mark.parametrize(("lags", "seed"), [(1, 1), (2, 2)])
def test_without_a_penalty_the_objective_is_a_generic_linear_programs(lags, seed):
    """In the paper's own coordinates (2.3), with the Kronecker design written out."""
    model = sqvar(90, seed, lags=lags, penalty=0, quantiles=[0.5])
    data, taus = model.data, midpoints(10)
    scaled = (data - data.min()) / (3 * lags * (data.max() - data.min()))
    c = np.column_stack([scaled.shift(lag) for lag in range(1, lags + 1)])[lags:]
    design = np.kron(np.column_stack([1 - c.sum(axis=1), c]), ISplines(1)(taus))
    y, above, unit = np.repeat(data["y2"][lags:], 10), np.tile(taus, len(c)), sparse.eye(len(design))
    best = optimize.linprog(
        np.concatenate([np.zeros(design.shape[1]), above, 1 - above]),
        A_eq=sparse.hstack([design, unit, -unit]),
        b_eq=y,
        bounds=([(None, None)] + [(0, None)] * 4) * (3 * lags + 1) + [(0, None)] * (2 * len(y)),
    )
    fitted = model.fit().conditional_quantiles(taus).query("response == 'y2'")["estimate"].to_numpy()
    assert rho(y.to_numpy() - fitted, above).sum() == pytest.approx(best.fun, rel=1e-8)


def test_the_group_lasso_is_at_its_minimum_with_exact_zeros():
    fit = sqvar(200, lags=2)._solution()[0]
    problem, root, rates = fit.loss, fit.splines.root, np.array([0, 20, 20, 20, 200, 200, 200.0])

    def objective(weights):
        return rho(problem.residuals(weights), problem.taus).sum() + rates @ np.linalg.norm(weights[0] @ root.T, axis=1)

    best, rng = monotone_fit(problem, rates=rates, root=root), np.random.default_rng(0)
    assert list(best[0].any(axis=1)) == [True] * 4 + [False] * 3
    # The problem is convex, so no feasible direction may lead down; sparse ones probe the kinks.
    for _ in range(500):
        step = 1e-4 * rng.standard_normal(best.shape) * (rng.random((1, 7, 1)) < 0.3)
        assert objective(problem.feasible(best + step)) >= objective(best) - 1e-7


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
@settings(max_examples=8)
@given(st.integers(0, 10_000), st.integers(1, 2), st.sampled_from([0, "bic"]))
def test_no_fitted_or_sampled_curve_crosses_within_the_bounds_while_ordinary_regression_does(seed, lags, penalty):
    data = bq.simulate.heavy_tailed(bq.simulate.heteroskedastic_svar()).sample(120, seed=seed)
    model, rng = (
        bq.SQVAR(data, variables=["y", "x"], lags=lags, penalty=penalty, knots=2, quantile_grid=10),
        np.random.default_rng(seed),
    )
    shares = np.clip(rng.uniform(-1, 2, (60, 2 * lags)), 0, 1)  # corners, faces and the inside
    x = np.tile(data.min(), lags) + shares * np.tile(data.max() - data.min(), lags)
    at = pd.DataFrame(x, columns=[f"{name}(t-{lag + 1})" for lag in range(lags) for name in "yx"])
    fitted = model.fit().conditional_quantiles(TAUS, at=at)["estimate"].to_numpy().reshape(2, 60, 99)
    assert np.diff(fitted).min() > -1e-10
    draws = (
        model.replace(posterior_region="simplex")
        .sample(**QUICK | {"draws": 30})
        .idata.posterior["spline_weights"]
        .to_numpy()
        .reshape(120, -1, 6)
    )
    design = np.column_stack([np.ones(60), x])
    assert np.diff(design @ draws @ ISplines(2)(TAUS).T).min() > -1e-10
    past = np.column_stack([np.ones(120), *(data.shift(lag + 1) for lag in range(lags))])[lags:]
    ordinary = quantile_regressions(past, data.to_numpy()[lags:].T, TAUS) @ design.T
    assert np.diff(ordinary, axis=0).min() < -0.01


def test_it_finds_the_true_lags_and_their_functions():
    estimate = sqvar(4000, lags=2).fit()
    assert (estimate.active.to_numpy() == [True] * 3 + [False] * 3).all()
    rows = estimate.coefficients().query("std_error > 0")
    truth = np.tile(bq.simulate.quantile_var_coefficients([0.1, 0.5, 0.9]).T.ravel(), 3)
    assert np.abs((rows["estimate"] - truth) / rows["std_error"]).max() < 3.5
    assert rows.query("term != 'intercept'")["std_error"].max() < 0.03
    assert estimate.criterion().groupby("response")["selected"].sum().eq(1).all()
    assert estimate.copula()["correlation"].iloc[0, 1] == pytest.approx(0.3, abs=0.05)
    assert stats.kstest(estimate.ranks()["y1"], "uniform").pvalue > 0.05


def test_bands_at_the_median_of_a_gaussian_var_lie_between_least_squares_and_median_regression():
    data = bq.simulate.gaussian_var().sample(3000, seed=1)
    found = bq.SQVAR(data, variables=["y", "x"], penalty=0, quantiles=0.5).fit().coefficients().iloc[1:3]
    least_squares = np.sqrt(np.diag(np.linalg.inv(np.cov(data.T))) / 3000)
    assert np.all((found["std_error"] > least_squares) & (found["std_error"] < 1.3 * least_squares))


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
@pytest.mark.parametrize("method", ["fit", "sample"])
def test_curves_do_not_cross_up_to_the_users_bounds(method, tmp_path):
    model = sqvar(penalty=0, bounds={"y1": (-60, 60)})
    models = model, model.replace(bounds=None)
    result, unbounded = (each.fit() if method == "fit" else each.sample(**QUICK) for each in models)
    result.save(tmp_path / "result.nc")
    rises = result.stored.values("weights").reshape(3, 4, -1)[..., 1:]
    others = model.data[NAMES[1:]].mean().to_list()
    assert (np.array([[1, -59.9, *others], [1, 59.9, *others]]) @ rises).min() > -1e-3
    free = unbounded.stored.values("weights").reshape(3, 4, -1)[..., 1:]
    assert (np.array([1, -59.9, *others]) @ free).min() < -0.1
    assert bq.load(tmp_path / "result.nc").stored.values("bounds")[:, 0].tolist() == [-60, 60]
    with pytest.raises(bq.DataError, match="do not hold its values"):
        sqvar(bounds={"y1": (0, 0.1)})


def test_units_do_not_matter():
    model = sqvar(lags=2)
    moved = model.replace(data=model.data * [1e9, 1e-6, 1] + [0, 0, 1e6])
    first, second = model.fit(), moved.fit()
    assert first.active.equals(second.active) and first.penalty == second.penalty
    one, other = (each.conditional_quantiles().query("response == 'y1'")["estimate"] for each in (first, second))
    np.testing.assert_allclose(one * 1e9, other, rtol=1e-5)


def test_screening_keeps_the_true_lags_among_100_series():
    slopes = 0.4 * np.eye(100) + 0.3 * np.eye(100, k=1)
    data = bq.simulate.gaussian_var(np.eye(100), slopes, [f"s{i}" for i in range(100)]).sample(500, seed=1)
    with pytest.raises(bq.SpecificationError, match="or screen"):
        bq.SQVAR(data, variables=list(data), lags=2)
    kept = [
        {term.column for term in each.terms}
        for each in bq.SQVAR(data, variables=list(data), screen=True).problem.equations
    ]
    assert all({f"s{i}", f"s{min(i + 1, 99)}"} <= names for i, names in enumerate(kept))
    assert np.mean([len(names) for names in kept]) < 15


def test_a_screened_model_works_throughout():
    noise = pd.DataFrame(np.random.default_rng(0).standard_normal((400, 2)), columns=["a", "b"])
    noise["c"] = noise["a"].shift(1) + noise["b"]
    model = bq.SQVAR(noise, variables=["a", "c"], lags=2, screen=True)
    for result in (model.fit(), model.sample(**QUICK)):
        assert result.active.stack()[lambda flags: flags].index.tolist() == [("c", "a(t-1)")]
        response = result.girf("a", 0.84, horizon=1, draws=20).set_index(["response", "horizon"])["estimate"]
        assert response["c", 1] == pytest.approx(1, abs=0.2)


def test_slopes_that_fall_in_tau_are_flattened_by_the_simplex_with_a_warning():
    process = bq.simulate.Process(lambda past, e: e * np.maximum(1 - 0.25 * past[:, 0, 1:2] * [1, 0, 0], 0.1), NAMES)
    model = bq.SQVAR(
        process.sample(3000, seed=1), variables=NAMES, lags=2, knots=1, quantile_grid=10, penalty=0, quantiles=0.9
    )
    with pytest.warns(bq.CoverageWarning, match="reject the non-crossing constraints for y1"):
        flat = model.fit()
    slopes = [each.coefficients()["estimate"][2] for each in (flat, model.replace(region="data").fit())]
    assert slopes[0] > -0.2 and slopes[1] == pytest.approx(-0.32, abs=0.07)


def test_the_posterior_converges_and_recovers_the_truth():
    posterior = sqvar(600, lags=2, knots=4, quantile_grid=30).sample(draws=500, tune=300, seed=1)
    rows = posterior.coefficients()
    truth = np.vstack([bq.simulate.quantile_var_coefficients([0.1, 0.5, 0.9]).T, np.zeros((3, 3))]).ravel()
    assert np.abs((rows["estimate"] - np.tile(truth, 3)) / rows["std_error"]).max() < 3.5
    wide = posterior.coefficients(band="simultaneous")
    assert np.all(wide["upper"] - wide["lower"] > rows["upper"] - rows["lower"])
    assert posterior.idata.posterior["theta"].dims == ("chain", "draw", "coefficient", "tau")


def test_the_kernel_and_a_plain_pm_sample_agree():
    model = sqvar(100, variables=["y1"], knots=0, quantile_grid=6)
    kernel = model.sample(seed=1)
    idata = compat.pymc().sample(500, tune=300, chains=1, random_seed=1, progressbar=False, model=model.to_pymc())
    assert not idata.sample_stats["diverging"].any()
    nuts = model.from_pymc(idata, check=False)
    one, other = kernel.coefficients(), nuts.coefficients()
    assert np.abs((one["estimate"] - other["estimate"]) / one["std_error"]).max() < 0.25
    np.testing.assert_allclose(one["std_error"], other["std_error"], rtol=0.15)
    assert {"theta", "weights_0", "outcome_0"} <= set(model.to_pymc().named_vars)


def test_workers_do_not_change_the_draws_and_files_keep_everything(tmp_path):
    model = sqvar(copula="student")
    posterior = model.sample(**QUICK, n_jobs=1)
    assert posterior.coefficients().equals(model.sample(**QUICK, n_jobs=2).coefficients())
    for result in (posterior, model.fit()):
        result.save(tmp_path / "result.nc")
        again = bq.load(tmp_path / "result.nc")
        assert again.summary() == result.summary() and again.active.equals(result.active)
        assert again.girf("y1", draws=20, paths=64).equals(result.girf("y1", draws=20, paths=64))
    assert np.isfinite(bq.compare(posterior, again).irf()[BOUNDS]).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "cv"}, "Unknown penalty"),
        ({"penalty": []}, "must not be empty"),
        ({"knots": 6}, "With 6 knots, quantile_grid"),
        ({"copula": "gausian"}, "Did you mean 'gaussian'"),
        ({"lags": 0}, "at least 1"),
        ({"posterior_region": "hull"}, "Unknown posterior_region"),
        ({"bounds": (0, 1)}, "must map series"),
        ({"bounds": {"y4": (0, 1)}}, "y4"),
        ({"bounds": {"y1": (1, 0)}}, "a lower and a higher"),
        ({"priors": {"slopes": bq.Prior("Normal")}}, "only priors='flat'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(bq.SpecificationError, match=message):
        sqvar(**options)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_many_lags_of_noise_are_dropped_and_leave_the_intercepts_band_alone():
    noise = np.random.default_rng(0).standard_normal(400)
    options = {"variables": ["y"], "lags": 14, "knots": 1, "quantile_grid": 10}
    papers_largest = 3 * np.log(386) / np.sqrt(386)
    ours, papers = (bq.SQVAR({"y": noise}, penalty=each, **options).fit() for each in ("bic", papers_largest))
    assert 2 * ours.active.to_numpy().sum() < papers.active.to_numpy().sum()
    fits = [bq.SQVAR({"y": noise + mean}, penalty=50, **options).fit() for mean in (0, 100)]
    widths = [fit.coefficients().eval("upper - lower") for fit in fits]
    np.testing.assert_allclose(*widths, atol=1e-5)
