"""What every problem holds: the data on their calendar, the quantiles, the priors, and what results will record."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pandas as pd

from bayesqlp._types import Array, Json
from bayesqlp.data.preparation import Preparation
from bayesqlp.data.table import period_name
from bayesqlp.errors import BayesQLPWarning, CoverageWarning, warn
from bayesqlp.results.record import Record

_MOST_LISTED = 11  # quantiles in a sentence


@dataclass(frozen=True)
class Inputs:
    estimator: str
    arguments: dict[str, Json]  # all but the data
    frame: pd.DataFrame  # the columns in use, with a row for every period; excluded periods are missing
    quantiles: tuple[float, ...]
    priors: Mapping[str, object]
    excluded: Sequence[str]
    labels: Mapping[str, str]
    units: Mapping[str, str]
    preparation: Preparation = field(default_factory=Preparation)
    warnings: tuple[str, ...] = ()  # given while the problem was posed; every result repeats them

    @property
    def taus(self) -> Array:
        return np.array(self.quantiles)


class Problem(Protocol):
    """Plain frozen data, from which functions compute everything else."""

    @property
    def inputs(self) -> Inputs: ...


def give_warnings(messages: Iterable[str], category: type[BayesQLPWarning] = CoverageWarning) -> list[str]:
    """Give these warnings now, and return them for a result's record."""
    given = []
    for message in messages:
        warn(message, category)
        given.append(message)
    return given


def with_warnings(inputs: Inputs, messages: Iterable[str]) -> Inputs:
    return replace(inputs, warnings=(*inputs.warnings, *give_warnings(messages)))


def with_columns(inputs: Inputs, columns: Mapping[str, Array | pd.Series]) -> Inputs:
    frame = inputs.frame.copy()
    for name, values in columns.items():
        frame[name] = values
    return replace(inputs, frame=frame)


def as_window(stretch: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """A stretch of ``inputs.frame`` as the data of a model. Its empty rows are gaps, even in daily data."""
    window = stretch.astype(dict.fromkeys(inputs.preparation.categories, "category"))
    window.attrs = {"labels": inputs.labels, "units": inputs.units, "on_calendar": True}
    return window


def quantile_list(taus: Sequence[float]) -> str:
    if len(taus) > _MOST_LISTED:
        return f"{taus[0]:g} to {taus[-1]:g} ({len(taus)})"
    return ", ".join(f"{tau:g}" for tau in taus)


def dropped_rows(count: int) -> str:
    """The end of a sentence on the sample."""
    return f"; {count} rows dropped for missing values" if count > 0 else ""


def _factor_sentences(preparation: Preparation) -> list[str]:
    if not preparation.factors:
        return []
    groups = [
        f"{group}, {len(own.variances)} from {len(own.columns)} columns with "
        f"{own.variances.sum() / len(own.columns):.0%} of their variance"
        for group, own in preparation.factors.items()
    ]
    return [f"Factors: {'; '.join(groups)}. Bands take them as data; see loadings()."]


def record_of(
    inputs: Inputs, description: Sequence[str], band: str, options: Mapping[str, Json], warnings: Iterable[str] = ()
) -> Record:
    """A result's record. ``band`` says how its bands were made, and ``options`` are those of fit() or sample()."""
    lines = [*description, *_factor_sentences(inputs.preparation)]
    if inputs.excluded:
        lines.append(f"Excluded: {', '.join(inputs.excluded)}.")
    return Record(
        estimator=inputs.estimator,
        specification=inputs.arguments,
        description=lines,
        band=band,
        options=dict(options),
        warnings=[*inputs.warnings, *warnings],
        labels={name: str(text) for name, text in inputs.labels.items() if name in inputs.frame},
        units={name: str(text) for name, text in inputs.units.items() if name in inputs.frame},
        period=period_name(inputs.frame.index),
        preparation=inputs.preparation.plain(),
    )
