import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from bayesqlp.bayes import compat
from bayesqlp.bayes.mixing import effective_sizes, mixing


def autoregressive(seed, shape, persistence):
    return lfilter([1], [1, -persistence], np.random.default_rng(seed).standard_normal(shape))


@given(
    seed=st.integers(0, 1000),
    chains=st.integers(2, 5),
    length=st.integers(8, 400),
    persistence=st.sampled_from([-0.6, 0.0, 0.5, 0.99]),
    ties=st.booleans(),
)
def test_the_statistics_are_arvizs(seed, chains, length, persistence, ties):
    draws = autoregressive(seed, (3, chains, 2 * length), persistence)
    draws = (np.round(4 * draws) if ties else draws)[..., : 2 * length - seed % 2]
    az = compat.arviz()
    data = xr.Dataset({"x": (("parameter", "chain", "draw"), draws)})
    theirs = az.rhat(data), az.ess(data, method="bulk"), az.ess(data, method="tail", prob=(0.05, 0.95))
    for ours, other in list(zip(mixing(draws), theirs, strict=True))[: 2 if ties else 3]:  # rounding splits tied tails
        np.testing.assert_allclose(ours, compat.dataset(other)["x"], rtol=1e-9)


@pytest.mark.parametrize("persistence", [-0.3, 0.0, 0.8])
def test_the_effective_size_is_that_of_an_autoregression(persistence):
    sizes = effective_sizes(autoregressive(1, (20, 4, 5000), persistence))
    assert sizes.mean() == pytest.approx(20_000 * (1 - persistence) / (1 + persistence), rel=0.04)


def test_parameters_taken_in_several_batches_keep_their_own_statistics():
    draws = autoregressive(2, (60, 4, 1000), 0.5)
    draws[41, 2, 7] = np.nan
    found = np.array(mixing(draws))
    assert np.flatnonzero(np.isnan(found).any(axis=0)).tolist() == [41]
    np.testing.assert_allclose(found[:, 59:], mixing(draws[59:]))
