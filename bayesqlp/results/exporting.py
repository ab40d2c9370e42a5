"""Tables as CSV, Excel and LaTeX. In each, a name that looks like code stays text."""

import io
import re
from collections.abc import Mapping
from itertools import chain
from pathlib import Path

import pandas as pd

from bayesqlp import _options
from bayesqlp._files import PathLike, write_whole
from bayesqlp.errors import SpecificationError
from bayesqlp.results.summary import formatted
from bayesqlp.tables.escaping import excel_text, latex_text
from bayesqlp.tables.table import Table

FORMATS = ("csv", "xlsx", "tex")
_EXCEL_ROWS = 2**20
_SHEET_NAME_LENGTH = 31


def _words(table: pd.DataFrame) -> list[str]:
    return list(table.select_dtypes(exclude=["number", "bool"]))


def csv_bytes(table: pd.DataFrame) -> bytes:
    def inert(text: object) -> str:
        return re.sub(r"^([=+\-@\t\r])", r"'\1", str(text))

    safe = table.assign(**{name: table[name].map(inert) for name in _words(table)}).rename(columns=inert)
    return safe.to_csv(index=False, lineterminator="\n").encode()


def excel_bytes(tables: Mapping[str, pd.DataFrame]) -> bytes:
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        for name, table in tables.items():
            if len(table) >= _EXCEL_ROWS:
                raise SpecificationError(f"{len(table):,} rows are too many for Excel. Export to CSV.")
            sheet = name[:_SHEET_NAME_LENGTH]
            as_text = table.assign(**{name: table[name].map(excel_text) for name in _words(table)})
            as_text = as_text.rename(columns=excel_text)
            as_text.to_excel(writer, sheet_name=sheet, index=False, freeze_panes=(1, 0))
            for cell in chain.from_iterable(writer.sheets[sheet].iter_rows()):
                if cell.data_type in ("f", "e"):  # a formula, or an error such as #N/A
                    cell.data_type = "s"
    return buffer.getvalue()


def _latex_number(text: object) -> str:
    if text == "":
        return ""
    with_powers = re.sub(r"e([-+]\d+)", r"\\times 10^{\1}", str(text))
    return "$" + with_powers.replace("inf", r"\infty") + "$"


def latex_bytes(table: pd.DataFrame) -> bytes:
    """A ``tabular`` for the booktabs package."""
    numeric = [table[name].dtype.kind in "iuf" for name in table]
    writers = [_latex_number if is_number else latex_text for is_number in numeric]
    rows = [[r"$\tau$" if name == "tau" else latex_text(name) for name in table]]
    for row in formatted(table).itertuples(index=False):
        rows.append([write(cell) for write, cell in zip(writers, row, strict=True)])
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    columns = "".join("r" if is_number else "l" for is_number in numeric)
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        head,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        "",
    ]
    return "\n".join(lines).encode()


def export(table: pd.DataFrame | Table, path: PathLike) -> None:
    """Write any of a result's frames as ``.csv``, ``.xlsx`` or ``.tex``, by the suffix of ``path``.

    A `Table` goes to its own ``save``.

    Examples
    --------
    >>> import bayesqlp as bq, tempfile
    >>> estimate = bq.QLP(bq.datasets.load("us_macro"), response="gdp_growth", shock="bill_rate", horizon=4).fit()
    >>> bq.export(estimate.contrast(), tempfile.mkdtemp() + "/spread.tex")
    """
    if isinstance(table, Table):
        table.save(path)
        return
    if not isinstance(table, pd.DataFrame):
        raise SpecificationError("export takes a frame, such as result.irf().")
    kind = _options.choice("suffix", Path(path).suffix.lower().lstrip("."), FORMATS)
    index_has_meaning = any(table.index.names) or table.index.dtype.kind != "i"
    if index_has_meaning:
        table = table.reset_index()
    table = table.rename(columns=str)
    if kind == "xlsx":
        content = excel_bytes({"table": table})
    elif kind == "tex":
        content = latex_bytes(table)
    else:
        content = csv_bytes(table)
    write_whole({Path(path): content})
