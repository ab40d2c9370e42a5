"""Panels are read alike from every layout."""

import numpy as np
import pandas as pd
import pytest
from estimators.panel.panels import ragged, simulated
from hypothesis import given
from hypothesis import strategies as st

import bayesqlp as bq
from bayesqlp.data.panel import panel_series

NAMES = {1: "AUT", 2: "BEL", 3: "New Zealand", 4: "U_S"}
LONG = ragged(simulated(4, 16)).assign(unit=lambda data: data["unit"].map(NAMES))
EXPECTED = LONG.set_index(["unit", "date"])[["y", "x"]].unstack().sort_index(axis=1)

LAYOUTS = {
    "index": lambda: (LONG.set_index(["date", "unit"]), []),
    "text": lambda: (LONG.assign(date=LONG["date"].astype(str)), ["date"]),
    "stamps": lambda: (LONG.assign(date=LONG["date"].dt.end_time.dt.normalize()), []),
    "categories": lambda: (LONG.astype({"unit": "category"}), ["date"]),
    "parts": lambda: (
        LONG.assign(year=LONG["date"].dt.year, quarter=LONG["date"].dt.quarter).drop(columns="date"),
        ["year", "quarter"],
    ),
}


def assert_is_the_panel(data, time):
    found = panel_series(data, "unit", time, ["y", "x"]).unstack().sort_index(axis=1)
    assert list(found.index) == list(EXPECTED.index)
    assert list(found.columns) == list(EXPECTED.columns)
    np.testing.assert_allclose(found, EXPECTED)


@given(layout=st.sampled_from(list(LAYOUTS)), seed=st.integers(0, 99))
def test_rows_may_come_in_any_order_and_keys_in_any_form(layout, seed):
    data, time = LAYOUTS[layout]()
    assert_is_the_panel(data.sample(frac=1, random_state=seed), time)


@pytest.mark.parametrize("pattern", ["{variable}_{unit}", "{unit}.{variable}", "{variable} ({unit})"])
def test_a_wide_file_becomes_long_and_keeps_its_common_series(pattern, tmp_path):
    wide = LONG.pivot(index="date", columns="unit", values=["y", "x"])
    wide.columns = [pattern.format(variable=variable, unit=unit) for variable, unit in wide]
    wide.assign(oil_price=np.arange(len(wide))).to_csv(tmp_path / "wide.csv")
    data = bq.read(tmp_path / "wide.csv", wide=pattern)
    assert_is_the_panel(data, [])
    assert (data["oil_price"].groupby(level=0).nunique() == 1).all()


@pytest.mark.parametrize("pattern", ["{variable}_{unit}", "{variable}{unit}"])
def test_both_parts_of_a_name_may_hold_the_separator(pattern, tmp_path):
    units = ["AUT", "BEL", "CAN", "United_States"]
    columns = [pattern.format(variable=variable, unit=unit) for variable in ("gdp_growth", "fci") for unit in units]
    pd.DataFrame([range(8)] * 6, pd.period_range("2000Q1", periods=6), columns).to_csv(tmp_path / "wide.csv")
    data = bq.read(tmp_path / "wide.csv", wide=pattern)
    assert list(data) == ["unit", "gdp_growth", "fci"]
    assert data.groupby("unit")["fci"].first().to_dict() == dict(zip(units, range(4, 8), strict=True))


def test_merged_cells_name_the_unit_of_every_row(tmp_path):
    LONG.astype({"date": str}).set_index(["unit", "date"]).sort_index().to_excel(tmp_path / "merged.xlsx")
    assert_is_the_panel(bq.read(tmp_path / "merged.xlsx"), [])


def test_namibia_is_no_missing_value(tmp_path):
    codes = dict(zip(NAMES.values(), ["AT", "NA", "BE", "US"], strict=True))
    LONG.assign(unit=LONG["unit"].map(codes)).to_csv(tmp_path / "long.csv", index=False)
    assert set(bq.read(tmp_path / "long.csv")["unit"]) == set(codes.values())


def test_a_period_that_no_unit_has_is_still_a_gap():
    data = pd.DataFrame({"unit": [1, 1, 1, 2, 2, 2], "wave": [1, 2, 4] * 2, "y": range(6)})
    found = panel_series(data, "unit", ["wave"], ["y"])["y"]
    np.testing.assert_array_equal(found, [0, 1, np.nan, 2, 3, 4, np.nan, 5])


@pytest.mark.parametrize(
    ("wide", "cause"), [("{country}_{unit}", "must be the pattern"), ("{unit}/{variable}", "finds no")]
)
def test_a_wrong_pattern_is_named(wide, cause, tmp_path):
    LONG.pivot(index="date", columns="unit", values="y").to_csv(tmp_path / "wide.csv")
    with pytest.raises(bq.BayesQLPError, match=cause):
        bq.read(tmp_path / "wide.csv", wide=wide)


@pytest.mark.parametrize("units", [1, 4])
def test_na_is_missing_among_codes_that_name_no_units(units, tmp_path):
    data = simulated(units, 30).assign(regime=["NA", "HI", "LO"] * 10 * units)
    data.to_csv(tmp_path / "data.csv", index=False)
    assert bq.read(tmp_path / "data.csv")["regime"].isna().sum() == 10 * units


def test_a_common_series_that_passes_for_a_unit_is_named(tmp_path):
    columns = ["gdp_AUT", "gdp_BEL", "gdp_CAN", "fci_AUT", "fci_BEL", "fci_CAN", "gdp_world"]
    pd.DataFrame([range(7)] * 6, pd.period_range("2000Q1", periods=6), columns).to_csv(tmp_path / "wide.csv")
    with pytest.warns(bq.BayesQLPWarning, match="'gdp_world' is read as a unit"):
        bq.read(tmp_path / "wide.csv", wide="{variable}_{unit}")
