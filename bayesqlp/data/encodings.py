"""From bytes to text."""

import codecs
import re

from bayesqlp.errors import FileError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN_PAGES = ("cp1252", "cp850", "mac_roman")  # of Windows, DOS and the old Mac
_WESTERN_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ"
_WESTERN_SIGNS = "ÀÁÄÅÇÈÉÍÓÖØÚÜ€£¥°§²³µ©®«»ºª\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u2026"


def decoded(content: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and its encoding if that had to be guessed."""
    known_encoding = encoding or _evident_encoding(content)
    try:
        return content.decode(known_encoding or "utf-8").lstrip("\ufeff"), None
    except LookupError as error:
        raise FileError(f"the encoding {encoding!r} is unknown.") from error
    except UnicodeError as error:
        if known_encoding:
            raise FileError(f"it is not valid {known_encoding}; set encoding.") from error
    patched = content.decode("utf-8", "replace")
    stray_bytes = patched.count("\ufffd")
    non_ascii = len(patched) - len(patched.encode("ascii", "ignore"))
    if 2 * stray_bytes < non_ascii:
        return patched, "UTF-8 with stray bytes"
    guess = _guessed_encoding(content)
    return content.decode(guess, "replace"), guess


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:400]
    if head.count(0) > len(head) / 4:  # UTF-16 without its mark
        zeros_come_first = head[0::2].count(0) > head[1::2].count(0)
        return "utf-16-be" if zeros_come_first else "utf-16-le"
    return None


def _western_page(words: bytes) -> str | None:
    """The one under which the bytes are the occasional accents of Latin words. Detectors need more text than that."""
    accented = b"".join(word for word in re.findall(rb"[A-Za-z\x80-\xff]{2,}", words) if not word.isascii())
    if sum(byte > 127 for byte in accented) > 0.45 * len(accented):
        return None
    special = bytes(byte for byte in words if byte > 127)

    def share_usual(page: str) -> float:
        characters = special.decode(page, "replace")
        usual = sum(each in _WESTERN_LETTERS + _WESTERN_SIGNS for each in characters)
        # Inside a word, only a small letter or an apostrophe follows a small letter.
        misplaced = re.findall(
            f"(?<=[a-z])[^\\x00-\\x7f{_WESTERN_LETTERS}\u2019\xa0\u2013](?=[a-z])", words.decode(page, "replace")
        )
        return (usual - len(misplaced)) / len(characters)

    best = max(_WESTERN_PAGES, key=share_usual)
    return best if share_usual(best) >= 0.9 else None


def _guessed_encoding(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # Digits say nothing about an encoding, and Western Europe's is by far the most common.
    words = b"\n".join([line for line in content.splitlines() if not line.isascii()][:5000])
    western = _western_page(words)
    if western is not None:
        return western
    plausible = []
    for match in from_bytes(words):
        if match.chaos < 0.2:
            plausible += match.could_be_from_charset
    if "cp1252" in plausible or not plausible or len(words) < 32:
        return "cp1252"
    return plausible[0]
