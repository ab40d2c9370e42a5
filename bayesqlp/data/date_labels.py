"""What the labels of a file's rows say: whether they are dates, ranges, or of mixed frequency."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesqlp.data.dates import looks_like_date, parse_dates
from bayesqlp.data.numerals import MISSING
from bayesqlp.errors import DataError

FREQUENCIES = ("monthly", "quarterly", "annual")
_PLAUSIBLE_YEARS = (1600, 2200)
_RANGE = re.compile(
    r"(?P<first>\d{4})(?:\W?[QM]\d\d?)?\s*(?:[-\u2013\u2014]|to|bis)\s*(?P<last>\d{4}|\d\d)(?:\W?[QM]\d\d?)?"
    r"(?P<words>\s+\(?[^\W\d]{3}.*)?"
)
_FLAG = re.compile(r"(?:\s*\*+|\s*[(\[]\w+[)\]]|\s+\d/|(?<=\d)\s*[efpr])$", re.IGNORECASE)
_DECIMAL_YEAR = re.compile(r"^(\d{4})[.,](\d+)(?:e0)?$")
_YEAR_AND_NUMBER = re.compile(r"(\d{4})-(\d\d)")
_PATTERN_OF_FREQUENCY = {
    "annual": re.compile(r"\d{4}"),
    "quarterly": re.compile(r"\d{4}\W*(?:[QTK]0?[1-4]|I{1,3}|IV)|(?:[QTK][1-4]|[1-4]Q)\W*\d{4}", re.IGNORECASE),
    "monthly": re.compile(r"\d{4}(?:\W*M\d\d?|[-/]\d\d|\W*[A-Z]{3,9})|[A-Z]{3,9}\W*\d{4}", re.IGNORECASE),
}


def as_labels(column: pd.Series) -> list[str]:
    return ["" if pd.isna(cell) else str(cell).strip().removesuffix(".0") for cell in column]


def plain_year(cell: str) -> str:
    """A decimal year as 1973.25, also if it has a comma or a workbook's exponent; any other cell as it is."""
    return _DECIMAL_YEAR.sub(r"\1.\2", cell)


def in_plausible_years(dates: pd.Series) -> bool:
    return bool(dates.dt.year.between(*_PLAUSIBLE_YEARS).all())


def run_like_a_calendar(dates: pd.Series) -> bool:
    """Whether most moves from row to row are one usual step in one direction, as no measurement's are."""
    days = dates.diff().dt.days.to_numpy()[1:]
    moves = days[days != 0]
    if not len(moves) or not in_plausible_years(dates):
        return False
    usual = np.median(moves)
    # In a panel the dates start again with each unit, which is more than a step back.
    wanders = np.abs(moves[moves * usual < 0]) < 1.5 * abs(usual)
    return bool(0 < abs(usual) < 2000 and np.mean(np.abs(moves - usual) <= 3) >= 0.7 and not wanders.any())


def are_dates(cells: Sequence[str], fewest: int) -> bool:
    """Whether most cells are dates, and differ. Numbers count only where they run like a calendar."""
    dates = [cell for cell in cells if looks_like_date(cell)]
    if len(set(dates)) < max(fewest, len(dates) / 2) or len(dates) < len(cells) / 2:
        return False
    numbers = [cell for cell in dates if re.fullmatch(r"[\d.]+", cell) and cell.count(".") < 2]
    if len(numbers) < len(dates):  # as years stand beside their quarters
        return all(map(str.isdigit, numbers)) and len(numbers) <= len(dates) / 2
    parsed = parse_dates(pd.Series(numbers, dtype=object))
    return bool(parsed.notna().all()) and run_like_a_calendar(parsed)


def without_flag(text: str) -> str:
    """Of a date such as 2024f, 2023 (p) or 1990 [YR1990]."""
    return _FLAG.sub("", text)


def is_range(text: str) -> bool:
    """Of several years, such as 1990-2000, 1990-99 or 1990s."""
    match = _RANGE.fullmatch(text)
    if match is None:
        return re.fullmatch(r"\d{3}0s", text) is not None
    first, last = int(match["first"]), int(match["last"])
    if len(match["last"]) == 4:
        return 2 <= last - first <= 200
    may_be_a_month = last == 13 or (last <= 12 and match["words"] is not None)
    return 2 <= (last - first) % 100 <= 60 and not may_be_a_month


def _dates_like_ranges(labels: Sequence[str]) -> set[str]:
    """Those such as 2001-09 that are months or fiscal years, to judge by the others."""
    matches = filter(None, map(_YEAR_AND_NUMBER.fullmatch, set(labels)))
    pairs = {match[0]: (int(match[1]), int(match[2])) for match in matches}
    known = set(pairs.values())
    has_months = any((year, number + 1) in known for year, number in known if number < 12)
    are_most = len(pairs) > len(set(labels)) / 2
    months = {text for text, (_, number) in pairs.items() if number <= 12 and (has_months or are_most)}
    return months | {text for text, (year, number) in pairs.items() if are_most and (year + 1) % 100 == number}


def rows_before_footer(labels: Sequence[str]) -> int:
    """How many there are. A footer's labels are ranges of dates, or words."""
    dates = _dates_like_ranges(labels)

    def is_footer(text: str) -> bool:
        if is_range(text):
            return text not in dates
        # Words with a number may be a mistyped date, unless that number is a range.
        words = _RANGE.sub("", text)
        is_sentence = len(words.split()) > 3
        return words[:1].isalpha() and words.casefold() not in MISSING and (is_sentence or not re.search(r"\d", words))

    count = len(labels)
    while count and is_footer(labels[count - 1]):
        count -= 1
    return count or len(labels)


def _frequency_of(text: str) -> str | None:
    matches = (name for name, pattern in _PATTERN_OF_FREQUENCY.items() if pattern.fullmatch(text))
    return next(matches, None) if looks_like_date(text) else None


def rows_of_frequency(labels: Sequence[str], frequency: str | None) -> list[bool] | None:
    """Flags for the rows at that ``frequency``, or else at the next higher one. None unless several are stacked."""
    of_label = {text: _frequency_of(text) for text in set(labels)}
    counts = Counter(of_label.values())
    stacked = [name for name in FREQUENCIES if counts[name] > 1 or (counts[name] and name == frequency)]
    if len(stacked) < 2:
        return None
    usable = [name for name in stacked if frequency and FREQUENCIES.index(name) <= FREQUENCIES.index(frequency)]
    if not usable:
        choices = " or ".join(map(repr, stacked))
        raise DataError(f"The table has rows at several frequencies; set frequency to {choices}.")
    return [of_label[text] in (usable[-1], None) for text in labels]  # what is no date stays, to be refused
