"""A known table, written in random combinations of layouts, comes back as it was or is refused with the cause."""

import csv
import io
import re
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesqlp as bq

WORDS = {"Y": "annual", "Q": "quarterly", "M": "monthly"}
UNREADABLE = "%Y\u5e74%m\u6708"
DATES = {
    "Y": ["%Y", "%Y-12-31", "decimal", UNREADABLE],
    "Q": ["%YQ%q", "%Y Q%q", "%Y-Q%q", "%Y-%m-%d", "decimal", UNREADABLE],
    "M": ["%Y-%m", "%YM%m", "%Y %b", "%Y%m", "28.%m.%Y", "decimal", UNREADABLE],
}
NAMES = ["AT", "BE", "CH", "DE"]


def labels(dates, layout):
    if layout != "decimal":
        return list(dates.strftime(layout))
    starts = dates.to_timestamp()
    return list(starts.year + (starts.month - 1) / 12 - 1e-12)


def down(dates, values, names, draw):
    header = draw(st.sampled_from(["plain", "units", "codes"]))
    rows = {
        "plain": [[draw(st.sampled_from(["date", "TIME_PERIOD", "", "obs"])), *names]],
        "units": [["Date", *names], ["Unit", *["per cent"] * len(names)]],
        "codes": [["", *["Rate"] * len(names)], ["Obs.", *[len(dates)] * len(names)], ["Series ID", *names]],
    }[header]
    rows += [[date, *row] for date, row in zip(dates, values, strict=True)]
    if draw(st.booleans()):
        rows += [[]] * draw(st.integers(0, 1)) + [[span, *[2.5] * len(names)] for span in ("1990-99", "1990-2005")]
    return rows, {}


def across(dates, values, names, draw):
    head, label = draw(
        st.sampled_from(
            [([""], ["{}"]), (["unit,geo\\TIME"], ["PC,{}"]), (["Name", "Code", "Unit"], ["Land of {}", "{}", "%"])]
        )
    )
    series = [
        [*(part.format(name) for part in label), *column]
        for name, column in zip(names, zip(*values, strict=True), strict=True)
    ]
    return [[*head, *dates], *series], {}


def long(dates, values, names, draw):
    head, cell = draw(
        st.sampled_from(
            [(["GEO", "REF_DATE", "VALUE"], "{}"), (["REF_AREA: Area", "TIME_PERIOD: Time", "OBS_VALUE"], "{}: A land")]
        )
    )
    rows = [
        ["PC", cell.format(name), date, row[column]]
        for column, name in enumerate(names)
        for date, row in zip(dates, values, strict=True)
    ]
    return [["UNIT", *head], *rows], {"series": True}


def as_file(rows, kind):
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        buffer = io.BytesIO()
        book.save(buffer)
        return buffer.getvalue()
    if kind == ";":
        rows = [[str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=kind).writerows(rows)
    return text.getvalue().encode()


@st.composite
def files(draw):
    frequency = draw(st.sampled_from("YQM"))
    index = pd.period_range(
        f"{draw(st.integers(1950, 1995))}-{draw(st.integers(1, 12)):02}",
        periods=draw(st.integers(14, 30)),
        freq=frequency,
        name="date",
    )
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    names = NAMES[: draw(st.integers(2, 4))]
    # Levels near 2000 look like years.
    numbers = np.round(draw(st.sampled_from([0, 2000])) + 20 * rng.standard_normal((len(index), len(names))), 2)
    numbers[rng.integers(len(index)), 0] = np.nan
    gap = draw(st.sampled_from(["", ":", "..", "NA"]))
    values = [[gap if np.isnan(value) else float(value) for value in row] for row in numbers]
    layout = draw(st.sampled_from(DATES[frequency]))
    dates = labels(index, layout)
    options = {}
    if ("Q" in layout or layout in ("%Y-%m", "%YM%m", "%Y %b")) and draw(st.booleans()):
        years = [str(year) for year in range(index[0].year, index[-1].year + 1)]
        dates, values = years + dates, [[9.5] * len(names)] * len(years) + values
        options = {"frequency": WORDS[frequency]}
    order = draw(st.sampled_from([1, -1]))
    rows, needed = draw(st.sampled_from([down, across, long]))(dates[::order], values[::order], names, draw)
    if draw(st.booleans()):
        rows = [["Table 3: rates"], ["Updated", "2024-01-05"], [], *rows, [], ["Source: an office"]]
    content = as_file(rows, draw(st.sampled_from([",", ";", "\t", "xlsx"])))
    return content, options, needed, pd.DataFrame(numbers, index, names), layout != UNREADABLE


@settings(max_examples=300)
@given(files())
def test_the_table_comes_back_or_the_cause_is_named(case):
    content, options, needed, table, is_readable = case
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(content)
        for given_options in ({}, options) if options else ({},):
            try:
                found = bq.read(path, **needed, **given_options)
            except bq.BayesQLPError as error:
                assert not is_readable or given_options != options, error
                assert re.search("set frequency" if is_readable else "date", str(error)), error
            else:
                pd.testing.assert_frame_equal(found, table, check_column_type=False, check_freq=False)
