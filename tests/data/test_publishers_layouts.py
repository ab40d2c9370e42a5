"""Each trait of statistical offices' files in a small file of our own, and then the offices' files themselves."""

import io
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import ROOT
from scipy.io import savemat

import bayesqlp as bq
from bayesqlp.study.definition import Study

QUARTERS = pd.period_range("1999Q3", periods=8, freq="Q", name="date")
X = [1.5, np.nan, -2, 4, 5, 6, 7, 8]
MEETINGS = pd.to_datetime(
    [
        "2020-01-29",
        "2020-03-03",
        "2020-03-15",
        "2020-04-29",
        "2020-06-10",
        "2020-07-22",
        "2020-09-16",
        "2020-11-05",
        "2021-01-12",
    ]
)


def workbook(rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def as_dict(frame):
    return {name: {str(date): value for date, value in column.dropna().items()} for name, column in frame.items()}


def test_dates_across_with_packed_dimensions_and_flags(read):
    text = "freq,unit,geo\\TIME\t2020-03 \t2020-02 \t2020-01 \nM,PC,AT\t3.5 p\t: c\t1.5 \nM,PC,NA\t6 be\t5 \t: \n"
    assert as_dict(read(text)) == {"AT": {"2020-01": 1.5, "2020-03": 3.5}, "NA": {"2020-02": 5, "2020-03": 6}}
    assert list(read(text, where={"geo": "at"})) == ["AT"]
    assert read(text, wide="rate")["unit"].tolist() == ["AT"] * 3 + ["NA"] * 3


def test_years_across_under_titles_are_named_by_the_codes_that_vary(read):
    text = (
        '"Source","Indicators"\n\n"Updated","2024-01-05"\n\nName,Code,Indicator,2001,2002,2003,\n'
        "Aruba,ABW,GDP,1,2,3,\nAruba,ABW,CPI,,,,\nBelgium,BEL,GDP,4,..,6,\n\nData from a database,,,,,\n"
    )
    assert as_dict(read(text)) == {
        "ABW_GDP": {"2001": 1, "2002": 2, "2003": 3},
        "ABW_CPI": {},
        "BEL_GDP": {"2001": 4, "2003": 6},
    }


def test_quarters_across_under_their_years(read):
    found = read(
        workbook(
            [
                ["Table 1"],
                ["Line", None, 2019, None, 2020],
                [None, None, "Q3", "Q4", "Q1"],
                [1, "GDP", 1.5, 2, 3],
                [2, "Goods", 4, 5, 6],
            ]
        )
    )
    assert as_dict(found)["Goods"] == {"2019Q3": 4, "2019Q4": 5, "2020Q1": 6} and list(found) == ["GDP", "Goods"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "Poste;2019;;2020;\n;T3;T4;T1;T2\nPIB;1;2;3;4\n",
            {"PIB": {"2019Q3": 1, "2019Q4": 2, "2020Q1": 3, "2020Q2": 4}},
        ),
        ("Item,2021 [YR2021],2022e,2023 1/\nGDP,1*,2*,3*\n", {"GDP": {"2021": 1, "2022": 2, "2023": 3}}),
        ("F,C,Key,2001,2002,2003\nA,US,A:US:P,1,,\nA,DE,A:DE:P,4,,\n", {"US": {"2001": 1}, "DE": {"2001": 4}}),
        ("geo,2001,2002,2003,Average\nAT,1,2,3,2\n", {"AT": {"2001": 1, "2002": 2, "2003": 3}}),
    ],
)
def test_other_headings_across(read, text, expected):
    assert as_dict(read(text)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "Country,2019,,2020,,2021,\n,Exports,Imports,Exports,Imports,Exports,Imports\nDE,1,2,3,4,5,6\n",
        "geo,2019,2020,2021\nDE,900,1,050,1,100\nFR,400,500,600\n",
        ",,2019,,,,2020,,\n,Q1,Q2,Q3,Q4,Q1,Q2,Q3,Q4\nGDP,1,2,3,4,5,6,7,8\n",
        "geo,2019,2020,2021\nDE,1,2,3\n\nCountry,2016,2017,2018\nIT,7,8,9\n",
        *(f"date,y\n2020-01,1\n2020-02,2\n2020-03,3\n{last},4\n" for last in ("2020-04 p", "2020-13", "Apr 2020 (p)")),
    ],
)
def test_values_whose_dates_are_in_doubt_are_refused(read, text):
    with pytest.raises(bq.BayesQLPError, match=r"no date was understood|both hold dates|no valid date|dates_across"):
        read(text)


def test_notes_and_copies_of_the_date_are_no_dimensions(read):
    rows = [
        f"{area},{year},Year {year},{'est' * (year == 2003)},{year - 2000}\n"
        for area in ("AU", "BE")
        for year in (2001, 2002, 2003)
    ]
    found = read("LOCATION,TIME,Label,note,Value\n" + "".join(rows), series=True)
    assert found.to_dict("list") == {"AU": [1, 2, 3], "BE": [1, 2, 3]}


def test_dates_both_ways_run_down_unless_told_otherwise(read):
    text = "date,2020Q1,2020Q2,2020Q3\n2019Q3,1,2,3\n2019Q4,4,5,6\n"
    assert read(text).loc["2019Q4"].tolist() == [4, 5, 6]
    assert read(text, dates_across=True)["2019Q4"].tolist() == [4, 5, 6]


def test_two_tables_across_need_their_header(read):
    text = "geo,2001,2002,2003\nAT,1,2,3\n\ngeo,2004,2005,2006\nBE,4,5,6\n"
    with pytest.raises(bq.FileError, match="lines 1 and 4 both hold dates; set header"):
        read(text)
    assert as_dict(read(text, header=4)) == {"BE": {"2004": 4, "2005": 5, "2006": 6}}
    assert list(read(text, header=1)) == ["AT"]


LONG = "UPDATE,REF_AREA: Area,MEASURE: Measure,TIME_PERIOD: Time,OBS_VALUE,OBS_STATUS: Status\n" + "".join(
    f"12/11/24,{area},{measure},{2001 + year},{100 * a + 10 * m + year},{'AP'[year == 2]}\n"
    for a, area in enumerate(["AUS: Australia", "BEL: Belgium"])
    for m, measure in enumerate(["Y: Output", "P: Prices"])
    for year in range(3)
)


def test_a_long_table_is_dated_and_can_be_spread_or_chosen_from(read):
    assert read(LONG).index.value_counts().tolist() == [4, 4, 4]
    assert read(LONG, series=True).loc["2003"].to_dict() == {"AUS_P": 12, "AUS_Y": 2, "BEL_P": 112, "BEL_Y": 102}
    panel = read(LONG, series="MEASURE")
    assert panel.loc["2002"].to_dict("list") == {"REF_AREA": ["AUS", "BEL"], "P": [11, 111], "Y": [1, 101]}
    assert read(LONG, where={"area": "Belgium", "MEASURE": ["P"]})["OBS_VALUE"].tolist() == [110, 111, 112]
    with pytest.raises(bq.DataError, match=r"'BLG'.*BEL"):
        read(LONG, where={"REF_AREA": "BLG"})
    with pytest.raises(bq.DataError, match="several values in 2003"):
        read(LONG + LONG.splitlines()[-1], series=True)
    with pytest.raises(bq.DataError, match="where selects rows"):
        bq.QLP(read(LONG), response="OBS_VALUE", shock="OBS_VALUE")


def test_series_that_follow_each_other_are_not_spliced(read):
    text = "REF_DATE,GEO,Base,VECTOR,VALUE,STATUS\n" + "".join(
        f"{year},Canada,{'old' if year < 2003 else 'new'},v{year < 2003:d}001,{year - 2000},\n"
        for year in range(2001, 2005)
    )
    assert as_dict(read(text, series=True)) == {"new": {"2003": 3, "2004": 4}, "old": {"2001": 1, "2002": 2}}


STACKED = (
    "Title,Output\nCDID,YBHA\nRelease date,23-12-2024\n2001,9\n2002,8\n2001 Q4,1\n2002 Q1,2\n2002 JAN,3\n2002 FEB,4\n"
)


def test_stacked_frequencies_are_chosen_and_named_by_their_code(read):
    with pytest.raises(bq.DataError, match="set frequency to 'monthly' or 'quarterly' or 'annual'"):
        read(STACKED)
    found = {name: as_dict(read(STACKED, frequency=name))["YBHA"] for name in ("annual", "quarterly", "monthly")}
    assert list(found.values()) == [{"2001": 9, "2002": 8}, {"2001Q4": 1, "2002Q1": 2}, {"2002-01": 3, "2002-02": 4}]
    assert read(STACKED, frequency="annual").attrs["labels"] == {"YBHA": "Output"}
    with pytest.raises(bq.DataError, match="set its aggregate"):
        read("date,x\n2001Q1,1\n2001Q2,2\n", frequency="annual")


def test_headers_of_several_rows(read):
    rows = [[date(2001, month, 1), 1.5, 2, 3] for month in (3, 6, 9)]
    coded = [
        [None, "Prices; Sydney", "Prices; Perth", "Change"],
        ["Frequency", *["Quarter"] * 3],
        ["Start", *[date(1990, 3, 1)] * 3],
        ["No. Obs", 3, 3, 3],
        ["Series ID", "A1K", "A2C", "A3R"],
    ]
    assert list(read(workbook(coded + rows))) == ["A1K", "A2C", "A3R"]
    assert list(read(workbook(coded + rows), header=1)) == coded[0][1:]
    wrapped = [[None, None, None, "Real"], [None, "Stock", "Real", "Total"], ["Date", "P", "Price", "Price"]]
    assert list(read(workbook(wrapped + rows))) == ["Stock P", "Real Price", "Total Price"]
    assert list(read(workbook(wrapped + rows), header=[1, 2, 3]))[-1] == "Real Total Price"
    nested = ",US,,,,UK,,,\n,GDP,,CPI,,GDP,,CPI,\ndate" + ",level,change" * 4 + "\n2001Q1" + ",1" * 8 + "\n"
    assert list(read(nested))[3:5] == ["US CPI change", "UK GDP level"]


@pytest.mark.parametrize("offset", [0, 1 / 24])
@pytest.mark.parametrize("name", ["DATES", None, "obs"])
def test_decimal_years_with_rounding_error(read, name, offset):
    years = 1969 + offset + np.cumsum(np.full(40, 1 / 12)) - 1 / 12 - 1e-12
    found = read(workbook([[name, "x"], *([year, row] for row, year in enumerate(years))]))
    assert found.index.equals(pd.period_range("1969-01", periods=40, freq="M")) and list(found) == ["x"]


@pytest.mark.parametrize("frequency", ["Y", "Q", "M"])
@pytest.mark.parametrize("gap", ["", "\nAverages\n"])
def test_a_footer_of_ranges_is_skipped(read, frequency, gap):
    dates = pd.period_range("1990", periods=14, freq=frequency)
    text = "year,x\n" + "".join(f"{each},1.5\n" for each in dates) + gap + "1990-99,7\n1990\u20132003,7\n1990s,7\n"
    assert read(text).index.equals(dates)


def test_date_cells_that_turn_into_text(read):
    days = pd.bdate_range("2023-01-20", periods=30)
    cells = [day.date() if number < 20 else day.strftime("%d/%m/%Y") for number, day in enumerate(days)]
    assert read(workbook([["date", "x"], *([cell, 1.5] for cell in cells)])).index.equals(days)
    cells[9] = date(2023, 12, 2)  # as when a spreadsheet swaps day and month wherever it can
    with pytest.raises(bq.DataError, match="no valid date"):
        read(workbook([["date", "x"], *([cell, 1.5] for cell in cells)]))


def test_events_keep_their_dates_and_sum_by_month(read, tmp_path):
    text = pd.DataFrame({"shock": np.arange(1.0, 10), "late": [np.nan] * 4 + [1.0] * 5}, MEETINGS).to_csv(
        index_label="start"
    )
    assert read(text).index.equals(MEETINGS)
    monthly = read(text, frequency="monthly", aggregate="sum")
    assert monthly["shock"].tolist() == [1, 0, 5, 4, 0, 5, 6, 0, 7, 0, 8, 0, 9]
    assert monthly["late"].first_valid_index() == pd.Period("2020-06", "M")
    assert read(text, frequency="monthly", aggregate="mean")["shock"].isna().sum() == 5
    with pytest.raises(bq.DataError, match="aggregate='sum'"):
        bq.QLP(read(text), response="shock", shock="late")
    (tmp_path / "q.csv").write_text("date,y\n" + "".join(f"2020Q{quarter},1\n" for quarter in range(1, 5)))
    (tmp_path / "s.toml").write_text(
        '[data]\nfile = "q.csv"\nmerge = [{ file = "data", aggregate = "sum" }]\n'
        '[transform]\nagain = { file = "data", column = "shock", aggregate = "sum" }\n'
    )
    frame, _ = Study.open(str(tmp_path / "s.toml")).data()
    assert frame["shock"].tolist() == frame["again"].tolist() == [6, 9, 13, 8, 9]


def test_a_monthly_series_with_many_gaps_is_no_record_of_events(read):
    months = pd.period_range("2000-01", periods=30, freq="M")[np.random.default_rng(0).random(30) < 0.7]
    assert read(pd.DataFrame({"x": 1.5}, months.to_timestamp(how="end").normalize()).to_csv()).index.equals(months)


@pytest.mark.parametrize(
    "text",
    [
        "mois,x\njanv. 2001,1\nfévr. 2001,2\nmars 2001,3\n",
        "date,x\n2001.07,1\n2001.29,2\n2001.51,3\n",
        "geo,FY2001,FY2002,FY2003\nAT,1,2,3\nBE,4,5,6\n",
        "geo,2001,2002\nAT,1,2\nBE,4,5\nCH,7,8\n",
    ],
)
def test_dates_that_are_seen_but_not_understood_are_refused(read, text):
    with pytest.raises(bq.BayesQLPError, match=r"date_format='none'|no valid date|set dates_across"):
        read(text)


@pytest.mark.parametrize("last", ["Q1 199O", "n/a"])
def test_a_bad_last_date_is_no_footer(read, last):
    buffer = io.BytesIO()
    pd.DataFrame({"date": [*map(str, QUARTERS[:-1]), last], "x": X}).to_parquet(buffer)
    with pytest.raises(bq.DataError, match="Row 8 has no valid date"):
        read(buffer.getvalue())


def test_measurements_near_2000_are_no_dates(read):
    hours = np.random.default_rng(0).integers(1700, 1900, 30)
    assert read(pd.DataFrame({"hours_per_year": hours, "x": 1.5}).to_csv(index=False))[
        "hours_per_year"
    ].tolist() == list(hours)


def test_rows_can_be_taken_in_their_order(read):
    assert read("date,x\nspring 01,1\nautumn 01,2\n", date_format="none").to_dict("list") == {"x": [1, 2]}


@pytest.mark.parametrize("page", ["cp1252", "cp850", "mac_roman"])
@pytest.mark.parametrize(
    "names",
    [
        ["Überschuss der Länder", "Größe der Bevölkerung"],
        ["Inflação média", "Produção"],
        ["Dépenses privées", "Taux de chômage élevé à Paris"],
        ["Año", "Índice de producción española"],
    ],
)
def test_western_code_pages(read, page, names):
    with pytest.warns(bq.BayesQLPWarning, match="not in UTF-8"):
        assert list(read(f"date,{','.join(names)}\n2001Q1,1,2\n2001Q2,3,4\n".encode(page))) == names


def test_a_study_in_another_code_page_is_read_or_its_encoding_named(command, tmp_path):
    (tmp_path / "s.toml").write_bytes('title = "表示"\n'.encode("cp932"))
    assert "Save it as UTF-8" in command("check", "s.toml")[1]


def test_what_lies_far_below_a_table(read):
    rows = [["date", "x"], *([str(quarter), 1.5] for quarter in QUARTERS)]
    with pytest.warns(bq.BayesQLPWarning, match="ignored: 'stray'"):
        assert len(read(workbook(rows, A20000="stray"))) == 8
    with pytest.raises(bq.FileError, match="stray cell"):
        read(workbook(rows, XFD1048576="stray"))
    text = "date,x\n" + "".join(f"{quarter},1.5\n" for quarter in QUARTERS)
    assert len(read(text + "\n" * 1_000_000)) == 8
    with pytest.raises(bq.FileError, match="goes on after 10,000 blank rows"):
        read(text + ",\n" * 20_000 + text)


@pytest.mark.parametrize("name", ["frame", "tibble", "times", "named_rows", "series", "zoo", "xts"])
def test_rs_tables_and_time_series(name):
    found = bq.read(ROOT / "tests" / "files" / "r" / "several.rda", table=name)
    pd.testing.assert_frame_equal(
        found, pd.DataFrame({"x": X, "n": np.arange(1.0, 9)}, QUARTERS), check_column_type=False
    )


def test_an_r_panel_and_a_choice_of_tables(read):
    folder = ROOT / "tests" / "files" / "r"
    assert bq.read(folder / "panel.rds", where={"country": "BE"})["x"].tolist() == X[4:]
    with pytest.raises(bq.FileError, match="7 tables; set table"):
        bq.read(folder / "several.rda")
    with pytest.raises(bq.FileError, match="damaged"):
        read((folder / "several.rda").read_bytes()[:200])


@pytest.mark.parametrize(
    "dates",
    [
        1999.5 + np.arange(8) / 4,
        np.array(list(map(str, QUARTERS)), object),
        [day.toordinal() + 366.0 for day in QUARTERS.to_timestamp()],
    ],
)
def test_matlabs_matrices_take_their_names_and_dates(read, dates):
    buffer = io.BytesIO()
    savemat(buffer, {"dates": dates, "data": np.column_stack([X, X]), "names": np.array(["a", "b"], object), "lags": 4})
    pd.testing.assert_frame_equal(
        read(buffer.getvalue()), pd.DataFrame({"a": X, "b": X}, QUARTERS), check_column_type=False
    )


@pytest.mark.parametrize(
    ("name", "options", "shape", "first", "cell"),
    [
        ("estat_irt_lt_mcby_m.tsv", {}, (550, 30), "1980-01", ("1980-01", "BE", 11.06)),
        ("ecb_EA-MPD.xlsx", {"sheet": "Monetary Event Window"}, (315, 45), "1999-01-07", ("2025-10-30", "OIS_SW", 0)),
        ("oecd_sdmx.csv", {"series": True}, (21, 136), "2002", ("2006", "AUS_SEED", 36.898328)),
        ("wb_gdp-growth.csv", {}, (62, 266), "1960", ("1961", "AFE", 0.239594)),
        ("ons_abmi.csv", {"frequency": "quarterly"}, (279, 1), "1955Q1", ("2024Q3", "ABMI", 639452)),
        ("abs_640101.xls", {"sheet": "Data1"}, (284, 27), "1948Q3", ("2019Q2", "A2325806K", 115.9)),
        ("shiller_ie_data.xls", {"sheet": "Data"}, (1840, 19), "1871-01", ("2024-04", "P", 5243.77)),
        ("ramey_Monetarydat.xlsx", {"sheet": "Monthlydat6996"}, (336, 10), "1969-01", ("1996-12", "FFR", 5.29)),
        ("jk_shocks_t.csv", {}, (309, 6), "1990-02-08", ("2024-01-31 14:00:00", "SP500", -0.30595)),
        ("kaenzig_OilDataM.mat", {}, (696, 7), "1960-01", ("1960-01", "CPI", 29.37)),
        ("bvar_fred_qd.rda", {}, (259, 233), "1959Q1", ("1959Q1", "GDPC1", 3352.129)),
    ],
)
def test_the_offices_files(raw, name, options, shape, first, cell):
    found = bq.read(raw / name, **options)
    assert found.shape == shape and str(found.index[0]).startswith(first) and found.index.is_unique
    assert found.loc[cell[0], cell[1]] == pytest.approx(cell[2], abs=1e-6)


def test_summed_events_equal_their_authors_monthly_file(raw):
    summed = bq.read(raw / "jk_shocks_t.csv", frequency="monthly", aggregate="sum")
    monthly = bq.read(raw / "jk_shocks_m.csv")
    assert summed.index.equals(monthly.index)
    np.testing.assert_allclose(summed, monthly, atol=1e-7)


def test_names_may_follow_the_dates_that_run_across(read):
    dates = "2019-Q1,2019-Q2,2019-Q3,2019-Q4,2020-Q1,2020-Q2"
    table = read(f"{dates},Average,geo\n1,2,3,4,5,6,3.5,DE\n2,3,4,5,6,7,4.5,FR\n")
    assert table.to_dict("list") == {"DE": [1, 2, 3, 4, 5, 6], "FR": [2, 3, 4, 5, 6, 7]}
