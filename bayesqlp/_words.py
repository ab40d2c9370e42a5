"""Small pieces of English."""

import re
from collections.abc import Mapping, Sequence

MINUS = "\N{MINUS SIGN}"


def counted(count: int, noun: str) -> str:
    """Such as "1 lag" or "4 lags"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def number(value: float, sign: str = "-") -> str:
    """As a sentence has it; a ``sign`` of "+" marks positive ones too."""
    text = f"{value:{sign}.2f}" if 0.1 <= abs(value) < 1e5 else f"{value:{sign}.2g}"
    return text.replace("-", MINUS)


def between(lower: float, upper: float) -> str:
    return f"{number(lower)} to {number(upper)}"


def p_value(value: float) -> str:
    return "p < 0.01" if value < 0.01 else f"p = {value:.2f}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def capitalised(sentence: str) -> str:
    """Unlike ``str.capitalize``, it leaves the later letters alone."""
    return sentence[:1].upper() + sentence[1:]


def enumerated(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def term_label(term: str, labels: Mapping[str, str]) -> str:
    """A column's label, which its lags take too."""
    lagged = re.fullmatch(r"(.*)\(t-(\d+)\)", term)
    if lagged and term not in labels:
        return f"{labels.get(lagged[1], lagged[1])} (t{MINUS}{lagged[2]})"
    return labels.get(term, term)
