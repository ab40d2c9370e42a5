"""Starting a study from a file, and showing what a study says without running it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bayesqlp import _options
from bayesqlp._files import write_whole
from bayesqlp.data.dates import label
from bayesqlp.data.reading import read
from bayesqlp.data.table import on_calendar, period_name
from bayesqlp.errors import DataError, FileError
from bayesqlp.estimators.registry import registrations
from bayesqlp.results.summary import Summary, summarise
from bayesqlp.study.definition import Study

_LAGS_AND_HORIZON = {"month": (6, 24), "year": (1, 5)}
_OTHERWISE = (4, 12)
_TEMPLATE = """\
# {extent}
# Columns: {columns}{left_out}
# Check this file with: bayesqlp check {name}
title = {title}
estimator = "QLP"  # or {other_estimators}

[data]
{source}
# start = "{first}"
# end = "{last}"
# merge = [{{ file = "other.csv", aggregate = "mean" }}]

[transform]
# The series should be stationary, so turn levels into growth rates:
# growth = {{ column = {response}, growth = "annualised" }}

[labels]
# {response} = "Words for the figures"

[model]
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
# exclude = ["2020Q1 to 2020Q4"]

[fit]
covariance = "factored"

[sample]
seed = 1

[report]
level = 0.9
# export = ["xlsx", "tex"]

# [forecast]
# [backtest]
# [placebo]
"""


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _extent(frame: pd.DataFrame) -> str:
    if frame.index.name != "date":
        return f"{len(frame)} rows without dates, taken to run from the oldest to the newest."
    return f"{len(frame)} {period_name(frame.index)}s, from {label(frame.index[0])} to {label(frame.index[-1])}."


def _usable_columns(frame: pd.DataFrame) -> list[str]:
    """Numbers that are neither constant nor a counter."""
    numeric = frame.select_dtypes("number")
    return [str(name) for name, values in numeric.items() if values.nunique() > 1 and values.diff().nunique() > 1]


def _text_remarks(frame: pd.DataFrame) -> str:
    """Comments on the columns that hold text, each with its first such cell."""
    remarks = []
    for name, values in frame.items():
        example = next((cell for cell in values if isinstance(cell, str)), None)
        if example is not None:
            remarks.append(f"\n# {_toml(name)} has text, such as {_toml(example)}.")
    return "".join(remarks[:20])


def init(data: Path, target: Path, options: Mapping[str, object]) -> None:
    if target.exists():
        raise FileError(f"{target} exists already. Choose another name with --out.")
    frame = on_calendar(_options.call(read, options, data))
    usable = [_toml(name) for name in _usable_columns(frame)]
    if not usable:
        raise DataError(f"{data} has no column of numbers that vary.")
    variables = usable[:2]
    lags, horizon = _LAGS_AND_HORIZON.get(period_name(frame.index), _OTHERWISE)
    source = {"file": Path(os.path.relpath(data, target.parent)).as_posix(), **options}
    text = _TEMPLATE.format(
        extent=_extent(frame),
        columns=", ".join(usable[:200]),
        left_out=_text_remarks(frame),
        name=_toml(target.name),
        title=_toml(data.stem),
        other_estimators=", ".join(name for name in registrations() if name != "QLP"),
        source="\n".join(f"{key} = {_toml(value)}" for key, value in source.items()),
        first=label(frame.index[0]),
        last=label(frame.index[-1]),
        response=variables[0],
        shock=variables[-1],
        variables=", ".join(variables),
        lags=min(lags, max(1, len(frame) // 40)),
        horizon=min(horizon, max(1, len(frame) // 8)),
    )
    write_whole({target: text.encode()})


def check(study: Study, override: Mapping[str, object]) -> Summary:
    frame, source = study.data(override)
    model = study.model(frame)
    used = model.problem.inputs.frame
    columns = pd.DataFrame(
        {
            "column": list(used),
            "first": [label(used[name].first_valid_index()) for name in used],
            "last": [label(used[name].last_valid_index()) for name in used],
            "missing": used.isna().sum().to_numpy(),
            **{name: [f"{value:.6g}" for value in used.agg(name)] for name in ("min", "mean", "max")},
        }
    )
    lines = [f"Data: {source}", _extent(used), f"Model: {model!r}"]
    if study.requests:
        lines.append(f"Also: {', '.join(study.requests)}.")
    return summarise(study.title, lines, {"Columns in use": columns}, [])
