"""The smoothest path through a table of costs."""

import numpy as np
import pytest
from helpers import all_paths, roughness_of
from hypothesis import given
from hypothesis import strategies as st

from bayesqlp.solvers.shortest_path import shortest_path


@given(
    st.integers(0, 10**6),
    st.integers(1, 3),
    st.sampled_from([None, 2.0, -0.7]),
    st.sampled_from([0, 10]),
    st.floats(0.01, 5),
)
def test_the_shortest_path_equals_brute_force(seed, difference, impact, long_run, penalty):
    rng = np.random.default_rng(seed)
    costs = np.where(rng.random((6, 5)) < 0.15, np.inf, 5 * rng.random((6, 5)))
    costs[:, 2] = 5 * rng.random(6)

    def objective(paths):
        return costs[np.arange(6), paths].sum(axis=1) + penalty * roughness_of(paths, difference, long_run, impact)

    found = shortest_path(costs, penalty, difference, long_run, impact)
    assert objective(found[None])[0] == pytest.approx(objective(all_paths(5, 6)).min())
