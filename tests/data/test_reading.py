"""Files as economists have them."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesqlp as bq
from bayesqlp.data import formats
from bayesqlp.data.numerals import parse_columns
from bayesqlp.data.table import time_series

CLEAN = pd.DataFrame(
    {"Größe": [1234.5, -0.25, np.nan, 2.0, 3.125, 4.5, 5.5, 6.5], "rate": [0.5, 1.75, 2.0, -3.0, 1e-3, 1.0, 2.0, 3.0]},
    pd.period_range("1999Q3", periods=8, freq="Q", name="date"),
)
TEXT = CLEAN.to_csv(lineterminator="\n")
HEAD, BODY = TEXT.split("\n", 1)


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(**members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in members.items():
                archive.writestr(f"{name}.csv", text)

    return written(write)


def workbook(**sheets):
    def write(buffer):
        with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
            for name, frame in sheets.items():
                frame.to_excel(writer, sheet_name=name, startrow=2, startcol=1)

    return written(write)


def with_dates(dates):
    return CLEAN.set_axis(pd.Index(dates, name="date")).to_csv()


STAMPS = CLEAN.index.to_timestamp()
SAME = {
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "byte-order mark, CRLF": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac lines": TEXT.replace("\n", "\r"),
    "semicolons, decimal commas": CLEAN.to_csv(sep=";", decimal=",").replace("1234", "1.234"),
    "declared separator": "sep=|\n" + CLEAN.to_csv(sep="|"),
    "tabs": CLEAN.to_csv(sep="\t", na_rep="#N/A"),
    "aligned": CLEAN.reset_index().to_string(index=False),
    "spaces": TEXT.replace(",", " , "),
    "trailing commas": HEAD + "\n" + BODY.replace("\n", ",\n"),
    "thousands": TEXT.replace("1234.5", '"1,234.5"').replace("-0.25", "(0.25)").replace("-3.0", "\u22123.0%"),
    "titles and footers": f"Table 1: growth, rates, more\nSaved,2024-01-05\n\n{HEAD}\n"
    f"Unit,bn,%\nDecimals,1,2\n{BODY}\nMean,3,4\n1) Provisional\n",
    "blank rows and a repeated header": TEXT.replace("2000Q3", f",,\n\n{HEAD}\n2000Q3"),
    "declared missing": "Missing data are -99.99.\n" + CLEAN.to_csv(na_rep="-99.99"),
    "descending": CLEAN[::-1].to_csv(),
    "unnamed dates": TEXT.removeprefix("date"),
    "Excel serials": with_dates((STAMPS - pd.Timestamp("1899-12-30")).days),
    "Stata days": with_dates((STAMPS - pd.Timestamp("1960-01-01")).days),
    "short years": with_dates(STAMPS.strftime("%d-%b-%y")),
    "year and quarter": CLEAN.assign(year=STAMPS.year, quarter=STAMPS.quarter).to_csv(index=False),
    "zip": zipped(data=TEXT),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "xlsx": workbook(Notes=pd.DataFrame({"about": ["text"]}), Data=CLEAN.to_timestamp()),
    "parquet": written(CLEAN.to_parquet),
    "stata": written(lambda file: CLEAN.to_timestamp().to_stata(file, version=118, convert_dates={"date": "tq"})),
}


@pytest.mark.parametrize("name", SAME)
def test_an_ordinary_file_reads_like_a_clean_one(read, name):
    pd.testing.assert_frame_equal(read(SAME[name]), CLEAN, check_column_type=False)


def test_a_code_page_is_named_when_it_is_guessed(read):
    with pytest.warns(bq.BayesQLPWarning, match="read as cp1252"):
        assert list(read(TEXT.encode("cp1252"))) == list(CLEAN)
    assert list(read(TEXT.replace("Größe", "рост").encode("cp1251"), encoding="cp1251")) == ["рост", "rate"]


@pytest.mark.parametrize(
    ("content", "message", "option"),
    [
        (
            f"First\n{TEXT.replace('0.5', '9')}\nSecond\n{TEXT}",
            "2 tables; set table.*1: First; 2: Second",
            {"table": "sec"},
        ),
        (workbook(A=CLEAN.to_timestamp() + 1, B=CLEAN.to_timestamp()), "set sheet to one of 'A', 'B'", {"sheet": 2}),
        (zipped(a="x\n1", b=TEXT), "set member", {"member": "b.csv"}),
    ],
    ids=["tables", "sheets", "members"],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, option):
    with pytest.raises(bq.FileError, match=message):
        read(content)
    pd.testing.assert_frame_equal(read(content, **option), CLEAN, check_column_type=False)


def test_ambiguous_numbers_counts_and_marks(read):
    with pytest.raises(bq.FileError, match=r"'1\.234' in column 'a' is unclear; set decimal"):
        read("date;a\n2000;1.234\n2001;5.678\n")
    assert read("date;a\n2000;1.234\n2001;5.678\n", decimal=",")["a"].tolist() == [1234, 5678]
    assert read(with_dates(range(158, 166)), date_format="stata_quarterly").index.equals(CLEAN.index)
    with pytest.warns(bq.BayesQLPWarning, match="holds -999. If that marks missing"):
        read(CLEAN.to_csv(na_rep="-999"))
    assert read(CLEAN.to_csv(na_rep="-999"), missing=-999)["Größe"].isna().sum() == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("2000Q2", "2000Q5"), "line 5 has no valid date: '2000Q5'"),
        (TEXT.replace("2001Q2", "2001Q2 (p)"), "line 9 has no valid date"),
        (TEXT.replace("3.125", "3,125"), "line 6 has 4 fields"),
        (TEXT.replace("rate", "Größe"), "'Größe' twice"),
        (BODY, "no header"),
        ("", "no table"),
        ("<!DOCTYPE html><html>", "not CSV"),
        (SAME["zip"][:-30], "damaged"),
        (SAME["xlsx"][:900], "damaged"),
        (SAME["parquet"][:200], "damaged"),
    ],
    ids=range(10),
)
def test_a_broken_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(bq.FileError, match=message):
        read(content)


def test_without_dates_an_empty_row_is_a_missing_period_and_levels_are_no_years(read):
    found = read("Title\ngdp,b\n1500,1\n1600,2\n,\n1700,3\n\n3100,4\n")
    np.testing.assert_array_equal(found["gdp"], [1500, 1600, np.nan, 1700, 3100])


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_in_any_habit(values, marks):
    cells = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    np.testing.assert_allclose(parse_columns({"a": cells}, None, ";")["a"], values, atol=0.0051)


def test_limits_are_checked_before_the_work(read, monkeypatch, data):
    for limit, content in [("MOST_BYTES", TEXT), ("MOST_UNPACKED", SAME["zip"]), ("MOST_CELLS", SAME["parquet"])]:
        with monkeypatch.context() as patch, pytest.raises(bq.FileError, match="limit of 10 "):
            patch.setattr(formats, limit, 10)
            read(content)
    model = bq.QLP(data, response="y", shock="x")
    for request in (lambda: model.sample(draws=10**8), lambda: model.fit(bands="block_bootstrap", replications=10**9)):
        with pytest.raises(bq.SpecificationError, match="GB of memory"):
            request()


def test_a_sample_range_with_an_unclear_day_is_refused():
    with pytest.raises(bq.DataError, match="write it like 2015"):
        bq.datasets.load("us_macro", start="01/04/1980")


def test_polars_and_numpy_input(data):
    import polars

    expected = bq.QLP(data, response="y", shock="x").fit().irf()["upper"]
    frame = polars.DataFrame({"date": data.index.to_timestamp().to_numpy("datetime64[D]"), **data.to_dict("list")})
    for table, names in ((frame.reverse(), "yx"), (frame.lazy(), "yx"), (data.to_numpy(), ["x0", "x1"])):
        np.testing.assert_allclose(bq.QLP(table, response=names[0], shock=names[1]).fit().irf()["upper"], expected)


@pytest.mark.parametrize(
    ("name", "options", "column", "clean", "clean_column"),
    [
        ("DataVulnerability.xls", {}, "NFCI", "us_gar_quarterly", "nfci"),
        ("RR_monetary_shock_monthly.dta", {}, "resid_romer", "us_romer_monthly", "resid_romer"),
        ("ebp_csv.csv", {}, "ebp", "us_credit_risk_monthly", "ebp"),
        ("fred_md_2026-01.csv", {}, "PAYEMS", "us_romer_monthly", "payems"),
        (
            "6_Portfolios_ME_Prior_12_2_Daily_CSV.zip",
            {"table": "value"},
            "BIG HiPRIOR",
            "us_size_momentum_daily",
            "big_hi",
        ),
    ],
)
def test_publishers_files_equal_their_clean_copies(raw, paper_data, name, options, column, clean, clean_column):
    expected = paper_data(clean)[clean_column].dropna()
    np.testing.assert_allclose(bq.read(raw / name, **options)[column].reindex(expected.index), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "first", "last", "value"),
    [
        ("PredictorData2022_Monthly.csv", {}, "1871-01", "2022-12", 3839.5),
        ("bundesbank_BBEX3.D.USD.EUR.BB.AC.000.csv", {}, "1999-01-04", "2022-04-14", 1.0878),
        ("fred_DGS10.csv", {}, "1962-01-02", "2021-01-11", 1.15),
        ("fred_DTB3.csv", {}, "1954-01-04", "2026-01-22", 3.6),
        ("6_Portfolios_ME_Prior_12_2.CSV", {"table": 8}, "1927-01", "2024-10", -18.67),
    ],
)
def test_publishers_other_files_have_their_dates_and_no_holes(raw, name, options, first, last, value):
    frame = bq.read(raw / name, **options)
    series = time_series(frame, frame.columns[:1]).iloc[:, 0]
    assert [str(date)[:10] for date in series.index[[0, -1]]] == [first, last]
    assert series.iloc[-1] == value and series.notna().all()
