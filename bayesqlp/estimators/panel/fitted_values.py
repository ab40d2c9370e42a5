"""A panel's regressors and fitted quantiles, rebuilt from what its result stores. Tables are (date, unit, ...)."""

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.panel import by_unit, dates_of
from bayesqlp.data.series import shifted
from bayesqlp.results.stored import Stored


def innovations(stored: Stored) -> Array:
    """The shock's, in its own units; NaN in the rows that the fit did not use."""
    return stored.values("innovation").reshape(-1, len(dates_of(stored.data))).T


def _regressors(stored: Stored) -> Array:
    """(date, unit, term)."""
    terms = [shifted(by_unit(stored.data[column]).T, lag) for column, lag in stored.terms]
    return np.dstack([np.ones(terms[0].shape), *terms])


def _outcomes(stored: Stored, response: str) -> Array:
    """(horizon from 0, date, unit)."""
    return stored.record.outcome(response).of(by_unit(stored.data[response]).T, stored.horizons[-1])


def residuals(stored: Stored, response: int) -> Array:
    """(tau, horizon from 0, date, unit), and NaN where there is no row."""
    fitted = np.einsum("tuk,qhk->qhtu", _regressors(stored), stored.values("coefficient")[response], optimize=True)
    fitted += stored.values("unit_effect")[response][:, :, None, :]
    if "date_effect" in stored.arrays:
        fitted += stored.values("date_effect")[response][..., None]
    if "departure" in stored.arrays:
        fitted += stored.values("departure")[response][:, :, None, :] * innovations(stored) / stored.shock_size
    in_use = np.isfinite(innovations(stored))
    return np.where(in_use, _outcomes(stored, stored.responses[response]) - fitted, np.nan)
