"""Starting a study from a file, and showing what a study says without running it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bayesqlp import _options
from bayesqlp._files import write_whole
from bayesqlp._words import counted
from bayesqlp.data.dates import label
from bayesqlp.data.panel import dates_of, is_panel, units_of
from bayesqlp.data.table import period_name
from bayesqlp.errors import DataError, FileError, warn
from bayesqlp.estimators.registry import registrations
from bayesqlp.results.summary import Summary, summarise
from bayesqlp.study.definition import Study
from bayesqlp.study.first_guesses import best_two, detrending, opened, usable_columns

_LAGS_AND_HORIZON = {"month": (6, 24), "year": (1, 5)}
_OTHERWISE = (4, 12)
_MANY_COLUMNS = 6
_TEMPLATE = """\
# {extent}
# Columns: {columns}{left_out}{panel_remark}
# Check this file with: bayesqlp check {name}
title = {title}
estimator = {estimator}

[data]
{source}
# start = "{first}"
# end = "{last}"
# merge = [{{ file = "other.csv", aggregate = "mean" }}]

[transform]
# The series should be stationary, so turn levels into growth rates:
# growth = {{ column = {column}, growth = "annualised" }}{transformations}

[labels]
# {response} = "Words for the figures"{labels}

[model]{keys}
# The first two columns are only a guess at what you want.
response = {response}
shock = {shock}
variables = [{variables}]  # a variable does not react, within the period, to those after it
lags = {lags}
horizon = {horizon}
quantiles = [0.1, 0.5, 0.9]
outcome = "level"  # or "cumulative", to sum a growth rate
shock_size = "std"
# smooth = {{ penalty = "bic" }}
# exclude = ["2020Q1 to 2020Q4"]{panel_options}

[fit]
covariance = "factored"

[sample]
seed = 1

[report]
level = 0.9
# export = ["xlsx", "tex"]

# [forecast]
# [backtest]
# [monitor]  # opens the report on today's risk; bayesqlp update renews it
# [placebo]
# [rolling]  # with window = 100, say
"""
_PANEL_OPTIONS = """
# standardise = [{shock}]  # within each unit
# pooling = "partial"  # gives each unit its own response
# effects = "two_way"  # for dates too"""


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        entries = (
            f"{key if key.isascii() and key.isidentifier() else _toml(key)} = {_toml(own)}"
            for key, own in value.items()
        )
        return f"{{ {', '.join(entries)} }}"
    return json.dumps(value, ensure_ascii=False)


def _extent(frame: pd.DataFrame) -> str:
    dates = dates_of(frame)
    if not is_panel(frame) and dates.name != "date":
        return f"{len(frame)} rows without dates, taken to run from the oldest to the newest."
    periods = f"{len(dates)} {period_name(dates)}s, from {label(dates[0])} to {label(dates[-1])}."
    if not is_panel(frame):
        return periods
    units = [str(unit) for unit in units_of(frame)]
    return f"A panel of {counted(len(units), 'unit')} ({_options.abridged(list(map(_toml, units)), 6)}) over {periods}"


def _text_remarks(frame: pd.DataFrame) -> str:
    """Comments on the columns that hold text, each with its first such cell."""
    remarks = []
    for name, values in frame.items():
        example = next((cell for cell in values if isinstance(cell, str)), None)
        if example is not None:
            remarks.append(f"\n# {_toml(name)} has text, such as {_toml(example)}.")
    return "".join(remarks[:20])


def _without_trends(frame: pd.DataFrame, columns: list[str]) -> tuple[list[str], str]:
    """The columns to model, and the lines of [transform] that make them."""
    names = []
    lines = ""
    for column in columns:
        name, recipe = detrending(frame, column) or (column, None)
        names.append(name)
        if recipe is not None:
            lines += f"\n{_toml(name)} = {_toml(recipe)}"
            warn(
                f"{column!r} trends, and bands assume stationary series. The study uses {name!r}; see its [transform]."
            )
    return names, lines


def _label_lines(frame: pd.DataFrame, columns: list[str], names: list[str]) -> str:
    """The file's descriptions of the ``columns``, for the ``names`` that are made from them."""
    labels = frame.attrs.get("labels", {})
    lines = ""
    for column, name in zip(columns, names, strict=True):
        if column in labels and name != column:
            words = f"{labels[column]}, {name.rpartition('_')[2]}"
            lines += f"\n{_toml(name)} = {_toml(words)}"
    return lines


def _panel_remark(frame: pd.DataFrame, options: Mapping[str, object]) -> str:
    """The columns' names alone cannot tell whether a table is a wide panel."""
    if "wide" in options:
        return '\n# If these are no units, remove wide and unit, use the estimator "QLP", and name the columns in full.'
    if not is_panel(frame) and frame.shape[1] >= _MANY_COLUMNS:
        return "\n# If the columns belong to countries or firms, run init with --read wide=PATTERN for a panel."
    return ""


def _estimator(for_panel: bool) -> str:
    if for_panel:
        return '"PanelQLP"'
    return f'"QLP"  # or {", ".join(name for name in registrations() if name not in ("QLP", "PanelQLP"))}'


def init(data: Path, target: Path, options: Mapping[str, object]) -> None:
    if target.exists():
        raise FileError(f"{target} exists already. Choose another name with --out.")
    frame, options, keys = opened(data, options)
    usable = usable_columns(frame)
    if not usable:
        raise DataError(f"{data} has no column of numbers that vary.")
    columns = best_two(frame, usable)
    names, transformations = _without_trends(frame, columns)
    variables = [_toml(name) for name in names]
    dates = dates_of(frame)
    lags, horizon = _LAGS_AND_HORIZON.get(period_name(dates), _OTHERWISE)
    source = {"file": Path(os.path.relpath(data, target.parent)).as_posix(), **options}
    text = _TEMPLATE.format(
        extent=_extent(frame),
        columns=", ".join(map(_toml, usable[:200])),
        column=_toml(usable[0]),
        transformations=transformations,
        labels=_label_lines(frame, columns, names),
        left_out=_text_remarks(frame),
        panel_remark=_panel_remark(frame, options),
        name=_toml(target.name),
        title=_toml(data.stem),
        estimator=_estimator(bool(keys)),
        source="\n".join(f"{key} = {_toml(value)}" for key, value in source.items()),
        first=label(dates[0]),
        last=label(dates[-1]),
        keys="".join(f"\n{key} = {_toml(column)}" for key, column in keys.items()),
        response=variables[0],
        shock=variables[-1],
        variables=", ".join(variables),
        lags=min(lags, max(1, len(dates) // 40)),
        horizon=min(horizon, max(1, len(dates) // 8)),
        panel_options=_PANEL_OPTIONS.format(shock=variables[-1]) if keys else "",
    )
    write_whole({target: text.encode()})


def _spans(known: Mapping[object, pd.Series]) -> dict[str, list[object]]:
    """For flags over the rows, the first and the last date that has one, and how many rows have none."""
    dates = [flags.index.get_level_values(-1)[flags] for flags in known.values()]
    return {
        "first": [label(own.min()) for own in dates],
        "last": [label(own.max()) for own in dates],
        "missing": [int((~flags).sum()) for flags in known.values()],
    }


def check(study: Study, override: Mapping[str, object]) -> Summary:
    frame, source = study.data(override)
    model = study.model(frame)
    used = model.problem.inputs.frame
    statistics = {name: [f"{value:.6g}" for value in used.agg(name)] for name in ("min", "mean", "max")}
    tables = {
        "Columns in use": pd.DataFrame({"column": list(used), **_spans(dict(used.notna().items())), **statistics})
    }
    if is_panel(used):
        complete = dict(list(used.notna().all(axis=1).groupby(level=0, sort=False)))
        tables["Periods in which a unit has all columns"] = pd.DataFrame({"unit": list(complete), **_spans(complete)})
    lines = [f"Data: {source}", _extent(used), f"Model: {model!r}"]
    if study.requests:
        lines.append(f"Also: {', '.join(study.requests)}.")
    return summarise(study.title, lines, tables, [])
