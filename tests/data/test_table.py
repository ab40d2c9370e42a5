"""Dates, tables and data sets."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesqlp as bq
from bayesqlp.data.table import time_series
from bayesqlp.data.transform import transformed

QUARTERS = [
    "{y}Q{q}",
    "{y}-Q{q}",
    "Q{q} {y}",
    "{y}q{q}",
    "{y}:{q}",
    "{y}{q}",
    "{y}-{q}",
    "{y}0{q}",
    "{y}.{q}",
    "{decimal:.2f}",
    "{y}-{m:02}-01",
    "{m}/1/{y}",
    "01.{m:02}.{y}",
    "{y}{m:02}01",
]
MONTHS = [
    "{y}m{m}",
    "{y}M{m:02}",
    "{y}:{m:02}",
    "{y}{m:02}",
    "{y}-{m:02}",
    "{m:02}/{y}",
    "{m}/28/{y}",
    "{name} {y}",
    "{decimal:.3f}",
]


@given(
    st.sampled_from([(layout, "Q") for layout in QUARTERS] + [(layout, "M") for layout in MONTHS]),
    st.integers(1900, 2030),
)
def test_date_layouts(layout, year):
    periods = pd.period_range(str(year), periods=30, freq=layout[1])
    starts = periods.to_timestamp()
    text = [
        layout[0].format(y=d.year, decimal=d.year + (d.month - 1) / 12, q=d.quarter, m=d.month, name=d.month_name()[:3])
        for d in starts
    ]
    frame = time_series(pd.DataFrame({"date": text, "v": np.arange(30.0)}).drop(7)[::-1], ["v"])
    assert frame.index.equals(periods)
    np.testing.assert_array_equal(frame["v"], np.where(np.arange(30) == 7, np.nan, np.arange(30)))


def test_year_and_period_columns():
    frame = pd.DataFrame({"year": [1999, 1999, 2000, 2000], "quarter": [3, 4, 1, 3], "v": 1.0})
    assert list(time_series(frame, ["v"]).index.astype(str)) == ["1999Q3", "1999Q4", "2000Q1", "2000Q2", "2000Q3"]


def test_a_long_hole_in_daily_data_and_a_skipped_week_are_gaps():
    days = pd.bdate_range("2020-01-01", periods=100)
    assert len(time_series(pd.DataFrame({"v": 1.0}, days.delete(range(30, 60))), ["v"])) == 100
    weeks = pd.date_range("2020-01-03", periods=20, freq="7D")
    assert time_series(pd.DataFrame({"v": 1.0}, weeks.delete(5)), ["v"]).index.equals(weeks)


def test_ambiguous_and_invalid_dates(tmp_path):
    path = tmp_path / "days.csv"
    path.write_text("date,v\n01/02/2024,1\n02/02/2024,2\n03/02/2024,3\n")
    with pytest.raises(bq.DataError, match="day_first"):
        bq.read(path)
    assert bq.read(path, day_first=True).index[2] == pd.Timestamp("2024-02-03")
    with pytest.raises(bq.DataError, match="Row 3 has no valid date: '2024-13-01'"):
        time_series({"date": ["2024-01-01", "2024-02-01", "2024-13-01"], "v": [1, 2, 3]}, ["v"])


def test_arrays_and_mappings_are_tables():
    values = np.arange(6.0).reshape(3, 2)
    assert time_series(values, ["x1"])["x1"].tolist() == [1, 3, 5]
    with pytest.raises(bq.DataError, match=r"bq\.read"):
        time_series("file.csv", ["v"])


def test_us_macro_is_the_real_data():
    data = bq.datasets.load("us_macro")
    assert (str(data.index[0]), str(data.index[-1])) == ("1959Q2", "2009Q3") and data.notna().all(axis=None)
    assert str(data["credit_spread"].idxmax()) == "2008Q4" and data.loc["2008Q4", "gdp_growth"] < -5
    assert set(data.attrs["labels"]) == set(data)


def test_a_missing_paper_file_says_where_to_get_it(monkeypatch):
    monkeypatch.delenv("BAYESQLP_DATA", raising=False)
    with pytest.raises(bq.FileError, match=r"Adrian.*us_gar_quarterly\.csv.*BAYESQLP_DATA"):
        bq.datasets.load("us_gar_quarterly")


def test_dates_in_an_index_are_read_or_refused():
    months = pd.period_range("1965-11", periods=60, freq="M")
    for index in (months.strftime("%b-%y"), months.year + (months.month - 1) / 12, 100 * months.year + months.month):
        frame = time_series(pd.DataFrame({"v": np.arange(60.0)}, index)[::-1], ["v"])
        assert frame.index.equals(months) and frame["v"].is_monotonic_increasing
    for unread in (pd.DataFrame({"v": 1.0}, ["spring 80", "autumn 80"]), pd.DataFrame({"time": [9, 8, 7], "v": 1.0})):
        with pytest.raises(bq.DataError, match="Cannot read the dates"):
            time_series(unread, ["v"])


def test_a_variable_called_m_is_no_month():
    frame = pd.DataFrame({"year": range(1900, 1950), "m": np.linspace(2, 9, 50)})
    assert time_series(frame, ["m"]).index.equals(pd.period_range("1900", "1949", freq="Y"))


def test_transformations_and_aggregation():
    quarters = pd.DataFrame(
        {"gdp": [100.0, 110, 121, 121], "b": 1.0}, pd.PeriodIndex(["2000Q1", "2000Q2", "2000Q3", "2001Q1"], freq="Q")
    )
    months = pd.DataFrame({"rate": np.arange(8.0)}, pd.period_range("2000-02", periods=8, freq="M"))
    recipes = {
        "growth": {"column": "gdp", "log": True, "difference": 1, "scale": 400},
        "gap": {"column": "gdp", "minus": "b"},
        "mean": {"file": "m", "column": "rate", "aggregate": "mean"},
        "rms": {"file": "m", "column": "rate", "aggregate": "rms"},
    }
    found = transformed(quarters, recipes, lambda recipe: months)
    np.testing.assert_allclose(found["growth"], [np.nan, 400 * np.log(1.1), 400 * np.log(1.1), np.nan, np.nan])
    np.testing.assert_allclose(found["mean"], [np.nan, 3, 6, np.nan, np.nan])
    assert (found["gap"].iloc[0], found["rms"].iloc[1]) == (99, pytest.approx(np.sqrt(29 / 3)))
    for recipe, message in [
        ({"file": "m", "column": "rate"}, "needs aggregate"),
        ({"column": "b", "minus": "gdp", "log": True}, "log of -99"),
    ]:
        with pytest.raises(bq.DataError, match=message):
            transformed(quarters, {"new": recipe}, lambda recipe: months)
