"""A regression's roughness penalty as a prior: given or learnt, and the lighter one under calibrated bands."""

from collections.abc import Sequence

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.calibrated import WorkingModel
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.pilot import pilot_settings
from bayesqlp.bayes.priors import Prior, gamma_parameters
from bayesqlp.bayes.sampling import sample_check_loss
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.laplace import RoughnessPrior
from bayesqlp.estimators.common.laplace_responses import ResponseDraws, working_model
from bayesqlp.estimators.common.regression import Regression, band_roughness_terms, roughness_terms
from bayesqlp.estimators.common.regression_options import RegressionProblem
from bayesqlp.estimators.common.smooth import learns_penalty, undersmoothing

_PENALTY_PILOT = pilot_settings(draws=600, thin=3)
_HYPERPRIOR = Prior("Gamma", alpha=1.0, beta=1 / 32)


def roughness_prior(problem: RegressionProblem, regression: Regression) -> RoughnessPrior | None:
    if learns_penalty(problem.options.smooth):
        hyperprior = gamma_parameters(problem.inputs.priors.get("penalty", _HYPERPRIOR))
        first_guess = regression.penalty or 1.0
        return RoughnessPrior(roughness_terms(regression), first_guess, hyperprior)
    return RoughnessPrior(roughness_terms(regression), regression.penalty) if regression.penalty > 0 else None


def _penalties(problem: RegressionProblem, regression: Regression, posteriors: Sequence[CheckLossPosterior]) -> Array:
    """For each quantile; a learnt penalty's is its median in a pilot run."""
    if not learns_penalty(problem.options.smooth):
        return np.full(len(posteriors), regression.penalty)
    pilot = sample_check_loss(posteriors, _PENALTY_PILOT, "penalty")
    return np.median(np.asarray(pilot.penalties), axis=(0, 1))


def lighter_model(
    problem: RegressionProblem, regression: Regression, posteriors: Sequence[CheckLossPosterior]
) -> WorkingModel:
    """The working model that calibration starts from."""
    penalties = _penalties(problem, regression, posteriors) / undersmoothing(problem.options.smooth)
    return working_model(regression.projection.response, posteriors, band_roughness_terms(regression), penalties)


def add_learnt_penalties(draft: Draft, draws: ResponseDraws) -> None:
    penalties = [own.penalties for own in draws.raw if own.penalties is not None]
    if not penalties:
        return
    medians = [np.median(each) for each in penalties]
    draft.draws["penalty"] = ("response", "tau"), np.stack(penalties, axis=2)
    draft.arrays["penalty"] = "response", medians
    listed = ", ".join(f"{median:.3g}" for median in medians)
    draft.lines.append(f"The penalty is learnt under a Gamma hyperprior, from BIC's value; median {listed}.")
