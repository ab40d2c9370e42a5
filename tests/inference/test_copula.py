"""The copulas that tie a quantile VAR's ranks together."""

import numpy as np
import pytest
from scipy import stats

from bayesqlp.inference.copula import Copula
from bayesqlp.inference.quantile_var import uniforms


@pytest.mark.parametrize("family", ["gaussian", "equicorrelated", "student"])
def test_copulas_are_recovered_and_their_conditional_draws_match_a_slice_of_free_ones(family):
    scatter, degrees = 0.5 + 0.5 * np.eye(3), 4 if family == "student" else 1e6
    ranks = stats.t.cdf(stats.multivariate_t(np.zeros(3), scatter, degrees, seed=1).rvs(400_000), degrees)
    fitted = Copula.fit(family, ranks[:3000])
    np.testing.assert_allclose(fitted.correlation, scatter, atol=0.04)
    assert fitted.degrees == (pytest.approx(4, abs=0.8) if family == "student" else np.inf)
    drawn = Copula(family, scatter, degrees if family == "student" else np.inf, 0).ranks(
        uniforms(4096, 1, 3, np.random.default_rng(0))[0], (1, 0.03)
    )
    sliced = ranks[np.abs(ranks[:, 1] - 0.03) < 0.005]
    assert stats.ks_2samp(drawn[:, 0], sliced[:, 0]).pvalue > 0.01 and np.allclose(drawn[:, 1], 0.03)
    spread = np.std([fitted.perturbed(np.random.default_rng(k)).correlation[0, 1] for k in range(200)])
    assert 0.6 < spread / (0.75 / np.sqrt(3000)) < 1.35
