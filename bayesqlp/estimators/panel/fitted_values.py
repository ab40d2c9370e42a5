"""A panel's regressors and fitted quantiles, rebuilt from what its result stores. Tables are (date, unit, ...)."""

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.panel import by_unit, dates_of
from bayesqlp.data.series import outcomes
from bayesqlp.estimators.common.forecasting import regressors_from
from bayesqlp.estimators.common.state_design import weight_column
from bayesqlp.estimators.panel.design import product_name
from bayesqlp.results.stored import Stored


def columns_of(stored: Stored) -> dict[str, Array]:
    return {str(name): by_unit(values).T for name, values in stored.data.items()}


def innovations(stored: Stored) -> Array:
    """The shock's, in its own units; NaN in the rows that the fit did not use."""
    return stored.values("innovation").reshape(-1, len(dates_of(stored.data))).T


def _products_at(stored: Stored, columns: dict[str, Array], shock: float) -> dict[str, Array]:
    """The shock's products with the units' characteristics, and theirs with a state, if it takes this value."""
    changed = {}
    for name in stored.names("characteristic") if "characteristic" in stored.arrays else []:
        values = np.nanmax(columns[name], axis=0)
        product = product_name(stored.shock, name)
        changed[product] = np.broadcast_to((values - values.mean()) * shock, columns[product].shape)
        if f"{product} * state" in columns:
            change = (changed[product] - columns[product]) * columns[weight_column(columns)]
            changed[f"{product} * state"] = columns[f"{product} * state"] + change
    return changed


def panel_regressors(stored: Stored, shock: float | None = None) -> Array:
    """(date, unit, term), perhaps with the shock variable at t set to ``shock``."""
    columns = columns_of(stored)
    return regressors_from(stored, columns, shock, {} if shock is None else _products_at(stored, columns, shock))


def panel_outcomes(stored: Stored, response: str) -> Array:
    """(horizon from 0, date, unit)."""
    return outcomes(by_unit(stored.data[response]).T, stored.record.outcome(response), stored.horizons[-1])


def residuals(stored: Stored, response: int) -> Array:
    """(tau, horizon from 0, date, unit), and NaN where there is no row."""
    fitted = np.einsum("tuk,qhk->qhtu", panel_regressors(stored), stored.values("coefficient")[response], optimize=True)
    fitted += stored.values("unit_effect")[response][:, :, None, :]
    if "date_effect" in stored.arrays:
        fitted += stored.values("date_effect")[response][..., None]
    if "departure" in stored.arrays:
        fitted += stored.values("departure")[response][:, :, None, :] * innovations(stored) / stored.shock_size
    in_use = np.isfinite(innovations(stored))
    return np.where(in_use, panel_outcomes(stored, stored.responses[response]) - fitted, np.nan)
