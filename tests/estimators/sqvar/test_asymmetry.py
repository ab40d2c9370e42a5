"""SQVAR's posterior finds the asymmetry that is there, and no other, at the sizes that users bring."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK
from scipy import stats

import bayesqlp as bq
from bayesqlp.estimators.common.spline_checks import constraints_rejected

NAMES = ["a", "b", "c", "d"]
TAUS = [0.05, 0.1, 0.5, 0.9, 0.95]


def model(periods, seed, effect=0.0, **options):
    """Four AR(0.5) series with four lags. The last b moves the scale of a by ``effect``."""

    def step(past, errors):
        return 0.5 * past[:, 0] + errors * (1 + effect * past[:, 0, 1:2] * [1, 0, 0, 0])

    data = bq.simulate.Process(step, NAMES).sample(periods, seed=seed)
    return bq.SQVAR(data, **{"variables": NAMES, "lags": 4, "quantiles": TAUS} | options)


def spreads(posterior):
    theta = posterior.idata.posterior["theta"]
    return theta.sel(tau=0.9) - theta.sel(tau=0.1)


def test_a_gaussian_var_has_flat_slopes_and_normal_tails():
    fresh = model(2000, 99).data
    lagged = pd.DataFrame({f"{name}(t-{lag})": fresh[name].shift(lag) for lag in range(1, 5) for name in NAMES})[4:]
    signs, tails, below = [], [], []
    for seed in range(3):
        posterior = model(200, seed).sample(**QUICK | {"chains": 1})
        slopes = spreads(posterior).to_numpy().reshape(-1, 4, 17)[..., 1:]
        lower, upper = np.quantile(slopes, [0.05, 0.95], axis=0)
        signs.append([np.mean(lower > 0), np.mean(upper < 0)])
        fitted = posterior.conditional_quantiles([0.05, 0.95], at=lagged)["estimate"].to_numpy().reshape(4, -1, 2)
        tails.append(np.diff(fitted).mean() / 2)
        below.append(np.mean(fitted[..., 0] > fresh[4:].to_numpy().T))
    assert np.mean(signs, axis=0).max() < 0.075
    assert np.mean(tails) == pytest.approx(1.645, abs=0.08)
    assert 0.025 < np.mean(below) < 0.075  # the benchmark's 3.5 to 6.5%, and two standard errors of twelve equations


@pytest.mark.filterwarnings("ignore:The posterior keeps only")
@pytest.mark.parametrize("effect", [0.2, -0.2])
def test_a_widening_and_a_narrowing_are_found_alike(effect):
    found = [spreads(model(600, seed, effect).sample(**QUICK | {"chains": 1}))[..., 2].mean() for seed in range(3)]
    assert 0.75 < np.mean(found) / (2 * effect * stats.norm.ppf(0.9)) < 1.15


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_negated_data_give_the_mirror_image():
    data = bq.datasets.load("us_macro")
    options = {"variables": ["gdp_growth", "inflation", "credit_spread"], "lags": 3, "quantiles": TAUS}
    columns = data[options["variables"]]
    posteriors = [bq.SQVAR(sign * columns, **options).sample(**QUICK | {"draws": 1000}) for sign in (1, -1)]
    original, negated = (each.idata.posterior["theta"].to_numpy().reshape(2000, 3, 10, 5) for each in posteriors)
    mirrored = negated[..., ::-1] * np.where(np.arange(10) == 0, -1, 1)[:, None]
    deviations = original.std(axis=0)
    assert np.abs((original.mean(axis=0) - mirrored.mean(axis=0)) / deviations).max() < 0.25
    np.testing.assert_allclose(mirrored.std(axis=0), deviations, rtol=0.2)


@pytest.mark.filterwarnings("ignore:The posterior keeps only")
def test_no_draw_crosses_at_any_observed_lags_and_the_projection_had_work_to_do():
    built = model(200, 0, 0.2)
    draws = built.sample(**QUICK | {"draws": 50}).idata.posterior["spline_weights"].to_numpy().reshape(100, 4, 17, -1)
    lagged = np.column_stack([np.ones(200), *(built.data.shift(lag) for lag in range(1, 5))])[4:]
    least = (lagged @ draws[..., 1:]).min(axis=(2, 3))
    assert least.min() > -1e-10 and np.mean(least < 0.005) > 0.5


def test_true_constraints_are_rejected_rarely_even_on_the_simplex():
    """There flat slopes lie at the edge of the null hypothesis."""
    rejected = [np.any(constraints_rejected(model(200, seed, knots=1)._solution())) for seed in range(20)]
    assert sum(rejected) <= 3


def test_a_posterior_that_leans_says_so():
    with pytest.warns(bq.CoverageWarning, match="hardly fall"):
        model(200, 0, lags=1, posterior_region="simplex").sample(**QUICK)
    with pytest.warns(bq.CoverageWarning, match="flat prior"):
        model(200, 0, lags=3, shrinkage=0, knots=1).sample(**QUICK)
    with pytest.warns(bq.CoverageWarning) as caught:
        model(600, 0, -0.25, lags=1, posterior_region="simplex").sample(**QUICK)
    assert any("keeps only" in str(each.message) and "a ~ b(t-1)" in str(each.message) for each in caught)
