"""The PyMC definition of the calibrated asymmetric-Laplace posterior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.calibrated import CalibratedPosterior, WorkingModel, split_working
from bayesqlp.bayes.cell_prior import CellPrior
from bayesqlp.bayes.check_loss import LinearPrior
from bayesqlp.bayes.graph import add_smoothing, observations_of, priors_over_quantiles, regression_dimensions
from bayesqlp.bayes.outcome_graph import add_outcome
from bayesqlp.bayes.variables_graph import dimension, times
from bayesqlp.bayes.whitened_graph import add_whitened


def add_reported(posterior: CalibratedPosterior) -> Any:
    """Add the reported parameters under their priors, and return them as one vector."""
    mean, covariance = posterior.reported_normal
    places = posterior.by_variable(np.arange(len(mean)))
    added = []
    for name, (axes, prior) in posterior.variables.items():
        own = places[name].ravel()
        dims = [dimension(axis, labels) for axis, labels in axes.items()]
        added.append(add_whitened(name, prior, mean[own], covariance[np.ix_(own, own)], dims).ravel())
    return compat.pymc().math.concatenate(added)


class Combinations(NamedTuple):
    """Linear combinations ``values = rows @ coefficients``."""

    rows: Array  # (value, regressor)
    values: Any  # (tau, horizon, value)

    def before(self, others: "Combinations | None") -> "Combinations":
        if others is None:
            return self
        values = compat.pymc().math.concatenate([self.values, others.values], axis=2)
        return Combinations(np.vstack([self.rows, others.rows]), values)

    def coefficients(self, shock: Any = None) -> Any:
        """All (tau, horizon, regressor), given any calibrated ones (tau, shock column, horizon) besides these."""
        whole = self.before(_of_shock(self.rows.shape[1], self.rows.shape[1] - len(self.rows), shock))
        return times(np.linalg.inv(whole.rows), whole.values)


def _of_shock(regressors: int, columns: int, shock: Any) -> Combinations | None:
    return None if shock is None else Combinations(np.eye(regressors)[-columns:], shock.dimshuffle(0, 2, 1))


def _add_group(
    model: WorkingModel, prior: LinearPrior, cells: CellPrior, later: Combinations | None, suffix: str
) -> Any:
    """The variable (tau, horizon, row) that one of the linear priors is on.

    A default prior is on orthonormalised regressors, whose coefficients hardly depend on the ``later`` ones. Those
    under a user's prior do, which would stall NUTS, so the free variable is what is left of them net of that.
    """
    pm = compat.pymc()
    covariances = np.array([each.covariances for each in model.approximations])
    tau, horizon, _ = regression_dimensions(model.posteriors, suffix)
    terms = [model.posteriors[0].units.terms[regressor] for regressor in prior.regressors]
    dims = [tau, horizon] if terms == ["intercept"] else [tau, horizon, dimension(f"{prior.name}_term", terms, suffix)]
    means = prior.values(model.means)
    covariance = prior.rows @ covariances @ prior.rows.T
    shape = means.shape[: len(dims)]
    if later is None or not cells.informative or not cells.compiled:
        variable = add_whitened(prior.name + suffix, cells.reshaped(shape), means, covariance, dims)
        return variable.reshape(means.shape)

    with_later = prior.rows @ covariances @ later.rows.T
    slopes = with_later @ np.linalg.inv(later.rows @ covariances @ later.rows.T)
    following = times(slopes, later.values - model.means @ later.rows.T).reshape(shape)
    net = replace(cells.reshaped(shape), location=cells.location.reshape(shape) - following)
    covariance = covariance - slopes @ with_later.swapaxes(-1, -2)
    variable = add_whitened(f"{prior.name}_net{suffix}", net, means, covariance, dims)
    return pm.Deterministic(prior.name + suffix, variable + following, dims=dims).reshape(means.shape)


def add_controls(model: WorkingModel, suffix: str, shock: Any = None) -> Combinations:
    """A variable for each prior on the coefficients besides any calibrated ``shock``'s (tau, column, horizon)."""
    first = model.posteriors[0]
    regressors = first.x.shape[1]
    columns = 0 if shock is None else first.shock_columns
    later = _of_shock(regressors, columns, shock)
    controls = None
    for prior, cells in reversed(priors_over_quantiles(model.posteriors)):
        if prior.regressors[0] < regressors - columns:
            own = Combinations(prior.rows, _add_group(model, prior, cells, later, suffix) - prior.offset)
            controls = own.before(controls)
            later = own.before(later)
    assert controls is not None, "every regression has an intercept"
    return controls


def add_likelihoods(posterior: CalibratedPosterior, reported: Any, suffixes: Sequence[str]) -> list[Combinations]:
    """Each working model at the image of the ``reported`` vector. Returns their controls."""
    pm = compat.pymc()
    working = posterior.calibration.working(reported)
    shocks = split_working(posterior.models, working)
    reported_shocks = split_working(posterior.models, posterior.calibration.standardised(reported))
    added = []
    for model, shock, reported_shock, suffix in zip(posterior.models, shocks, reported_shocks, suffixes, strict=True):
        controls = add_controls(model, suffix, shock)
        coefficients = controls.coefficients(shock)
        add_outcome(observations_of(model.posteriors), controls.coefficients(reported_shock), suffix, coefficients)
        add_smoothing(model.posteriors, coefficients, suffix)
        added.append(controls)
    in_regressions = sum(int(np.prod(model.shape)) for model in posterior.models)
    if in_regressions < len(posterior.calibration.center):
        pm.Potential("normal_likelihood", pm.logp(pm.Normal.dist(), working[in_regressions:]).sum())
    return added
