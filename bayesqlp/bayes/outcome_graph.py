"""The data and the observed asymmetric Laplace of every PyMC graph that has one."""

from typing import Any, NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.check_loss import DataUnits, PanelRows
from bayesqlp.bayes.variables_graph import dimension


class Observations(NamedTuple):
    """One outcome's regressions, standardised."""

    x: Array  # (row, regressor)
    y: Array  # (tau, horizon, row)
    used: Array  # (horizon, row)
    taus: Array
    sigmas: Array  # (tau, horizon)
    units: DataUnits
    panel: PanelRows | None = None
    weights: Array | None = None  # (row)


def _add_panel(
    observations: Observations, panel: PanelRows, horizon_of: Any, row_of: Any, suffix: str
) -> tuple[Any, Any]:
    """The effects (tau, observation) in the data's units, and the factor (observation) on each one's sigma."""
    pm = compat.pymc()
    tau = dimension("tau", observations.taus.tolist(), suffix)
    horizon = dimension("horizon", observations.units.horizons.tolist(), suffix)
    row = dimension("period", observations.units.periods.tolist(), suffix)
    deviations = (panel.deviations * observations.units.outcome_scale)[:, None]
    sides = {"unit": (panel.units, panel.groups.units)}
    if panel.groups.two_way:
        sides["date"] = panel.dates, panel.groups.dates

    effects = 0.0
    members = {}
    for name, (labels, places) in sides.items():
        dims = (tau, horizon, dimension(name, labels))
        members[name] = pm.Data(f"{name}_of{suffix}", places, dims=row)[row_of]
        if len(labels) > 1:
            own = pm.ZeroSumNormal(f"{name}_effect{suffix}", sigma=deviations, dims=dims)
            effects += own.reshape((len(observations.taus), -1)).T[horizon_of * len(labels) + members[name]].T
    return effects, pm.Data(f"unit_scale{suffix}", panel.scales, dims="unit")[members["unit"]]


def add_outcome(observations: Observations, coefficients: Any, suffix: str, working: Any = None) -> None:
    """The observed variable (tau, observation) and its data, in the data's units.

    An observation is a period's outcome at one horizon. ``coefficients`` (tau, horizon, regressor) are standardised.
    With ``working`` ones, a potential exchanges the likelihood for theirs. Predictions and interventions, which ignore
    potentials, then still follow the ``coefficients`` that are reported.
    """
    pm = compat.pymc()
    x, y, used, taus, sigmas, units, panel, weights = observations
    horizons, rows = np.nonzero(used)
    tau = dimension("tau", taus.tolist(), suffix)
    period = dimension("period", units.periods.tolist(), suffix)
    regressor = dimension("regressor", units.terms, suffix)
    observation = dimension(f"observation{suffix}", range(len(rows)))

    outcomes = y[:, used] * units.outcome_scale + units.outcome_centers[horizons]
    regressors = pm.Data(f"regressors{suffix}", x * units.scales + units.centers, dims=(period, regressor))
    observed = pm.Data(f"observed{suffix}", outcomes, dims=(tau, observation))
    horizon_of = pm.Data(f"horizon_of{suffix}", horizons, dims=observation)
    period_of = pm.Data(f"period_of{suffix}", rows, dims=observation)

    standardised_regressors = ((regressors - units.centers) / units.scales).T
    rates = pm.math.constant(1 / (sigmas.T * units.outcome_scale))[horizon_of].T
    if weights is not None:
        rates = rates * pm.Data(f"row_weight{suffix}", weights, dims=period)[period_of]
    effects = None
    if panel is not None:
        effects, scales = _add_panel(observations, panel, horizon_of, period_of, suffix)
        rates = rates / scales

    def quantiles(values: Any) -> Any:
        """(tau, observation)."""
        standardised = pm.math.dot(values.reshape((-1, len(units.terms))), standardised_regressors)
        natural = standardised * units.outcome_scale + np.tile(units.outcome_centers, len(taus))[:, None]
        fitted = natural.reshape((len(taus), -1)).T[horizon_of * regressors.shape[0] + period_of].T
        return fitted if effects is None else fitted + effects

    q = taus[:, None]
    mu = quantiles(coefficients)
    b = np.sqrt(q * (1 - q)) * rates
    pm.AsymmetricLaplace(f"outcome{suffix}", q=q, b=b, mu=mu, observed=observed, dims=(tau, observation))
    if working is not None:
        gain = _check_loss(observed - mu, q) - _check_loss(observed - quantiles(working), q)
        pm.Potential(f"calibration{suffix}", (rates * gain).sum())


def _check_loss(residuals: Any, taus: Array) -> Any:
    return residuals * (taus - (residuals < 0))
