"""The LTE step method in models of the user's own."""

import numpy as np
import pymc as pm
import pytest

import bayesqlp as bq


def test_the_step_method_samples_any_continuous_model():
    with pm.Model():
        pm.Gamma("g", alpha=3, beta=2)
        pm.Normal("n", [0, 100], [0.01, 30])
        runs = [
            pm.sample(2000, step=bq.LTE(sweeps=2), chains=2, cores=cores, random_seed=1, progressbar=False)
            for cores in (1, 2)
        ]
    draws = runs[0].posterior
    assert float(draws["g"].mean()) == pytest.approx(1.5, abs=0.1)
    np.testing.assert_allclose(draws["n"].std(["chain", "draw"]), [0.01, 30], rtol=0.1)
    assert float(runs[0].sample_stats["acceptance_rate"].mean()) == pytest.approx(0.5, abs=0.07)
    np.testing.assert_array_equal(draws["n"], runs[1].posterior["n"])


def test_the_step_method_refuses_discrete_variables():
    with pm.Model(), pytest.raises(bq.SpecificationError, match="discrete"):
        bq.LTE([pm.Poisson("k", 3)])
