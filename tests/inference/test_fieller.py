"""Fieller's sets, against trying every ratio on a fine grid."""

import numpy as np
import pytest

from bayesqlp.inference.bands import Uncertainty, correlated_pair
from bayesqlp.inference.fieller import ratio_set

TRIED = np.linspace(-30, 30, 6001)
CASES = [
    ((2.0, 4.0), 0.0, "interval"),
    ((2.0, -3.0), 0.8, "interval"),
    ((-0.5, 2.2), -0.6, "interval"),
    ((5.0, 1.0), 0.3, "disconnected and unbounded"),
    ((0.5, -0.5), 0.3, "unbounded"),
]


def normal_pair(center, correlation):
    return correlated_pair(np.array(center), np.array([1.5, 1.0]), np.array(correlation))


def accepted(pair):
    """Whether the 90% band of ``numerator - r * denominator`` holds zero, for each r that is tried."""
    lower, upper = pair.linear(lambda values: values[..., :1] - TRIED * values[..., 1:]).pointwise(0.9)
    return (lower <= 0) & (upper >= 0)


@pytest.mark.parametrize("drawn", [False, True])
@pytest.mark.parametrize(("center", "correlation", "shape"), CASES)
def test_the_set_is_what_inverting_the_band_gives(center, correlation, shape, drawn):
    pair = normal_pair(center, correlation)
    if drawn:
        pair = Uncertainty(pair.center, pair.draws()[:2000])
    found = ratio_set(pair, 0.9)
    inside = accepted(pair)
    assert found.shape == shape
    if shape == "interval":
        np.testing.assert_allclose(found[:2], TRIED[inside][[0, -1]], atol=0.02)
    else:
        assert found[:2] == (-np.inf, np.inf) and inside[0] and inside[-1]
        assert inside.all() == (shape == "unbounded")


def test_a_correlated_pair_has_the_covariance_that_was_asked_for():
    root = normal_pair((0.0, 0.0), -0.6).spread
    np.testing.assert_allclose(root.T @ root, [[2.25, -0.9], [-0.9, 1.0]])


def test_draws_of_one_sign_give_the_quantiles_of_their_ratios():
    draws = np.random.default_rng(1).lognormal(size=(333, 2)) * [1, -1]
    found = ratio_set(Uncertainty(draws.mean(axis=0), draws), 0.8)
    np.testing.assert_allclose(found[:2], np.quantile(draws[:, 0] / draws[:, 1], [0.1, 0.9]))


def test_draws_on_a_grid_may_be_exactly_zero():
    draws = np.round(normal_pair((1.0, 2.6), 0.0).draws()[:2000])
    pair = Uncertainty(draws.mean(axis=0), draws)
    assert (draws == 0).all(axis=1).any()
    np.testing.assert_allclose(ratio_set(pair, 0.9)[:2], TRIED[accepted(pair)][[0, -1]], atol=0.02)
