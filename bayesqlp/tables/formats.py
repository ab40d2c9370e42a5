"""A laid-out table as plain text, Markdown, HTML, LaTeX and a workbook."""

import io
import textwrap
from collections.abc import Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from bayesqlp._words import MINUS
from bayesqlp.tables.escaping import excel_text, latex_text, markdown_text
from bayesqlp.tables.layout import BELOW, DAGGER, ESTIMATES, HEADINGS, PANEL, STAR, Cell, Line, column_widths

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_LINES_ON_A_PAGE = 38
_TEXT_WIDTH = 100
_SMALL = r"\small\setlength{\tabcolsep}{4.5pt}"
_RULE = "border-top: 1px solid #888"


class Printed(NamedTuple):
    title: str
    blocks: Sequence[Sequence[Line]]  # each begins with its headings
    note: str
    digits: int

    @property
    def stub(self) -> int:
        """How many columns say what a row is about."""
        return len(self.blocks[0][0].stub)

    @property
    def width(self) -> int:
        """How many columns there are in all."""
        return self.stub + len(self.blocks[0][0].cells)

    @property
    def lines(self) -> list[Line]:
        """Those of all blocks, of which a narrower last one is filled up."""
        columns = self.width - self.stub
        return [
            line if line.kind == PANEL else line._replace(cells=[*line.cells, *[Cell()] * (columns - len(line.cells))])
            for block in self.blocks
            for line in block
        ]


def text(table: Printed) -> str:
    widths = column_widths(table.lines)
    rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
    rows = [table.title] if table.title else []
    for line in table.lines:
        stub = [name.ljust(width) for name, width in zip(line.stub, widths, strict=False)]
        cells = [cell.text.center(width) for cell, width in zip(line.cells, widths[table.stub :], strict=False)]
        row = "  ".join([*stub, *cells]).rstrip()
        rows += [rule, row, rule] if line.kind == HEADINGS else [row]
    return "\n".join([*rows, rule, *textwrap.wrap(table.note, max(len(rule), _TEXT_WIDTH))])


def _markdown_row(line: Line, width: int) -> str:
    texts = [markdown_text(name) for name in line.stub]
    if line.kind == PANEL:
        texts = [f"*{texts[0]}*", *[""] * (width - 1)]
    texts += [
        markdown_text(cell.text) if line.kind == HEADINGS else cell.text.replace("*", r"\*") for cell in line.cells
    ]
    return f"| {' | '.join(texts)} |"


def markdown(table: Printed) -> str:
    parts = [f"**{markdown_text(table.title)}**"] if table.title else []
    for headings, *body in table.blocks:
        width = table.stub + len(headings.cells)
        alignment = "|" + ":---|" * table.stub + ":---:|" * len(headings.cells)
        parts.append(
            "\n".join([_markdown_row(headings, width), alignment, *(_markdown_row(row, width) for row in body)])
        )
    if table.note:
        parts.append(markdown_text(table.note))
    return "\n\n".join(parts) + "\n"


def _html_row(line: Line, width: int) -> str:
    if line.kind == PANEL:
        title = f"<em>{escape(line.stub[0])}</em>"
        return f'<tr><td colspan="{width}" style="text-align: left; padding-top: .6em">{title}</td></tr>'
    tag = "th" if line.kind == HEADINGS else "td"
    stub = [f'<{tag} style="text-align: left">{escape(name)}</{tag}>' for name in line.stub]
    cells = [f'<{tag} style="text-align: center">{escape(cell.text)}</{tag}>' for cell in line.cells]
    looks = {HEADINGS: f"{_RULE}; {_RULE.replace('top', 'bottom')}", BELOW: "font-size: 90%", ESTIMATES: ""}
    return f'<tr style="{looks[line.kind]}">{"".join([*stub, *cells])}</tr>'


def html(table: Printed) -> str:
    rows = ['<table style="border-collapse: collapse; white-space: nowrap">']
    if table.title:
        title_look = "caption-side: top; text-align: left; font-weight: bold"
        rows.append(f'<caption style="{title_look}">{escape(table.title)}</caption>')
    rows += [_html_row(line, table.width) for line in table.lines]
    note_look = f"{_RULE}; text-align: left; white-space: normal; font-size: 85%; max-width: 48em"
    rows += [f'<tr><td colspan="{table.width}" style="{note_look}">{escape(table.note)}</td></tr>', "</table>"]
    # Character references make it read the same whatever encoding a browser assumes.
    return "\n".join([*rows, ""]).encode("ascii", "xmlcharrefreplace").decode()


def _latex_cell(cell: Cell) -> str:
    if not cell.text or cell.text[0].isalpha():
        return cell.text
    unmarked = cell.text.rstrip(STAR + DAGGER)
    number = unmarked.replace(MINUS, "-").replace("∞", r"\infty").replace(", ", r",\,")
    mark = cell.text.removeprefix(unmarked).replace(DAGGER, r"\dagger")
    return f"${number}$" + (rf"\rlap{{$^{{{mark}}}$}}" if mark else "")


def _latex_row(line: Line, width: int) -> str:
    if line.kind == PANEL:
        return rf"\multicolumn{{{width}}}{{l}}{{\textit{{{latex_text(line.stub[0])}}}}} \\*"
    cells = [latex_text(cell.text) if line.kind == HEADINGS else _latex_cell(cell) for cell in line.cells]
    return " & ".join([*map(latex_text, line.stub), *cells]) + r" \\"


def _latex_body(table: Printed) -> Iterator[str]:
    """All but the first headings. No page ends between an estimate and what stands below it."""
    lines = table.lines
    for before, line, after in zip(lines, lines[1:], [*lines[2:], None], strict=False):
        opens_a_group = line.kind == PANEL or before.kind == BELOW
        if line.kind == HEADINGS:
            yield r"\midrule"
        elif opens_a_group and before.kind != HEADINGS:
            yield r"\addlinespace"
        is_joined = line.kind == ESTIMATES and after is not None and after.kind == BELOW
        yield _latex_row(line, table.width) + ("*" if is_joined else "")
        if line.kind == HEADINGS:
            yield r"\midrule"


def _latex_environment(name: str, table: Printed, heads: Sequence[str]) -> list[str]:
    columns = "l" * table.stub + "c" * (table.width - table.stub)
    return [rf"\begin{{{name}}}{{{columns}}}", *heads, *_latex_body(table), r"\bottomrule", rf"\end{{{name}}}"]


def _latex_head(table: Printed) -> list[str]:
    return [r"\toprule", _latex_row(table.lines[0], table.width), r"\midrule"]


def _longtables(table: Printed, caption: str) -> Iterator[str]:
    """One for each block, so that every page has the right headings. Together they count as one table."""
    for number, block in enumerate(table.blocks):
        own = table._replace(blocks=[block])
        continued = [rf"\multicolumn{{{own.width}}}{{l}}{{\textit{{Continued}}}} \\", *_latex_head(own)]
        first = continued if number else [caption + r" \\", *_latex_head(own)]
        if number:
            yield r"\addtocounter{table}{-1}"
        yield from _latex_environment("longtable", own, [*first, r"\endfirsthead", *continued, r"\endhead"])


def latex(table: Printed, label: str | None) -> str:
    """A float, or if that would not fit a page longtables."""
    caption = rf"\caption{{{latex_text(table.title)}}}" + ("" if label is None else rf"\label{{{label}}}")
    note = rf"\begin{{minipage}}{{\linewidth}}\footnotesize {latex_text(table.note)}\end{{minipage}}"
    if len(table.lines) > _LINES_ON_A_PAGE:
        opening = [r"% Needs \usepackage{booktabs,longtable}", r"\begingroup" + _SMALL]
        return "\n".join([*opening, *_longtables(table, caption), r"\noindent" + note, r"\endgroup", ""])
    opening = [r"% Needs \usepackage{booktabs}", r"\begin{table}[htbp]", r"\centering" + _SMALL, caption, r"\smallskip"]
    tabular = _latex_environment("tabular", table, _latex_head(table))
    return "\n".join([*opening, *tabular, r"\par\medskip", note, r"\end{table}", ""])


def _put(sheet: "Worksheet", row: int, column: int, content: Cell, digits: int) -> None:
    cell = sheet.cell(row, column)
    if content.number is None:
        cell.value = excel_text(content.text) or None
        if content.text:
            cell.data_type = "s"  # never a formula, nor an error such as #N/A
        return
    before, after = (f'"{mark}"' if mark else "" for mark in content.between)
    cell.value = float(content.number)
    cell.number_format = f"{before}{0:.{digits}f}{after}"


def workbook(table: Printed) -> bytes:
    """Estimates and standard errors stay numbers, in full precision."""
    import openpyxl
    from openpyxl.styles import Alignment, Border, Font, Side

    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "table"
    _put(sheet, 1, 1, Cell(table.title), table.digits)
    sheet.cell(1, 1).font = Font(bold=True)
    rule = Side("thin")
    for row, line in enumerate(table.lines, 2):
        for column, content in enumerate([*map(Cell, line.stub), *line.cells], 1):
            _put(sheet, row, column, content, table.digits)
            cell = sheet.cell(row, column)
            cell.font = Font(bold=line.kind == HEADINGS, italic=line.kind == PANEL)
            cell.alignment = Alignment(horizontal="center" if column > table.stub else "left")
            if line.kind == HEADINGS:
                cell.border = Border(top=rule, bottom=rule)
    for row, part in enumerate(textwrap.wrap(table.note, _TEXT_WIDTH), len(table.lines) + 3):
        _put(sheet, row, 1, Cell(part), table.digits)
    for column, width in enumerate(column_widths(table.lines), 1):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(column)].width = width + 3
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
