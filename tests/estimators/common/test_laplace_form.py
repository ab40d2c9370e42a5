"""The asymmetric-Laplace forms of QLPI and GQLP."""

import numpy as np
import pytest
from helpers import QUICK

import bayesqlp as bq

SHARED = {"response": "y", "shock": "x", "instrument": "z", "lags": 1, "horizon": 1, "criterion": "laplace"}


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
@pytest.mark.parametrize("estimator", [bq.QLPI, bq.GQLP])
def test_with_a_strong_instrument_it_has_the_moment_posteriors_centre_and_width(estimator):
    widths = []
    for seed in range(1, 13):  # a moment's band is ragged: its width varies by 15% from sample to sample
        model = estimator(bq.simulate.simultaneous_svar().sample(2000, seed=seed), quantiles=0.5, **SHARED)
        laplace, moments = (each.sample(**QUICK).irf() for each in (model, model.replace(criterion="gmm")))
        widths.append([each["upper"] - each["lower"] for each in (laplace, moments)])
        assert np.all(np.abs(laplace["estimate"] - moments["estimate"]) < 0.2 * widths[-1][1])
    np.testing.assert_allclose(*np.mean(widths, axis=0), rtol=0.15)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
@pytest.mark.parametrize("estimator", [bq.QLPI, bq.GQLP])
def test_a_weak_instrument_gives_a_warning(estimator):
    model = estimator(bq.simulate.simultaneous_svar(0.05).sample(200, seed=1), quantiles=0.5, **SHARED)
    with pytest.warns(bq.CoverageWarning, match="instrument is weak"):
        model.sample(**QUICK)
