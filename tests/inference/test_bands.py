"""Simultaneous bands, and confidence sets by test inversion."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesqlp.inference.bands import Uncertainty
from bayesqlp.inference.inversion import accepted_intervals, shape


@pytest.mark.parametrize("normal", [True, False])
def test_sup_t_of_independent_normals_is_sidaks_band(normal):
    scales = np.array([0.0, 1, 2, 3, 4, 5])
    spread = np.diag(scales) if normal else np.random.default_rng(0).standard_normal((20_000, 6)) * scales
    _, upper = Uncertainty(np.zeros(6), spread, normal).simultaneous(0.9)
    np.testing.assert_allclose(upper, scales * stats.norm.ppf(0.5 + 0.9 ** (1 / 5) / 2), rtol=0.03)


@given(st.integers(0, 10**6), st.integers(1, 2))
def test_accepted_intervals_match_a_fine_scan(seed, count):
    nodes, moments = np.arange(8.0), 2 * np.random.default_rng(seed).standard_normal((8, count))
    intervals, fine = accepted_intervals(nodes, moments, 2.7), np.linspace(0, 7, 1000)
    inside = np.any([(lower <= fine) & (fine <= upper) for lower, upper in intervals] or [fine < 0], axis=0)
    np.testing.assert_array_equal(inside, sum(np.interp(fine, nodes, m) ** 2 for m in moments.T) <= 2.7)
    assert ("disconnected" in shape(intervals)) == (len(intervals) > 1)
