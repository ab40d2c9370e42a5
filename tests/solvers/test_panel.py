"""The fixed-effects solver and the effects' least squares, against HiGHS and dense dummies."""

import numpy as np
import pytest
from helpers import linear_program, rho
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayesqlp.solvers.effects import Absorber, Groups
from bayesqlp.solvers.panel import panel_regressions

NOISES = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "cauchy": lambda rng, size: rng.standard_cauchy(size),
    "tied": lambda rng, size: rng.integers(0, 3, size) * 1.0,
}


def random_groups(rng, shape, two_way):
    present = rng.random(shape) < 0.85
    present[0] = present[:, 0] = True
    return Groups(*np.nonzero(present), shape, two_way)


@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from([(1, 90), (4, 12), (5, 70), (14, 8)]),  # rows are merged where a unit has over 40
    two_way=st.booleans(),
    tau=st.sampled_from([0.02, 0.1, 0.5, 0.75]),
    noise=st.sampled_from(list(NOISES)),
    slopes=st.integers(0, 3),
)
def test_the_loss_is_the_linear_programs(seed, shape, two_way, tau, noise, slopes):
    rng = np.random.default_rng(seed)
    groups = random_groups(rng, shape, two_way and shape[0] > 1)
    rows = len(groups.units)
    x = rng.standard_normal((rows, slopes))
    y = groups.units + (1 + groups.units % 3) * NOISES[noise](rng, rows)
    weights = rng.integers(0, 4, rows) * 1.0
    fit = panel_regressions(x, y, groups, weights, np.array([tau]))
    loss = weights @ rho(y - x @ fit.slopes[0] - groups.on_rows(fit.effects[0]), tau)
    least, _ = linear_program(np.hstack([groups.dummies.toarray(), x]), y, tau * weights, (1 - tau) * weights)
    assert loss == pytest.approx(least, rel=1e-8, abs=1e-7)


@given(seed=st.integers(0, 10**6), shape=st.sampled_from([(3, 9), (9, 3)]), two_way=st.booleans())
def test_absorbing_the_effects_is_least_squares_on_their_dummies(seed, shape, two_way):
    rng = np.random.default_rng(seed)
    groups = random_groups(rng, shape, two_way)
    values = rng.standard_normal((len(groups.units), 2))
    weights = rng.uniform(0.1, 3, len(values))
    dummies = groups.dummies.toarray()
    inverse = np.linalg.pinv(dummies.T * weights @ dummies, hermitian=True, rcond=1e-10)
    absorber = Absorber(groups, weights)
    assert_allclose(absorber.within(values), values - dummies @ inverse @ (dummies.T * weights) @ values, atol=1e-9)
    assert_allclose(absorber.variances(), np.diag(dummies @ inverse @ dummies.T), rtol=1e-8)


def test_two_way_effects_are_solved_where_many_minima_tie():
    """With 20 units and 20 dates at tau = 0.05, every effect may lie anywhere between two rows."""
    rng = np.random.default_rng(0)
    groups = Groups(*np.nonzero(np.ones((20, 20))), (20, 20), two_way=True)
    for number in range(300):
        x = rng.standard_normal((400, 3))
        y = groups.on_rows(30 * rng.standard_normal(40)) + rng.standard_t(2, 400)
        fit = panel_regressions(x, y, groups, np.ones(400), np.array([0.05]))
        if number % 30 == 0:
            least, _ = linear_program(np.hstack([groups.dummies.toarray(), x]), y, 0.05, 0.95)
            assert rho(y - x @ fit.slopes[0] - groups.on_rows(fit.effects[0]), 0.05).sum() == pytest.approx(least, 1e-8)
