"""QLP.fit() against linear programs written out from the paper, and against textbook formulas."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import BOUNDS, complete, lagged, linear_program, outcome, qlp, rho, table
from scipy import linalg, stats

import bayesqlp as bq


@pytest.mark.parametrize("kind", ["level", "cumulative", "long_difference"])
def test_each_horizon_is_its_own_quantile_regression(data, kind):
    estimate = qlp(data, outcome=kind).fit()
    for tau, h in [(0.1, 1), (0.5, 3), (0.9, 6)]:
        x, y = complete(lagged(data, 2), outcome(data["y"], h, kind))
        np.testing.assert_allclose(table(estimate, tau)[h], linear_program(x, y, tau, 1 - tau)[1], atol=1e-7)
    x, y = complete(lagged(data, 2), outcome(data["y"], 0, kind))
    np.testing.assert_allclose(x @ table(estimate, 0.5)[0], y, atol=1e-12)


def smooth_program(data, tau, size, difference, scheme, horizon=6):
    """Problem (9), with the known impact held in place by rows of prohibitive cost."""
    blocks = [complete(lagged(data, 1), outcome(data["y"], h, "cumulative")) for h in range(horizon + 1)]
    nu = (data - data.mean()).abs().mean()
    scales = np.array([1, nu["y"], nu["y"], nu["x"], nu["x"]]) * (1 if scheme == "all" else np.eye(5)[-1])
    rows, costs, identity = [], [], np.eye(horizon + 1)
    for k, scale in enumerate(scales):
        rough = np.vstack([np.diff(identity, difference, axis=0), np.diff(identity, 1 + (k == 0), axis=0)[-1]])
        rows.append(np.kron(rough, np.eye(5)[k]))
        costs += [size * scale] * (len(rough) - 1) + [100 * size * scale]
    design = np.vstack([linalg.block_diag(*(x for x, _ in blocks)), *rows])
    y = np.concatenate([*(y for _, y in blocks), np.zeros(len(costs))])
    weights = np.concatenate([np.full(len(y), 1e4 if h == 0 else 1.0) for h, (_, y) in enumerate(blocks)])
    return design, y, np.append(tau * weights, costs), np.append((1 - tau) * weights, costs)


@pytest.mark.parametrize("scheme", ["response", "all"])
@pytest.mark.parametrize("difference", [1, 2, 3])
def test_smooth_estimates_solve_the_papers_problem(data, scheme, difference):
    data -= data.mean()  # scheme (13) depends on the origin, which we put at the mean
    smooth = bq.Smooth(4, difference=difference, scheme=scheme)
    found = table(qlp(data, lags=1, outcome="cumulative", quantiles=0.25, smooth=smooth).fit(), 0.25)
    design, y, above, below = smooth_program(data, 0.25, 4, difference, scheme)
    residuals = y - design @ found.ravel()
    reached = above @ np.maximum(residuals, 0) + below @ np.maximum(-residuals, 0)
    assert reached == pytest.approx(linear_program(design, y, above, below)[0], rel=1e-7)


def test_no_penalty_is_qlp_and_a_huge_one_a_polynomial(data):
    np.testing.assert_allclose(qlp(data, smooth=bq.Smooth(0)).fit().irf()[BOUNDS], qlp(data).fit().irf()[BOUNDS])
    path = table(qlp(data, smooth=bq.Smooth(1e9, long_run=0)).fit(), 0.5)[:, -1]
    np.testing.assert_allclose(np.diff(path, 3), 0, atol=1e-9)
    assert np.abs(path).max() > 0.1


@pytest.mark.parametrize("bandwidth", [None, 0, 3])
def test_closed_form_is_powell_around_newey_west(data, bandwidth):
    tau, h = 0.25, 5
    estimate = qlp(data, outcome="cumulative", quantiles=tau).fit(bandwidth=bandwidth)
    x, y = complete(lagged(data, 2), outcome(data["y"], h, "cumulative"))
    residuals = np.round(y - x @ table(estimate, tau)[h], 9)
    z = stats.norm.ppf(tau)
    width = (
        len(y) ** (-1 / 3)
        * stats.norm.ppf(0.975) ** (2 / 3)
        * (1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1)) ** (1 / 3)
    )
    width = np.diff(stats.norm.ppf([tau - width, tau + width])) * min(
        residuals.std(ddof=1), stats.iqr(residuals) / 1.34
    )
    bread = np.linalg.inv(x.T * stats.norm.pdf(residuals, scale=width) @ x)
    scores = x * (tau - (residuals < 0))[:, None]
    meat = scores.T @ scores if bandwidth == 0 else sm.stats.sandwich_covariance.S_hac_simple(scores, bandwidth or h)
    errors = np.sqrt(np.diag(bread @ meat @ bread))
    np.testing.assert_allclose(table(estimate, tau, "std_error")[h], errors, rtol=1e-6)
    row = estimate.irf(level=0.8).iloc[h]
    assert row["upper"] - row["estimate"] == pytest.approx(stats.norm.ppf(0.9) * errors[-1], rel=1e-6)


def test_bands_surround_the_undersmoothed_estimate(data):
    bands = qlp(data, smooth=bq.Smooth(16)).fit().irf()
    np.testing.assert_allclose(
        (bands["lower"] + bands["upper"]) / 2, qlp(data, smooth=bq.Smooth(4)).fit().irf()["estimate"], atol=1e-9
    )


def test_the_mean_line_is_least_squares(data):
    x, y = complete(lagged(data, 2), outcome(data["y"], 4, "level"))
    fitted = sm.OLS(y, x).fit(cov_type="HAC", cov_kwds={"maxlags": 4, "use_correction": False})
    row = qlp(data).fit().mean_irf().iloc[4]
    np.testing.assert_allclose(row[BOUNDS].to_numpy(float), [fitted.params[-1], *fitted.conf_int(0.1)[-1]])


def test_shock_size_scales_the_response(data):
    unit, negative = qlp(data).fit().irf(), qlp(data, shock_size=-2).fit().irf()
    np.testing.assert_allclose(negative[BOUNDS], -2 * unit[["estimate", "upper", "lower"]], atol=1e-12)
    x, _ = complete(lagged(data, 2), data["y"].to_numpy())
    deviation = np.sqrt(sm.OLS(x[:, -1], x[:, :-1]).fit().scale)
    np.testing.assert_allclose(qlp(data, shock_size="std").fit().irf()[BOUNDS], deviation * unit[BOUNDS])


def test_the_ordering_decides_the_controls_and_the_impact(data):
    data["oil"] = np.random.default_rng(0).standard_normal(len(data))
    estimate = bq.QLP(data, response="y", shock="x", lags=1, horizon=2, controls={"oil": [0, 2]}).fit()
    assert list(estimate.coefficients()["term"].unique()) == ["intercept", "x(t-1)", "y(t-1)", "oil", "oil(t-2)", "x"]
    impact = estimate.irf().query("horizon == 0")
    assert (impact["upper"] > impact["lower"]).all()


@pytest.mark.parametrize("criterion", ["bic", "aic"])
def test_information_criteria_follow_section_3_4(data, criterion):
    tried = qlp(data, quantiles=0.5, smooth=bq.Smooth(criterion, grid=[2, 16])).fit().criterion()
    for row in tried.itertuples():
        found = table(qlp(data, quantiles=0.5, smooth=bq.Smooth(row.penalty)).fit(), 0.5)
        blocks = [complete(lagged(data, 2), outcome(data["y"], h, "level")) for h in range(7)]
        loss = sum(rho(y - x @ b, 0.5).sum() for (x, y), b in zip(blocks, found, strict=True))
        n = (200 - 2 - (6 + 1) / 2) * 6
        parameters = (3 - 1) * 7 + np.sum(np.abs(np.diff(found, 3, axis=0)) > 1e-8)
        assert row.value == pytest.approx(
            np.log(loss / n) + parameters * (np.log(n) / 2 if criterion == "bic" else 1) / n
        )
    assert tried["selected"].tolist() == (tried["value"] == tried["value"].min()).tolist()


def test_cross_validation_matches_refitting_without_the_block(data):
    value = qlp(data, quantiles=0.5, horizon=2, lags="cv", max_lags=1).fit().criterion()["value"].item()
    regressors, total, count = lagged(data, 1), 0.0, 0
    for block in np.array_split(np.arange(1, 200), 10):
        far = np.abs(np.arange(200)[:, None] - block).min(axis=1) > 2
        for h in (1, 2):
            y = outcome(data["y"], h, "level")
            fitted = linear_program(*complete(regressors[far], y[far]), 0.5, 0.5)[1]
            x_test, y_test = complete(regressors[block], y[block])
            total, count = total + rho(y_test - x_test @ fitted, 0.5).sum(), count + len(y_test)
    assert value == pytest.approx(np.log(total / count), abs=1e-6)


@pytest.mark.parametrize("criterion", ["bic", "cv"])
def test_selection_finds_a_third_lag(criterion):
    lags = np.zeros((3, 2, 2))
    lags[0], lags[2] = [[0.1, 0.3], [0, 0.2]], [[0.6, 0], [0, 0.5]]
    data = bq.simulate.gaussian_var(np.eye(2), lags).sample(800, seed=1)
    smooth = bq.Smooth(criterion, difference=criterion, grid=[0.5, 8])
    estimate = bq.QLP(data, response="y", shock="x", horizon=4, lags=criterion, max_lags=5, smooth=smooth).fit()
    tried = estimate.criterion()
    assert estimate.lags == 3 or (criterion == "cv" and estimate.lags > 3)
    assert len(tried) == 5 * 3 * 2
    best = tried.loc[tried["value"].idxmin()]
    assert (best["lags"], best["difference"], best["penalty"]) == (estimate.lags, estimate.difference, estimate.penalty)
    assert "by " + criterion.upper() in estimate.summary()


def test_a_quantile_autoregression_gives_its_slopes():
    data = bq.simulate.quantile_autoregression().sample(20_000, seed=1)
    found = bq.QLP(data, response="y", shock="y", lags=1, horizon=1).fit().irf().query("horizon == 1")
    np.testing.assert_allclose(found["estimate"], 1.5 * found["tau"], atol=0.03)
