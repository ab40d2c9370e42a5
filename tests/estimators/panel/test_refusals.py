"""Panels that cannot give trustworthy responses get an error or a warning that names the cause."""

import numpy as np
import pandas as pd
import pytest
from estimators.panel.panels import panel_qlp, simulated

import bayesqlp as bq

DATA = simulated(6, 80).assign(
    oil=np.tile(np.random.default_rng(0).standard_normal(80), 6),
    size=lambda data: data["unit"] ** 2,
    late=lambda data: data["x"] * (data["date"] > pd.Period("1995Q1")),
    z=lambda data: data["x"] + np.sin(data.index),
)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (pd.concat([DATA, DATA.iloc[[85]]]), {}, "unit 2 has more than one row for 1981Q2"),
        (DATA.assign(unit=DATA["unit"].mask(DATA.index == 3)), {}, "A row for 1980Q4 has no unit"),
        (DATA, {"shock": "oil", "effects": "two_way"}, "'oil' is the same for all units"),
        (DATA, {"controls": "oil", "effects": "two_way"}, "The effects absorb 'oil'"),
        (DATA, {"controls": "size"}, "unit effects absorb 'size'"),
        (DATA, {"interactions": "z"}, "'z' changes over time"),
        (DATA, {"standardise": "size", "interactions": "size"}, "'size' is constant in 1, 2"),
        (DATA, {"horizon": 79}, "The largest horizon that works is 75\\."),
        (DATA.query("unit < 3"), {"pooling": "partial"}, "needs at least 3 units"),
        (simulated(8, 14), {"pooling": "partial", "horizon": 4}, "at horizon 4 there are 0"),
        (DATA, {"shock": "late"}, "does not vary in the earlier half"),
        (DATA, {"response": "unit"}, "tells the panel's rows apart"),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_bad_data(data, options, cause):
    with pytest.raises(bq.DataError, match=cause):
        panel_qlp(data, **options).fit()


@pytest.mark.parametrize(
    ("options", "fit", "cause"),
    [
        ({"effects": "twoway"}, {}, "two_way"),
        ({"noncrossing": True}, {}, "Unknown option 'noncrossing'"),
        ({"instrument": "z", "pooling": "partial"}, {}, "takes no instrument"),
        ({"instrument": "z", "state": "sign"}, {}, "not exogenous"),
        ({"effects": "two_way", "lags": "cv"}, {}, "Use 'bic'"),
        ({"smooth": bq.Smooth(4, difference=1)}, {"method": "location_scale"}, "does not go with smooth"),
        ({}, {"bandwidth": 3}, "belongs to the closed form with covariance='hac'"),
    ],
)
def test_options_that_do_not_go_together(options, fit, cause):
    with pytest.raises(bq.SpecificationError, match=cause):
        panel_qlp(DATA, **options).fit(**fit)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (
            DATA.query("unit != 3 or date < '1988Q1'"),
            {"quantiles": 0.05},
            r"1 of 6 units \(3\) .* too short for the tail",
        ),
        (simulated(6, 41), {}, "typical unit has only 38 rows"),
        (DATA, {"effects": "two_way", "quantiles": 0.1}, "A date has about 6 units"),
        (DATA, {"state": bq.State("z", threshold=1.8), "quantiles": 0.1}, "Few observations are expected in the tail"),
        (DATA.assign(x=DATA["x"] * np.where(DATA["unit"] == 2, 100, 1)), {}, "2 has 100% of the variance of 'x'"),
        (DATA.assign(x=DATA["late"] + 0.1 * DATA["x"]), {}, "The earlier half of the units' dates has only"),
        (DATA.assign(x=DATA["oil"] + 0.01 * DATA["x"]), {"effects": "two_way", "quantiles": 0.5}, "nearly the same"),
        (DATA.assign(unit=DATA["unit"].map(dict(enumerate("-abcdeA")))), {}, "'A', 'a' count as different units"),
        (DATA, {"lags": 0}, "serially correlated"),
        (DATA, {"jackknife": False}, "Without the jackknife"),
    ],
)
def test_doubtful_bands_warn_and_the_result_remembers(data, options, cause):
    with pytest.warns(bq.CoverageWarning, match=cause) as caught:
        estimate = panel_qlp(data, **options).fit()
    assert str(caught[0].message) in estimate.warnings


def test_a_unit_without_rows_is_left_out_by_name():
    with pytest.warns(bq.BayesQLPWarning, match="are left out: 5"):
        estimate = panel_qlp(DATA.query("unit != 5 or date < '1980Q4'")).fit()
    assert estimate.units == [1, 2, 3, 4, 6]
    pd.testing.assert_frame_equal(estimate.irf(), panel_qlp(DATA.query("unit != 5")).fit().irf())


def test_a_unit_without_a_series_is_left_out_with_its_name():
    with pytest.warns(bq.BayesQLPWarning, match=r"left out: 5 \(no x\)"):
        panel_qlp(DATA.assign(x=DATA["x"].where(DATA["unit"] != 5)))


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_the_largest_horizon_that_is_named_is_the_largest_that_works():
    assert panel_qlp(DATA, horizon=75).problem.designs[1].projections[0].horizon == 75
    with pytest.raises(bq.DataError, match="Too few observations"):
        panel_qlp(DATA, horizon=76)


@pytest.mark.parametrize("seed", range(4))
def test_an_irrelevant_instrument_is_called_weak_whether_or_not_there_is_an_estimate(seed):
    model = panel_qlp(DATA.assign(z=np.random.default_rng(seed).standard_normal(len(DATA))), instrument="z")
    with pytest.raises((bq.SolverError, bq.CoverageWarning), match=r"instrument is (too )?weak"):
        model.fit()
