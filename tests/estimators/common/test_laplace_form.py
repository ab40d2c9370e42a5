"""The asymmetric-Laplace forms of QLPI and GQLP."""

import numpy as np
import pytest
from helpers import QUICK

import bayesqlp as bq

SHARED = {"response": "y", "shock": "x", "instrument": "z", "lags": 1, "horizon": 1, "criterion": "laplace"}


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
@pytest.mark.parametrize("estimator", [bq.QLPI, bq.GQLP])
def test_with_a_strong_instrument_it_has_the_moment_posteriors_centre_and_width(estimator):
    model = estimator(bq.simulate.simultaneous_svar().sample(2000, seed=1), quantiles=0.5, **SHARED)
    laplace, moments = (each.sample(seed=1, check=False).irf() for each in (model, model.replace(criterion="gmm")))
    widths = moments["upper"] - moments["lower"]
    assert np.all(np.abs(laplace["estimate"] - moments["estimate"]) < 0.2 * widths)
    np.testing.assert_allclose(laplace["upper"] - laplace["lower"], widths, rtol=0.3)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
@pytest.mark.parametrize("estimator", [bq.QLPI, bq.GQLP])
def test_a_weak_instrument_gives_a_warning(estimator):
    model = estimator(bq.simulate.simultaneous_svar(0.05).sample(200, seed=1), quantiles=0.5, **SHARED)
    with pytest.warns(bq.CoverageWarning, match="instrument is weak"):
        model.sample(**QUICK)
