import numpy as np
import pytest
from scipy import stats

from bayesqlp.inference import forecast_tests


def overlapping(rng, origins=200, units=1, horizon=4, common=0.0):
    shocks = np.sqrt(1 - common) * rng.standard_normal((origins + horizon, units))
    shocks += np.sqrt(common) * rng.standard_normal((origins + horizon, 1))
    return sum(shocks[lead : origins + lead] for lead in range(horizon)) / np.sqrt(horizon)


def test_coverage_without_overlap_is_the_binomial_test():
    errors = np.where(np.arange(100) < 11, -1.0, 1.0)[:, None]
    test = forecast_tests.coverage_test(errors, 0.05, 1)
    assert test.effective == 100
    assert test.p_value == pytest.approx(2 * stats.binom.sf(11, 100, 0.05) + stats.binom.pmf(11, 100, 0.05), rel=1e-3)


def test_the_design_effect_at_the_median_is_sheppards():
    errors = overlapping(np.random.default_rng(0), 20_000)
    expected = 1 + 2 * np.sum(2 / np.pi * np.arcsin([0.75, 0.5, 0.25]))
    assert forecast_tests.design_effect(errors, 0.5, 4) == pytest.approx(expected, rel=0.05)


def test_copies_of_one_unit_count_as_that_unit():
    errors = overlapping(np.random.default_rng(1)) + 1.0
    copies = np.tile(errors, 10)
    alone, together = (forecast_tests.coverage_test(each, 0.1, 4) for each in (errors, copies))
    assert together.effective == pytest.approx(alone.effective)
    assert forecast_tests.loss_test(copies, 4) == pytest.approx(forecast_tests.loss_test(errors, 4))


def test_one_crisis_among_a_few_overlapping_forecasts_is_one_event():
    errors = np.tile([[-1.0], [-2.0], [-0.5], [1.0]], 10)
    test = forecast_tests.coverage_test(errors, 0.05, 4)
    assert test.effective == 1 and test.p_value == pytest.approx(0.1)


def test_the_tests_hold_their_size_under_overlap_and_common_shocks():
    rng = np.random.default_rng(2)
    samples = [overlapping(rng, 100, 12, common=0.5) for _ in range(200)]
    coverage = [forecast_tests.coverage_test(each + 1.2816, 0.1, 4).p_value for each in samples]
    loss = [forecast_tests.loss_test(each, 4).p_value for each in samples]
    independence = [forecast_tests.independence_test(each + 1.2816, 4, rng) for each in samples[:60]]
    for p_values in (coverage, loss, independence):
        assert 0.05 < np.mean(np.less(p_values, 0.2)) < 0.3


def test_breaches_that_come_in_runs_are_found():
    rng = np.random.default_rng(3)
    volatility = np.where(np.arange(400) // 40 % 4 == 0, 3.0, 0.5)[:, None]
    errors = overlapping(rng, 400, horizon=2) * volatility + 1.645
    assert forecast_tests.independence_test(errors, 2, rng) < 0.01
    assert forecast_tests.independence_test(np.ones((50, 1)), 2, rng) == 1
