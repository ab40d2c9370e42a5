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
        (DATA.assign(unit=DATA["unit"].mask(DATA.index == 3)), {}, "Row 4 has no unit"),
        (DATA, {"shock": "oil", "effects": "two_way"}, "'oil' is the same for all units"),
        (DATA, {"controls": "oil", "effects": "two_way"}, "The effects absorb 'oil'"),
        (DATA, {"controls": "size"}, "unit effects absorb 'size'"),
        (DATA, {"interactions": "z"}, "'z' changes over time"),
        (DATA, {"standardise": "size", "interactions": "size"}, "'size' is constant in 1, 2"),
        (DATA, {"horizon": 79}, "The largest horizon that works is 7"),
        (DATA.query("unit < 3"), {"pooling": "partial"}, "needs at least 3 units"),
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
        ({"noncrossing": True}, {}, "has no noncrossing"),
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
