"""Bootstrap weights and block lengths."""

import numpy as np
import pytest

import bayesqlp as bq
from bayesqlp.inference import bootstrap


@pytest.mark.parametrize("draw", [bootstrap.block_weights, bootstrap.dependent_weights])
def test_bootstrap_weights_have_unit_moments_and_bartlett_correlation(draw):
    rng = np.random.default_rng(0)
    weights = np.array([draw(rng, 400, 8) for _ in range(1500)])[:, 10:-10]
    assert weights.mean() == pytest.approx(1, abs=0.03)
    found = [np.mean((weights[:, lag:] - 1) * (weights[:, : 380 - lag] - 1)) for lag in (0, 4, 8)]
    np.testing.assert_allclose(found, [1, 0.5, 0], atol=0.05)


def test_the_block_length_grows_with_persistence():
    lengths = [
        bootstrap.block_length(bq.simulate.gaussian_var(np.eye(2), root * np.eye(2)).sample(1000, seed=1).to_numpy())
        for root in (0, 0.9)
    ]
    assert lengths[0] <= 3 and lengths[1] >= 20


@pytest.mark.parametrize("kind", ["block_bootstrap", "weighted_bootstrap"])
def test_rows_across_a_gap_share_no_block(kind):
    times = np.append(np.arange(50), np.arange(500, 550))
    rng = np.random.default_rng(0)
    weights = np.array([bootstrap.row_weights(kind, rng, times, 8) for _ in range(3000)])
    correlations = np.corrcoef(weights.T)
    assert correlations[48, 49] > 0.8
    assert abs(correlations[49, 50]) < 0.12
    assert weights[:, 10:90].mean() == pytest.approx(1, abs=0.1)
