"""Summaries that read well in a terminal, a notebook and the report."""

import textwrap
from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
import pandas as pd

from bayesqlp._types import Array

_ON_ONE_SCALE = ("estimate", "lower", "upper", "std", "change", "baseline", "stress", "difference")


def _layout(values: Array) -> str:
    """A format with three digits for a number of the usual size among ``values``."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    exponent = int(np.floor(np.log10(np.median(sizes)))) if sizes.size else 0
    return f"{{:.{max(0, 2 - exponent)}f}}" if -5 < exponent < 7 else "{:.2e}"


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """Numbers as text. Estimates and bounds share their decimals, chosen to suit their size."""
    bounds = [name for name in table.select_dtypes("float") if str(name).split("_")[0] in _ON_ONE_SCALE]
    layouts = {"tau": "{:g}", "penalty": "{:g}"} | dict.fromkeys(bounds, _layout(table[bounds].to_numpy(float)))
    text = table.copy()
    for name in table.select_dtypes("float"):
        layout = layouts.get(name, "{:.3f}")
        # Adding zero turns a negative zero into zero.
        text[name] = ["" if np.isnan(value) else layout.format(value + 0.0) for value in table[name].astype(float)]
    return text


def html_table(table: pd.DataFrame) -> str:
    return formatted(table).to_html(index=False, border=0, escape=True)


class Summary(str):
    """Text that notebooks show as HTML. ``.html`` holds that form, and ``.tables`` its tables by caption."""

    html: str
    tables: Mapping[str, pd.DataFrame]

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def summarise(
    title: str, sentences: Sequence[str], tables: Mapping[str, pd.DataFrame], warnings: Sequence[str]
) -> Summary:
    def wrapped(line: str) -> str:
        return textwrap.fill(line, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)

    text = [title, "=" * len(title), *map(wrapped, sentences)]
    html = [f"<h3>{escape(title)}</h3>", "<ul>", *(f"<li>{escape(line)}</li>" for line in sentences), "</ul>"]
    for warning in warnings:
        text += ["", wrapped(f"Warning: {warning}")]
        html.append(f"<p><strong>Warning:</strong> {escape(warning)}</p>")
    for caption, table in tables.items():
        text += ["", caption, formatted(table).to_string(index=False)]
        html += [f"<h4>{escape(caption)}</h4>", html_table(table)]
    summary = Summary("\n".join(text))
    summary.html = "\n".join(html)
    summary.tables = tables
    return summary
