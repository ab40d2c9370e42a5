"""What estimators share that can take an external instrument."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Array, Names
from bayesqlp.data.projection import Projection
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.regimes import one_regime
from bayesqlp.inference import factored, instruments
from bayesqlp.results.base import Result


def with_instruments(impulse: Impulse, instrument: Names | None, lags: int | None) -> Impulse:
    if instrument is None:
        if lags is not None:
            raise SpecificationError("instrument_lags needs an instrument.")
        return impulse
    names = _options.names("instrument", instrument)
    return replace(impulse, instruments=names, instrument_lags=_options.optional_integer("instrument_lags", lags))


def instrument_arguments(instrument: Names | None, impulse: Impulse) -> dict[str, object]:
    """The form in which an estimator keeps them."""
    return {
        "instrument": instrument if isinstance(instrument, str | None) else impulse.instruments,
        "instrument_lags": impulse.instrument_lags,
    }


def add_first_stage(draft: Draft, projection: Projection, when_weak: str) -> None:
    """``when_weak`` says what follows from a weak instrument."""
    roots = np.sqrt(projection.row_weights)[:, None]
    x = projection.x * roots
    strength = instruments.first_stage(x[:, :-1], projection.z * roots, x[:, -1])
    record_first_stage(draft, *strength, when_weak)


def record_first_stage(draft: Draft, f_statistic: float, partial_r2: float, when_weak: str) -> None:
    draft.arrays |= {"first_stage_f": f_statistic, "first_stage_r2": partial_r2}
    draft.lines.append(f"First stage: robust F = {f_statistic:.1f}, partial R-squared {partial_r2:.3f}.")
    if f_statistic < instruments.WEAK:
        strength = f"first-stage F = {f_statistic:.1f}, below {instruments.WEAK:g}"
        draft.warn([f"The instrument is weak ({strength}), so {when_weak}."])


class FirstStage(dict[str, float]):
    """It is read as ``result.first_stage``, or called like a result's other questions."""

    def __call__(self) -> "FirstStage":
        return self


def first_stage(result: Result) -> FirstStage:
    """The instruments' robust ``f_statistic`` and their ``partial_r2``."""
    stored = one_regime(result.stored, "first_stage")
    f_statistic = stored.required("first_stage_f", "This model has no instrument, and so no first stage.")
    return FirstStage(f_statistic=float(f_statistic), partial_r2=float(stored.values("first_stage_r2")))


def instrument_persistence(projection: Projection) -> Array:
    """The autocorrelations of the shock's exogenous part."""
    return factored.persistence(projection.on_calendar(projection.instrumented()), projection.horizon)


class Factors(NamedTuple):
    """Sums over the rows of ``rows * signs``, each (row, tau, horizon); the signs' squares sum to their variance."""

    rows: Array
    signs: Array


def joint_covariance(projection: Projection, factors: Sequence[Factors]) -> Array:
    """Over each response's (tau, horizon); they share the rows and the instrument of ``projection``."""
    rows, signs = (np.hstack([part.reshape(len(part), -1) for part in parts]) for parts in zip(*factors, strict=True))
    persistence = instrument_persistence(projection)
    return factored.factored_covariance(projection.on_calendar(rows), projection.on_calendar(signs), persistence)
