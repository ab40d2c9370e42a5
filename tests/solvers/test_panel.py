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
