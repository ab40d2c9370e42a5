"""Layouts of dates and headers that could be misread without a sign."""

import numpy as np
import pandas as pd
import pytest

import bayesqlp as bq

MONTHS, QUARTERS = pd.period_range("2000-08", periods=30, freq="M"), pd.period_range("2000Q3", periods=14, freq="Q")
CENTURY = pd.period_range("1919-01", "2025-12", freq="M")
AHEAD = pd.period_range(pd.Timestamp.now() - pd.DateOffset(years=6), periods=110, freq="M")


def read(tmp_path, text, **options):
    (tmp_path / "data.csv").write_text(text)
    return bq.read(tmp_path / "data.csv", **options)


@pytest.mark.parametrize(
    ("header", "dates", "layout", "options"),
    [
        ("Jahr,Quartal", QUARTERS, "%Y,%q", {}),
        ("Periode", QUARTERS, "%Y-T%q", {}),
        ("date", QUARTERS, "%q/%Y", {}),
        ("Date", MONTHS, "%Y.%m", {}),
        ("Date", MONTHS, "%Y.%m", {"date_format": "%Y.%m"}),
        ("Date", MONTHS, "%m.%Y", {}),
        ("Date", MONTHS, "%Y%b", {}),
        ("Date", MONTHS, "28 %b %y", {}),
        ("Date", CENTURY, "%b-%y", {}),
        ("Date", CENTURY, "%b-%y", {"date_format": "%b-%y"}),
        ("Date", CENTURY, "28/%m/%y", {}),
        ("Date", AHEAD, "%b-%y", {}),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_rows_get_their_own_dates(tmp_path, header, dates, layout, options, order):
    rows = [f"{date},{i + 0.5}" for i, date in enumerate(dates.strftime(layout))][::order]
    frame = read(tmp_path, "\n".join([f"{header},y", *rows]), **options)
    assert frame.index.equals(dates)
    np.testing.assert_array_equal(frame["y"], np.arange(len(dates)) + 0.5)


def test_fiscal_years_and_roman_quarters(tmp_path):
    fiscal = read(tmp_path, "year,y\n" + "".join(f"{y}-{(y + 1) % 100:02},1.5\n" for y in range(2000, 2011)))
    assert fiscal.index.equals(pd.period_range("2000", "2010", freq="Y"))
    roman = read(tmp_path, "date,y\n2000:III,1\n2000:IV,2\n2001:I,3\n2001:II,4\n")
    assert roman.index.equals(QUARTERS[:4])


def test_slips_are_refused(tmp_path):
    swapped = "".join(f"{year}-01-{month:02},1.5\n" for year in range(2000, 2005) for month in range(1, 13))
    with pytest.raises(bq.DataError, match="swapped"):
        read(tmp_path, "date,y\n" + swapped)
    stray = "date;y\n2000Q1;1,25\n2000Q2;1.375\n2000Q3;1,50\n"
    with pytest.raises(bq.FileError, match="wrong decimal mark"):
        read(tmp_path, stray)
    assert read(tmp_path, stray.replace("1,25", "975,25"))["y"].tolist() == [975.25, 1375, 1.5]


def test_a_header_of_two_rows_is_joined(tmp_path):
    frame = read(tmp_path, ";GDP;;Prices;\nDate;Level;Growth;Level;Growth\n2000Q1;1;2;3;4\n2000Q2;5;6;7;8\n")
    assert frame.iloc[0].to_dict() == {"GDP Level": 1, "GDP Growth": 2, "Prices Level": 3, "Prices Growth": 4}


def test_a_lone_column_of_year_like_numbers_and_a_lone_row_are_read(tmp_path):
    assert list(read(tmp_path, "x\n1990\n1995\n2030\n1970\n")["x"]) == [1990, 1995, 2030, 1970]
    assert read(tmp_path, "period,x\n7,1.5\n").to_dict("list") == {"period": [7], "x": [1.5]}
