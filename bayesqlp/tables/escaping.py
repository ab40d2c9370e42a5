"""Names that look like code stay text, in every format."""

import re

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "\N{MINUS SIGN}": "$-$",
    "†": r"$\dagger$",
    "∞": r"$\infty$",
    "Δ": r"$\Delta$",
    "δ": r"$\delta$",
    "λ": r"$\lambda$",
    "π": r"$\pi$",
    "τ": r"$\tau$",
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
}


def latex_text(text: object) -> str:
    return "".join(_LATEX.get(mark, mark if mark >= " " else " ") for mark in str(text))


def excel_text(value: object) -> str:
    """A workbook cannot hold control characters, so they become their pictures."""
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", lambda match: chr(0x2400 + ord(match[0])), str(value))


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_<>|$&\[])", r"\\\1", " ".join(text.split()))
