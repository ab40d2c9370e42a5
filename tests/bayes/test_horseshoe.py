"""The kernel against importance sampling from the prior. benchmarks/horseshoe.py sets it beside NUTS."""

import numpy as np
import pytest
from helpers import rho

from bayesqlp.bayes.adaptation import Schedule
from bayesqlp.bayes.horseshoe_kernel import Cell, Chain, sample_cell

DRAWS = 40_000


def cell_of(controls, units):
    rng = np.random.default_rng(controls)
    x = np.vstack([np.ones(12), rng.standard_normal((controls + 1, 12))])
    x[2] = -0.8 * x[1] + 0.6 * x[2]
    partners = np.tile([-2, 3], (controls + 2, 1))
    partners[2] = -1
    y = 0.3 + 1.2 * x[1] + 0.5 * rng.standard_normal(12)
    unit_of = np.arange(12) % units
    rates = np.linspace(1.0, 1.5, units)
    return Cell(
        x * rates[unit_of], y * rates[unit_of], partners, unit_of, rates, 0.3, 0.8 / controls, 0.4, 1.5, 0.2, 0.7
    )


def features(coefficients, effects, global_scales):
    large, small, shock = coefficients[:, 1], coefficients[:, 2], coefficients[:, -1]
    return np.array(
        [coefficients[:, 0], large, large**2, np.abs(small), shock**2, effects[:, 0], np.log(global_scales)]
    )


def by_importance(cell, count=300_000):
    """The means of the `features`, and their standard errors."""
    rng = np.random.default_rng(0)
    global_scales = cell.global_scale * np.abs(rng.standard_cauchy(count))
    scales = global_scales[:, None] * np.abs(rng.standard_cauchy((count, len(cell.x))))
    deviations = (scales**-2 + cell.slab**-2) ** -0.5
    deviations[:, [0, -1]] = cell.deviation
    coefficients = deviations * rng.standard_normal(deviations.shape)
    coefficients[:, 0] += cell.mean
    effects = cell.deviation * rng.standard_normal((count, len(cell.rates)))
    effects -= effects.mean(axis=1, keepdims=True)
    residuals = cell.y - coefficients @ cell.x - (effects * cell.rates)[:, cell.units]
    weights = np.exp(-rho(residuals, cell.tau).sum(axis=1))
    weights /= weights.sum()
    values = features(coefficients, effects, global_scales)
    means = values @ weights
    return means, np.sqrt((values - means[:, None]) ** 2 @ weights**2)


@pytest.mark.parametrize(("controls", "units"), [(3, 1), (30, 1), (3, 3)])
def test_the_kernel_samples_the_posterior(controls, units):
    cell = cell_of(controls, units)
    chain = Chain(np.empty((DRAWS, controls + 2)), np.empty((DRAWS, units)), np.empty(DRAWS), np.empty(DRAWS))
    sample_cell(cell, Schedule(200, 1, False), np.random.default_rng(1), chain)
    batches = features(*chain[:3]).reshape(7, 40, -1).mean(axis=2)
    expected, errors = by_importance(cell)
    errors = np.hypot(errors, batches.std(axis=1) / np.sqrt(40))
    assert errors.max() < 0.04
    assert np.all(np.abs(batches.mean(axis=1) - expected) <= 4 * errors)
