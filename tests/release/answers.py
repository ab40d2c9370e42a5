"""Answers as JSON, and where later ones depart from them. A later release may add to an answer, but not change it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

RECORDED = Path(__file__).with_name("recorded")
ROWS_KEPT = 8
TOLERANCE = 1e-6  # of the largest number in a column
# Calibration is part of the model now, so a seed gives other calibrated draws of the same law. Answers that rest on
# them have this prefix, and may differ by Monte Carlo error.
ROUGHLY = "roughly"
ROUGH_TOLERANCE = 0.07


def plain(answer):
    """An answer as JSON. Of a frame: its length, and of each column a few evenly spaced rows and two means."""
    if isinstance(answer, pd.DataFrame):
        rows = np.unique(np.linspace(0, len(answer) - 1, min(ROWS_KEPT, len(answer))).astype(int))
        return {"rows": len(answer), "columns": {str(name): _column(values, rows) for name, values in answer.items()}}
    if isinstance(answer, dict):
        return {str(key): plain(value) for key, value in answer.items()}
    if isinstance(answer, list | tuple):
        return [plain(value) for value in answer]
    if isinstance(answer, float):
        return float(f"{answer:.9g}")
    return answer.item() if isinstance(answer, np.generic) else answer


def _column(values, rows):
    if values.dtype.kind != "f":
        return [str(value) for value in values.iloc[rows]]
    finite = values[np.isfinite(values)]
    mean_size = float(finite.abs().mean()) if len(finite) else 0.0
    # Each row has a weight of its own, so that a changed sign or order shows.
    weighted = float(np.mean(finite * np.sin(np.arange(1, len(finite) + 1)))) if len(finite) else 0.0
    return plain([*values.iloc[rows].tolist(), mean_size, weighted])


def _same_numbers(released, current, tolerance):
    released, current = np.asarray(released, float), np.asarray(current, float)
    size = np.abs(released[np.isfinite(released)]).max(initial=1e-3)
    return released.shape == current.shape and np.allclose(current, released, 0, tolerance * size, equal_nan=True)


def _is_numbers(value):
    items = value if isinstance(value, list) else [value]
    return bool(items) and all(isinstance(item, float) for item in items)


def departures(released, current, place=""):
    """A sentence for each part of ``released`` that ``current`` lacks or contradicts."""
    if isinstance(released, dict) and isinstance(current, dict):
        for key, value in released.items():
            if key in current:
                yield from departures(value, current[key], f"{place}/{key}")
            else:
                yield f"{place}/{key} is gone"
    elif _is_numbers(released) and _is_numbers(current):
        if not _same_numbers(released, current, ROUGH_TOLERANCE if f"/{ROUGHLY}." in place else TOLERANCE):
            yield f"{place} was {released}, and is {current}"
    elif released != current:
        yield f"{place} was {released!r}, and is {current!r}"


def outline(answer):
    """Its names and sizes, without its values."""
    if isinstance(answer, dict):
        return {key: value if key == "rows" else outline(value) for key, value in answer.items()}
    return len(answer) if isinstance(answer, list) else type(answer).__name__


def read(name):
    return json.loads((RECORDED / f"{name}.json").read_text(encoding="utf-8"))


def write(name, answers):
    """One line for each answer."""
    lines = [f"{json.dumps(key)}:{json.dumps(value, separators=(',', ':'))}" for key, value in answers.items()]
    RECORDED.mkdir(exist_ok=True)
    (RECORDED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
