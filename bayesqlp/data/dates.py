"""Dates as economists write them.

Unless they say otherwise, the functions here return a series of timestamps, with ``NaT`` for what is no date.
"""

import re
from collections.abc import Callable
from datetime import datetime, time
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp.errors import DataError

DATE_NAMES = (
    "date", "dates", "observation_date", "sasdate", "time_period", "yyyymm", "yyyymmdd", "yyyyq", "datum", "fecha",
    "period", "time", "quarter", "month", "day", "year",
    "quartal", "periode", "periodo", "période", "trimestre",
)  # fmt: skip
SATURDAY = 5  # in pandas' ``day_of_week``

_DAY_ZERO = {"excel": "1899-12-30", "stata_daily": "1960-01-01"}
_STATA_PERIODS_PER_YEAR = {"stata_monthly": 12, "stata_quarterly": 4}
_MATLAB_1970 = 719_529  # it counts days from the year 0
_MATLAB_DAYS = (660_000, 770_000)
_YEAR = r"(?P<year>[12]\d{3})"
_DAY_AND_MONTH = r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d\d)(?:[ T].*)?"


class _Layout(NamedTuple):
    """One way to write a date, and how to convert text that is written so."""

    pattern: str
    convert: Callable[[pd.Series], pd.Series]


def label(date: object) -> str:
    """A row's date as users would write it; in a panel, after its unit."""
    if isinstance(date, tuple):
        return " ".join(map(label, date))
    if isinstance(date, datetime) and date.time() == time():
        return str(date.date())
    return str(date)


def folded_name(name: object) -> str:
    """A column's name as `DATE_NAMES` has them, without the label in "TIME_PERIOD: Time period"."""
    code = str(name).partition(":")[0]
    return (code if code.isupper() else str(name)).strip().casefold()


def _next_year() -> int:
    return pd.Timestamp.now().year + 1


def _from_parts(years: pd.Series, months: pd.Series | int, days: pd.Series | int = 1) -> pd.Series:
    parts = pd.DataFrame({"year": years, "month": months, "day": days})
    return pd.to_datetime(parts, errors="coerce")


def _from_format(text: pd.Series, date_format: str) -> pd.Series:
    return pd.to_datetime(text, format=date_format, errors="coerce")


def from_year_and_period(years: pd.Series, periods: pd.Series, per_year: int | None = None) -> pd.Series:
    """First days of periods numbered within the year; numbers that never pass 4 are quarters."""
    if per_year is None:
        are_quarters = periods.max() <= 4 and years.nunique() > 1
        per_year = 4 if are_quarters else 12
    months_per_period = 12 // per_year
    return _from_parts(years, (periods - 1) * months_per_period + 1)


def _with_centuries(dates: pd.Series) -> pd.Series:
    """Two-digit years are the latest up to next year, unless rows in order run on past that."""
    known = dates.dropna()
    if known.empty:
        return dates
    latest = _next_year()
    years_ago = (latest - known.dt.year.to_numpy()) % 100
    years = latest - years_ago
    unwrapped = np.unwrap(years, period=100)
    sequence = pd.Index(unwrapped)
    if sequence.is_monotonic_increasing or sequence.is_monotonic_decreasing:
        # Most rows keep their century, and the others follow on from them.
        median_shift = np.sort(unwrapped - years)[len(years) // 2]
        years = unwrapped - median_shift
    return _from_parts(years, known.dt.month, known.dt.day).reindex(dates.index)


def _year_month_day(text: pd.Series) -> pd.Series:
    """1973-01-31, also with slashes, dots or a time of day."""
    without_time = text.str.replace(r"[ T].*", "", regex=True)
    with_hyphens = without_time.str.replace(r"[/.]", "-", regex=True)
    return _from_format(with_hyphens, "%Y-%m-%d")


def _year_and_number(text: pd.Series) -> pd.Series:
    """1973-02 is a month or a quarter, unless all entries are fiscal years such as 2000-01 and 2001-02."""
    years = text.str[:4].astype(float)
    numbers = text.str[5:].astype(float)
    are_fiscal_years = years.nunique() > 1 and ((years + 1) % 100 == numbers).all()
    if are_fiscal_years:
        return _from_parts(years, 1)
    return from_year_and_period(years, numbers)


def _roman_quarters(text: pd.Series) -> pd.Series:
    years = text.str[:4].astype(float)
    numerals = text.str.extract("([IV]+)$")[0]
    quarters = numerals.map({"I": 1, "II": 2, "III": 3, "IV": 4})
    return from_year_and_period(years, quarters, 4)


def _decimal_years(text: pd.Series) -> pd.Series:
    """1980.25 is the second quarter and 1980.083 February; 1980.1 to .4 number quarters, and 1980.01 to .12 months."""
    values = text.astype(float).round(6)  # sums of twelfths give 1969.999999999999
    years = np.floor(values)
    fractions = values % 1
    if fractions.round(6).isin([0.1, 0.2, 0.3, 0.4]).all():
        return from_year_and_period(years, (10 * fractions).round(), 4)
    hundredths = 100 * fractions
    if hundredths.round(4).isin(range(1, 13)).all():
        return from_year_and_period(years, hundredths.round())
    for offset in (0, 0.5):  # to a month's start, or to its middle
        months = 12 * values - offset
        whole = months.round()
        if (months - whole).abs().max() < 0.07:
            return _from_parts(whole // 12, whole % 12 + 1)
    return _from_parts(years, 1).where(np.zeros(len(years), bool))


def _iso_weeks(text: pd.Series) -> pd.Series:
    """Their Thursdays, which decide a week's year."""
    return _from_format(text.str.replace("-", "") + "4", "%GW%V%u")


def _short_years(text: pd.Series) -> pd.Series:
    """Jan-80, as spreadsheets show months."""
    with_hyphens = text.str.replace(" ", "-")
    with_day = with_hyphens.str.replace(r"^(?=\D)", "1-", regex=True)
    return _with_centuries(_from_format(with_day, "%d-%b-%y"))


def _day_and_month(text: pd.Series, day_first: bool | None) -> pd.Series:
    """31/01/1973 or 01/31/1973. Without ``day_first``, the entries must show which it is."""
    parts = text.str.extract(_DAY_AND_MONTH).astype(float)
    has_short_year = parts[2] < 100
    years = parts[2].mask(has_short_year, parts[2] + 2000)

    def reading(days: pd.Series, months: pd.Series) -> pd.Series:
        dates = _from_parts(years, months, days)
        if has_short_year.any():
            return dates.mask(has_short_year, _with_centuries(dates[has_short_year]))
        return dates

    day_month = reading(days=parts[0], months=parts[1])
    month_day = reading(days=parts[1], months=parts[0])
    if day_first is not None:
        return day_month if day_first else month_day
    evident = _evident_reading(day_month, month_day, several_years=years.nunique() > 1)
    if evident is None:
        example = text[day_month != month_day].iloc[0]
        raise DataError(f"The date {example!r} could be day/month or month/day. Read the file with day_first set.")
    return evident


def _evident_reading(day_month: pd.Series, month_day: pd.Series, *, several_years: bool) -> pd.Series | None:
    """The reading that the dates themselves speak for, or None if either could be meant."""
    if day_month.count() > month_day.count():
        return day_month
    if month_day.count() > day_month.count() or month_day.equals(day_month):
        return month_day
    # 1/4/1973, 1/7/1973, ...: a part that is always 1 over several years is the day.
    on_first_days = [dates for dates in (day_month, month_day) if (dates.dropna().dt.day == 1).all()]
    if len(on_first_days) == 1 and several_years:
        return on_first_days[0]
    return None


def _numbered(pattern: str, per_year: int | None = None) -> _Layout:
    """A layout whose ``pattern`` has the groups ``year`` and ``period``."""

    def convert(text: pd.Series) -> pd.Series:
        parts = text.str.extract(f"^{pattern}$").astype(float)
        return from_year_and_period(parts["year"], parts["period"], per_year)

    return _Layout(pattern, convert)


def _formatted(pattern: str, date_format: str) -> _Layout:
    return _Layout(pattern, partial(_from_format, date_format=date_format))


_SPELT_MONTH = r"(?:\d\d?[-. ]*)?[A-Za-z]{3,9}[-., ]*(?:\d\d?,? +)?\d{4}|\d{4}[- ][A-Za-z]{3,9}"
# Of layouts that fit equally many entries, the earlier one is taken.
_LAYOUTS = (
    _Layout(rf"{_YEAR}[-/.]\d\d?[-/.]\d\d?(?:[ T].*)?", _year_month_day),  # 1973-01-31
    _numbered(rf"{_YEAR}[-:/_. ]*[QqTK]0?(?P<period>[1-4])", per_year=4),  # 1973Q1
    _numbered(rf"[QqTK](?P<period>[1-4])[-:/_. ]*{_YEAR}", per_year=4),  # Q1 1973
    _numbered(rf"(?P<period>[1-4])[Qq][-:/_. ]*{_YEAR}", per_year=4),  # 1Q1973
    _numbered(rf"{_YEAR}[-:/_. ]*[Mm](?P<period>\d\d?)", per_year=12),  # 1973M01
    _numbered(rf"{_YEAR}[-:/_. ]*[SH](?P<period>[12])", per_year=2),  # 1973-S1
    _Layout(rf"{_YEAR}-?W[0-5]\d", _iso_weeks),  # 1973-W01
    _Layout(rf"{_YEAR}[-:/]\d\d?", _year_and_number),  # 1973-01
    _Layout(rf"{_YEAR}[-:/. ](?:I{{1,3}}|IV)", _roman_quarters),  # 1973:IV
    _numbered(rf"(?P<period>\d\d?)[-/.]{_YEAR}"),  # 01/1973
    _numbered(rf"{_YEAR}(?P<period>0[1-9]|1[0-2])"),  # 197301
    _numbered(rf"{_YEAR}(?P<period>[1-4])", per_year=4),  # 19731
    _formatted(rf"{_YEAR}[01]\d[0-3]\d", "%Y%m%d"),  # 19730131
    _formatted(_YEAR, "%Y"),  # 1973
    _Layout(rf"{_YEAR}(?:\.\d+)?", _decimal_years),  # 1973.25
    _Layout(r"(?:\d\d?[- ])?[A-Za-z]{3}[- ]\d\d", _short_years),  # Jan-73
    _formatted(rf"{_YEAR}[A-Z][a-z]{{2}}", "%Y%b"),  # 1973Jan
    _formatted(_SPELT_MONTH, "mixed"),  # 31 January 1973
)


def _any_layout() -> re.Pattern[str]:
    patterns = [layout.pattern for layout in _LAYOUTS]
    alternatives = "|".join([*patterns, _DAY_AND_MONTH])
    # One pattern may not name two groups alike.
    return re.compile(re.sub(r"\?P<\w+>", "?:", alternatives))


_ANY_LAYOUT = _any_layout()


def looks_like_date(text: str) -> bool:
    return _ANY_LAYOUT.fullmatch(text) is not None


def _commonest_layout(text: pd.Series, day_first: bool | None) -> _Layout:
    stride = max(1, len(text) // 200)
    sample = text.iloc[::stride].tolist()

    def matches(layout: _Layout) -> int:
        pattern = re.compile(layout.pattern)
        return sum(1 for entry in sample if pattern.fullmatch(entry))

    day_and_month = _Layout(_DAY_AND_MONTH, partial(_day_and_month, day_first=day_first))
    return max([*_LAYOUTS, day_and_month], key=matches)


def parse_dates(values: pd.Series, day_first: bool | None = None) -> pd.Series:
    """Timestamps for the layout that most entries have; entries without it become ``NaT``."""
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    if pd.api.types.is_datetime64_any_dtype(values):
        return values.dt.tz_localize(None)
    text = values.astype(object).map(lambda value: str(value).strip().removesuffix(".0"))
    layout = _commonest_layout(text, day_first)
    matching = text.str.fullmatch(layout.pattern).astype(bool)
    if not matching.any():
        return pd.Series(pd.NaT, index=values.index, dtype="datetime64[s]")
    return layout.convert(text[matching]).reindex(values.index)


def stated_dates(values: pd.Series, date_format: str) -> pd.Series:
    """Dates in a stated format: a pattern with ``%``, or the name of a way to count days or periods."""
    if "%" in str(date_format):
        return _patterned_dates(values, date_format)
    counts = _counts(values)
    if date_format in _STATA_PERIODS_PER_YEAR:
        per_year = _STATA_PERIODS_PER_YEAR[date_format]
        return from_year_and_period(1960 + counts // per_year, counts % per_year + 1, per_year)
    _options.choice("date_format", date_format, [*_DAY_ZERO, *_STATA_PERIODS_PER_YEAR], "a pattern such as %d%m%y")
    return _days_after(_DAY_ZERO[date_format], counts)


def _patterned_dates(values: pd.Series, pattern: str) -> pd.Series:
    text = values.astype(object).map(lambda value: str(value).removesuffix(".0"))
    if values.dtype.kind == "f":  # as a number, 2000.10 has lost its last zero
        decimals = text.str.partition(".")[2].str.len().max()
        text = values.map(lambda value: f"{value:.{decimals}f}")
    try:
        dates = _from_format(text, pattern)
        return _with_centuries(dates) if "%y" in pattern else dates
    except ValueError as error:
        raise DataError(f"date_format is no valid pattern: {error}") from error


def _counts(values: pd.Series) -> pd.Series:
    """The values as numbers, with NaN for those that cannot be counts of days."""
    numbers = pd.to_numeric(values, errors="coerce")
    return numbers.where(numbers.abs() < 100_000)


def _days_after(day_zero: str, counts: pd.Series) -> pd.Series:
    return pd.Timestamp(day_zero) + pd.to_timedelta(np.floor(counts), "D")


def counted_dates(values: pd.Series) -> pd.Series | None:
    """Counts of days as dates, if they fit the day zero of spreadsheets, Stata or MATLAB alone; otherwise None."""
    numbers = pd.to_numeric(values, errors="coerce")
    if len(numbers) >= 8 and numbers.between(*_MATLAB_DAYS).all():
        return _days_after("1970-01-01", numbers - _MATLAB_1970)
    counts = _counts(values)
    if counts.isna().any() or len(counts) < 8:
        return None
    has_times_of_day = np.floor(counts).nunique() < counts.nunique()
    if has_times_of_day:
        return None
    excel = _days_after(_DAY_ZERO["excel"], counts)
    stata = _days_after(_DAY_ZERO["stata_daily"], counts)
    latest = _next_year()
    if excel.max().year <= latest < stata.min().year:
        return excel
    candidates = [dates for dates in (excel, stata) if dates.max().year <= latest]
    for is_usual_day in (_is_month_start, _is_month_end, _is_weekday):
        fitting = [dates for dates in candidates if is_usual_day(dates).all()]
        if len(fitting) == 1 and fitting[0].dt.day_of_week.nunique() > 1:
            return fitting[0]
    return None


def _is_month_start(dates: pd.Series) -> pd.Series:
    return dates.dt.is_month_start


def _is_month_end(dates: pd.Series) -> pd.Series:
    return dates.dt.is_month_end


def _is_weekday(dates: pd.Series) -> pd.Series:
    return dates.dt.day_of_week < SATURDAY
