"""Draws of a projection's responses under either criterion of `QLPI` and `GQLP`, and the result that they make."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesqlp._types import Array
from bayesqlp.bayes.run import Statistics
from bayesqlp.bayes.settings import Settings
from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.laplace import DEFAULT_PRIORS
from bayesqlp.estimators.common.predictive import Fitted, predictive_groups
from bayesqlp.estimators.common.smooth import lighter_prior_sentence, prior_sentence, undersmoothing
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.results.stored import Stored

QUASI_LIKELIHOODS = ("gmm", "laplace")


@dataclass(frozen=True)
class PathDraws:
    """Lists run over the responses, and paths are standardised (chain, draw, tau, horizon)."""

    reported: Sequence[Array]
    raw: Sequence[Array] | None  # of the model before calibration; a user's own draws have none
    statistics: Sequence[Statistics]
    settings: Settings
    warnings: Sequence[str] = ()
    lines: Sequence[str] = ()  # for the summary


def user_paths(cells: UnknownResponses, draws: UserDraws) -> PathDraws:
    reported = [shock[..., 0, :] for shock in cells.shocks(cells.read(draws))]
    return PathDraws(reported, None, [draws.statistics], draws.settings)


def _likelihood_sentence(draft: Draft, criterion: str) -> str:
    if criterion == "laplace":
        priors = prior_sentence(draft.inputs.priors, draft.smooth, DEFAULT_PRIORS)
        return f"Quasi-likelihood: asymmetric Laplace, on the shock's exogenous part. {priors}"
    priors = prior_sentence(draft.inputs.priors, draft.smooth, "uniform over a wide grid of responses")
    return f"Quasi-likelihood: exp(-criterion / 2), with the moments' long-run variance. {priors}"


def finish_posterior(draft: Draft, draws: PathDraws, means: Sequence[Array], criterion: str, smoothed: bool) -> Stored:
    """``means`` are each response's standardised coefficients (tau, horizon, regressor)."""
    draft.warn(draws.warnings)
    draft.lines.append(_likelihood_sentence(draft, criterion))
    draft.lines += draws.lines
    if smoothed and draws.settings.calibrated:
        draft.lines.append(lighter_prior_sentence(undersmoothing(draft.smooth)))
    fits = list(map(Fitted, draft.units.projections, means, [paths[..., None, :] for paths in draws.reported]))
    draft.groups |= predictive_groups(fits, draft.inputs.taus, draws.settings)
    return draft.posterior(draws.reported, draws.raw, draws.statistics, draws.settings)
