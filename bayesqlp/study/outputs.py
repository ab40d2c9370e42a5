"""A study's tables and figures as files, by name, and the warnings that making them gave."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from bayesqlp.errors import BayesQLPWarning
from bayesqlp.results.exhibits import Exhibits
from bayesqlp.results.exporting import csv_bytes, excel_bytes, latex_bytes
from bayesqlp.study.report import Picture, Section
from bayesqlp.tables.table import Table

_DPI = 170


def figure_bytes(figure: Figure, kind: str) -> bytes:
    _fix_layout(figure)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=_DPI)
    return buffer.getvalue()


def _fix_layout(figure: Figure) -> None:
    """Once for all formats: while a figure has a layout engine, each saving lays it out and draws it twice."""
    engine = figure.get_layout_engine()
    if engine is not None:
        figure.set_dpi(_DPI)
        engine.execute(figure)
        with plt.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)


@contextmanager
def noting_warnings(noted: list[str]) -> Iterator[None]:
    """Give each distinct warning once, afterwards, and add ours to ``noted``."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesQLPWarning)
        yield
    for message, warning in {str(each.message): each for each in caught}.items():
        if issubclass(warning.category, BayesQLPWarning):
            noted.append(message)
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def table_files(tables: Mapping[str, pd.DataFrame], exports: list[str]) -> dict[str, bytes]:
    files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    if "tex" in exports:
        files |= {f"{name}.tex": latex_bytes(table) for name, table in tables.items()}
    if "xlsx" in exports:
        files["tables.xlsx"] = excel_bytes(tables)
    return files


def figure_files(exhibits: Exhibits) -> tuple[dict[str, bytes], list[Picture]]:
    """By name, and as the report shows them."""
    files: dict[str, bytes] = {}
    pictures = []
    for name, caption, figure in exhibits.figures:
        files |= {f"{name}.{kind}": figure_bytes(figure, kind) for kind in ("png", "pdf")}
        pictures.append(Picture(caption, files[f"{name}.png"], figure.get_figwidth()))
        plt.close(figure)
    return files, pictures


def section_of(exhibits: Exhibits, notes: Sequence[str] = ()) -> tuple[dict[str, bytes], Section]:
    """Their figures by name, and their part of the report."""
    figures, pictures = figure_files(exhibits)
    return figures, Section(exhibits.finding, pictures, exhibits.shown, notes)


def paper_table_files(table: Table, exports: list[str]) -> dict[str, bytes]:
    files = {"table.tex": table.to_latex().encode(), "table.md": table.to_markdown().encode()}
    return files | ({"table.xlsx": table.to_excel()} if "xlsx" in exports else {})
