"""The solvers against a generic linear program."""

import numpy as np
import pytest
from helpers import linear_program, rho
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import bayesqlp as bq
from bayesqlp.solvers.regressions import quantile_regressions
from bayesqlp.solvers.roughness import roughness
from bayesqlp.solvers.smooth_all import smooth_all
from bayesqlp.solvers.smooth_path import smooth_path
from bayesqlp.solvers.smooth_paths import smooth_paths

seeds, taus = st.integers(0, 10**6), st.sampled_from([0.02, 0.1, 0.25, 0.5, 0.9])
kinds = st.sampled_from(["normal", "cauchy", "ties", "sparse"])


def problem(seed, kind, n, p, horizons):
    rng = np.random.default_rng(seed)
    x, y = rng.standard_normal((n, p)), rng.standard_normal((horizons, n))
    if kind == "cauchy":
        x, y = rng.standard_cauchy((n, p)), rng.standard_cauchy((horizons, n))
    elif kind == "ties":
        x, y = rng.integers(0, 3, (n, p)).astype(float), rng.integers(0, 3, (horizons, n)).astype(float)
    elif kind == "sparse":
        x, y = x * (rng.random((n, p)) < 0.15), y * (rng.random((horizons, n)) < 0.3)
    x[:p] += 3 * np.eye(p)  # full rank, whatever was drawn
    x[:, 0] = 1
    weights = rng.integers(0, 3, y.shape).astype(float)
    weights[:, : p + 3] = 1
    return x, y, weights


@given(seeds, kinds, taus, st.integers(20, 120), st.integers(1, 8))
def test_simplex_reaches_the_minimum(seed, kind, tau, n, p):
    x, y, weights = problem(seed, kind, n, p, 1)
    found = quantile_regressions(x, y, np.array([tau]), weights)[0, 0]
    best, _ = linear_program(x, y[0], tau * weights[0], (1 - tau) * weights[0])
    assert weights[0] @ rho(y[0] - x @ found, tau) == pytest.approx(best, rel=1e-8, abs=1e-8)


@given(seeds, kinds)
def test_a_warm_start_finds_the_same_loss_as_a_cold_one(seed, kind):
    x, y, _ = problem(seed, kind, 60, 4, 1)
    warm = quantile_regressions(x, y, np.array([0.1, 0.3, 0.7]))[-1, 0]
    cold = quantile_regressions(x, y, np.array([0.7]))[0, 0]
    assert rho(y[0] - x @ warm, 0.7).sum() == pytest.approx(rho(y[0] - x @ cold, 0.7).sum(), rel=1e-9)


def test_an_intercept_alone_is_the_lower_sample_quantile():
    y = np.random.default_rng(0).permutation(np.arange(1.0, 21))
    found = quantile_regressions(np.ones((20, 1)), y[None], np.array([0.1, 0.5, 0.52, 0.9]))
    np.testing.assert_allclose(found.ravel(), [2, 10, 11, 18])


def test_collinear_regressors_are_refused():
    x = np.random.default_rng(0).standard_normal((30, 2))
    with pytest.raises(bq.SolverError, match="collinear"):
        quantile_regressions(np.column_stack([x, x.sum(axis=1)]), x[None, :, 0], np.array([0.5]))


@given(
    seeds, kinds, taus, st.integers(1, 3), st.sampled_from([None, 0.0, 1.0]), st.sampled_from([0, 100]), st.booleans()
)
def test_penalised_solvers_reach_the_minimum(seed, kind, tau, difference, impact, long_run, every):
    horizons, p, sizes = 6, 3, np.array([0.03, 1.0, 30.0, 1000.0])
    x, y, weights = problem(seed, kind, 40, p, horizons)
    path = roughness(horizons - (impact is None), difference, long_run, impact)
    if every:
        found = smooth_all(x, y, weights, tau, dict.fromkeys(range(p), path), sizes)
    else:
        found = smooth_path(x, y, weights, np.array([0.7, tau]), path, sizes)[:, 1]
    penalised = range(p) if every else [p - 1]
    assert_minimal(found, x, y, weights, tau, dict.fromkeys(penalised, path), sizes)


@given(seeds, kinds, taus, st.sampled_from([(2, 3), (0,), (3, 1), (0, 1, 3)]))
def test_any_subset_of_the_regressors_can_be_penalised(seed, kind, tau, penalised):
    horizons, sizes = 6, np.array([0.03, 1.0, 30.0, 1000.0])
    x, y, weights = problem(seed, kind, 40, 4, horizons)
    # The penalties differ, so that one on the wrong regressor would show.
    penalties = {k: roughness(horizons, difference=1 + k % 3, long_run=k, impact=k / 2) for k in penalised}
    found = smooth_all(x, y, weights, tau, penalties, sizes)
    assert_minimal(found, x, y, weights, tau, penalties, sizes)


@given(seeds, kinds, taus, st.integers(2, 3), st.sampled_from([None, 0.0, 1.0]))
def test_cutting_planes_reach_the_minimum_with_several_penalised_paths(seed, kind, tau, count, impact):
    horizons, p, sizes = 6, 5, np.array([0.03, 1.0, 30.0, 1000.0])
    x, y, weights = problem(seed, kind, 40, p, horizons)
    last = horizons - (impact is None)
    penalties = {k: roughness(last, 1 + k % 3, 50 * (k - 2), impact) for k in range(p - count, p)}
    found = smooth_paths(x, y, weights, np.array([0.7, tau]), list(penalties.values()), sizes)[:, 1]
    assert_minimal(found, x, y, weights, tau, penalties, sizes)


def assert_minimal(found, x, y, weights, tau, penalties, sizes):
    """The coefficients (size, horizon, regressor) reach the penalised loss that HiGHS does."""
    selectors = np.eye(x.shape[1])
    penalty_rows = [np.kron(path.rows, selectors[k]) for k, path in penalties.items()]
    design = np.vstack([linalg.block_diag(*[x] * len(y)), *penalty_rows])
    target = np.concatenate([y.ravel(), *(path.targets for path in penalties.values())])
    for size, coefficients in zip(sizes, found, strict=True):
        costs = size * np.concatenate([path.weights for path in penalties.values()])
        above, below = (np.concatenate([side * weights.ravel(), costs]) for side in (tau, 1 - tau))
        residuals = target - design @ coefficients.ravel()
        reached = above @ np.maximum(residuals, 0) + below @ np.maximum(-residuals, 0)
        assert reached == pytest.approx(linear_program(design, target, above, below)[0], rel=1e-6)
