"""The sentences on a result's method that stand under its table. They come from its record, and use its labels."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._words import counted, enumerated
from bayesqlp.data.dates import label
from bayesqlp.data.panel import dates_of, is_panel, units_of
from bayesqlp.data.projection import DEFAULT_LAGS
from bayesqlp.results.record import Record
from bayesqlp.results.states import BY_SIGN
from bayesqlp.results.stored import Stored

_METHODS = {
    "QLP": "Quantile local projections (Ruzicka 2024)",
    "QLPI": "Instrumented quantile local projections (Ruzicka 2024)",
    "GQLP": "Generalized quantile local projections (Wojciechowski 2026)",
    "QuantileSVAR": "Quantile responses in a structural VAR (Lee, Kim and Mizen 2021)",
    "IVXQR": "IVX quantile regression (Lee 2016)",
    "SQVAR": "Quantile VAR without crossing (Ando, Hoshino and Tsay)",
    "PanelQLP": "Panel quantile local projections with fixed effects",
}
_MOST_NAMED = 6
_ROLES = ("response", "shock", "variables", "predictors", "instrument")


def _named(record: Record, names: object) -> str:
    return _options.abridged([record.label(name) for name in _options.names("names", names)], _MOST_NAMED)


def _ordering(record: Record) -> list[object]:
    specification = record.specification
    by_default = [specification.get("shock"), *_options.any_listed(specification.get("response"))]
    return _options.any_listed(specification.get("variables")) or list(dict.fromkeys(by_default))


def _lags(stored: Stored) -> Iterator[str]:
    given = stored.record.specification.get("lags")
    if isinstance(given, Mapping):
        by_variable = [f"{count} of {stored.record.label(name)}" for name, count in given.items()]
        if any(name not in given for name in _ordering(stored.record)):
            by_variable.append(f"{DEFAULT_LAGS} of any other")
        yield f"lags by variable ({', '.join(by_variable)})"
    elif isinstance(given, str) and "lags" in stored.arrays:
        yield f"{counted(int(stored.values('lags').flat[0]), 'lag')} (by {given.upper()})"
    elif isinstance(given, int):
        yield counted(given, "lag")


def _features(stored: Stored) -> Iterator[str]:
    record = stored.record
    specification = record.specification
    yield from _lags(stored)
    for name in ("controls", "dummies"):
        if specification.get(name):
            yield f"{name} for {_named(record, specification[name])}"
    flags = {
        "trend": f"a {specification.get('trend')} trend",
        "seasonal": "seasonal dummies",
        "weights": f"weights by {record.label(str(specification.get('weights')))}",
        "noncrossing": "quantiles that cannot cross",
    }
    yield from (words for name, words in flags.items() if specification.get(name))
    if specification.get("effects") == "two_way":
        yield "effects of the dates too"


def _identification(record: Record) -> Iterator[str]:
    specification = record.specification
    if specification.get("instrument"):
        yield f"The shock is instrumented by {_named(record, specification['instrument'])}."
    elif "shock" in specification or specification.get("recursive"):
        yield f"The recursive ordering is: {_named(record, _ordering(record))}."


def _state(record: Record) -> Iterator[str]:
    """The summary's sentence has the threshold that was used."""
    yield from (line for line in record.description if line.startswith("State:"))
    if record.specification.get("state") in BY_SIGN:
        yield "So the response to a fall is minus that to a rise in the negative state."


def _dates(stored: Stored) -> pd.Index:
    """Those at which the model's own series are all observed. Columns that are made of them start later."""
    data = stored.data
    specification = stored.record.specification
    named = [name for role in _ROLES for name in _options.any_listed(specification.get(role))]
    used = data.index[data[[name for name in data if name in named]].notna().all(axis=1)]
    return dates_of(data) if is_panel(data) or used.empty else used


def _sample(stored: Stored) -> Iterator[str]:
    data = stored.data
    specification = stored.record.specification
    dates = _dates(stored)
    units = f" for {counted(len(units_of(data)), 'unit')}" if is_panel(data) else ""
    without = f", without {_named(stored.record, specification['exclude'])}" if specification.get("exclude") else ""
    yield f"The data run from {label(dates[0])} to {label(dates[-1])}{units}{without}."
    if specification.get("weights") and not (data[specification["weights"]] > 0).all():
        yield "Shocks at dates without weight are left out."
    if "observations" in stored.arrays:
        fewest, most = np.quantile(stored.values("observations"), [0, 1]).astype(int)
        yield f"Each regression has {'' if fewest == most else 'at least '}{fewest:,} observations."


def restricting_priors(record: Record) -> list[str]:
    """The keys of the user's priors that are not flat."""
    priors = record.specification.get("priors")
    if not record.is_sampled or not isinstance(priors, Mapping):
        return []
    is_flat = {key: isinstance(own, Mapping) and own.get("distribution") == "Flat" for key, own in priors.items()}
    return [key for key in priors if not is_flat[key]]


def _priors(record: Record) -> Iterator[str]:
    keys = ["responses" if key == "irf" else key for key in restricting_priors(record)]
    if keys:
        yield f"The posterior is under an informative prior or a restriction on the {enumerated(keys)}."


def method_name(record: Record) -> str:
    return _METHODS.get(record.estimator, record.estimator)


def method_sentences(stored: Stored) -> list[str]:
    record = stored.record
    features = list(_features(stored))
    method = method_name(record)
    if features:
        method += f", with {enumerated(features)}"
    return [f"{method}.", *_identification(record), *_state(record), *_priors(record), *_sample(stored)]


def with_unit(record: Record, response: str) -> str:
    """Such as "GDP growth, cumulative (percentage points)"."""
    return record.axis_label(response, outcome=True).replace("\n", " ")
