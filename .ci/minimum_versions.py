"""Print pip constraints that pin each dependency to the minimum that pyproject.toml declares."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    name, minimum = re.split(">=|,", requirement)[:2]
    print(f"{name}=={minimum}")
