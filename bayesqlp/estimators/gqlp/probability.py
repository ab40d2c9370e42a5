"""Step 2: the probability of lying at or below the quantile function, given the controls."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.errors import DataError
from bayesqlp.inference.density import normal_density

MODELS = ("linear", "logit", "probit")


@dataclass(frozen=True)
class Probability:
    """A fitted model whose estimating equations are ``controls.T @ (tilt * (below - fitted)) == 0``."""

    fitted: Array  # (row)
    slope: Array  # (row): of the fitted value in the index
    tilt: Array  # (row)

    def residualised(self, controls: Array, instruments: Array, weights: Array) -> Array:
        """Instruments such that ``residualised.T @ (weights * (below - fitted))`` allows for refitting the model.

        That is exact for the linear model, and to first order in the change of the indicators for the others.
        ``weights`` are (..., row).
        """
        weighted = controls.T * (weights * self.slope)[..., None, :]
        projected = np.linalg.solve((weighted * self.tilt) @ controls, weighted @ instruments)
        return instruments - self.tilt[:, None] * (controls @ projected)


def _binary_index(model: str, controls: Array, below: Array) -> Array:
    """The fitted index of a logit or a probit."""
    from statsmodels.discrete.discrete_model import Logit, Probit

    likelihood = Logit if model == "logit" else Probit
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # convergence is checked below
        try:
            result = likelihood(below, controls).fit(disp=0, maxiter=60)
        except np.linalg.LinAlgError:
            result = None
    if result is None or not result.mle_retvals["converged"] or not np.isfinite(result.params).all():
        raise DataError(
            f"The {model} model has no maximum: the controls separate the outcomes in the tail from the others. Use "
            "probability_model='linear', fewer controls or a less extreme quantile."
        )
    return controls @ result.params


def fit_probability(model: str, controls: Array, below: Array, weights: Array) -> Probability:
    """``controls`` (row, control) span the constant. Only the linear model has ``weights`` other than ones."""
    ones = np.ones(len(below))
    if model == "linear":
        return Probability(below - unexplained(below, controls, weights), ones, ones)
    index = _binary_index(model, controls, below)
    if model == "logit":
        return Probability(expit(index), expit(index) * expit(-index), ones)
    index = np.clip(index, -30, 30)  # beyond which the normal's tail underflows
    density = normal_density(index)
    return Probability(ndtr(index), density, density / (ndtr(index) * ndtr(-index)))
