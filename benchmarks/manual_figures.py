"""Redraws the manual's figures: each is the ``figure`` of its page's first example. Name pages to redraw some."""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

from common import HERE

DOCS = HERE.parent / "docs"


def redraw(page: Path, picture: Path) -> None:
    names: dict = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)[0], names)
    names["figure"].savefig(picture, dpi=110)


if __name__ == "__main__":
    for page in [HERE.parent / "README.md", *sorted(DOCS.rglob("*.md"))]:
        picture = DOCS / "figures" / f"{page.stem}.png"
        is_wanted = page.stem in sys.argv[1:] or not sys.argv[1:]
        if is_wanted and f"figures/{picture.name}" in page.read_text(encoding="utf-8"):
            redraw(page, picture)
