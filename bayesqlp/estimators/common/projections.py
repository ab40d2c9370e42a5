"""What local projections share: their regressors, the size of their shock, and their description."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesqlp._types import Array
from bayesqlp.data.outcomes import Outcome
from bayesqlp.data.projection import Projection, Term, build_projection, impact_terms
from bayesqlp.data.series import checked_weights
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.impulse import Impulse, ResponseProblem, sample_sentence, shock_words

_MOST_LISTED = 80  # controls in a summary


def _lagged(counts: Mapping[str, int]) -> list[Term]:
    """Each column's first lags, as many as its count."""
    lags = range(1, max(counts.values(), default=0) + 1)
    return [Term(name, lag) for lag in lags for name, count in counts.items() if lag <= count]


def control_terms(impulse: Impulse, lags: int) -> list[Term]:
    """The variables ordered before the shock, unless an instrument identifies it; all lags; and the extra controls."""
    if Term(impulse.shock) in impulse.exogenous:
        raise SpecificationError(f"The shock {impulse.shock!r} cannot be a control as well.")
    earlier = [] if impulse.instruments else impulse.ordering[: impulse.ordering.index(impulse.shock)]
    counts = impulse.own_lags or dict.fromkeys(impulse.ordering, lags)
    instrument_lags = counts[impulse.shock] if impulse.instrument_lags is None else impulse.instrument_lags
    terms = [
        *map(Term, earlier),
        *_lagged(counts),
        *impulse.exogenous,
        *_lagged(dict.fromkeys(impulse.instruments, instrument_lags)),
    ]
    # The earlier values in an outcome are known. Without them it would not be fixed on impact, nor a year's be sharp.
    for name in impulse.responses:
        outcome = impulse.outcome_of(name)
        if outcome.year > 1 or Term(name) in [*terms, Term(impulse.shock)]:
            terms += sorted(term for term in impact_terms(name, outcome) if term.lag)
    return [term for term in dict.fromkeys(terms) if impulse.selected is None or term in impulse.selected]


def projection_terms(impulse: Impulse, lags: int) -> list[Term]:
    return [*control_terms(impulse, lags), Term(impulse.shock)]


def build_projections(
    frame: pd.DataFrame, impulse: Impulse, terms: Sequence[Term], dates: Array | None = None
) -> list[Projection]:
    """One for each response, perhaps for shocks at the flagged ``dates`` alone."""
    weights = None
    if impulse.weights is not None:
        weights = checked_weights(frame[impulse.weights])
        dates = weights > 0 if dates is None else dates & (weights > 0)
    projections = [
        build_projection(frame, name, terms, impulse.outcome_of(name), impulse.horizon, impulse.instruments, dates)
        for name in impulse.responses
    ]
    return [projection.weighted(weights) for projection in projections]


def shock_size(impulse: Impulse, projection: Projection) -> float:
    """In the shock's own units."""
    if impulse.size is not None:
        return impulse.size
    innovation = projection.innovation()
    degrees_of_freedom = len(innovation) - (projection.regressors - 1)
    return float(np.sqrt(innovation @ innovation / degrees_of_freedom) * projection.scales[-1])


def _known_impact_sentence(response: str, outcome: Outcome, shock: str, size: float) -> str:
    if response == shock:
        why, impact = "is the shock itself", size * outcome.weights(0)[0]
    else:
        why, impact = "is held fixed at t, so it cannot move on impact", 0.0
    return (
        f"{response} {why}: its response at horizon 0 is {impact:.4g} by construction, not estimated, and its band "
        "there has zero width."
    )


def _controls_sentence(terms: Sequence[Term]) -> str:
    names = ["intercept", *map(str, terms)]
    more = f" and {len(names) - _MOST_LISTED} more; see coefficients()" if len(names) > _MOST_LISTED else ""
    return f"Controls: {', '.join(names[:_MOST_LISTED])}{more}."


def describe_projections(
    problem: ResponseProblem, projections: Sequence[Projection], lags: int, size: float, samples: Sequence[str] = ()
) -> list[str]:
    """``samples`` are a sentence on each projection's rows; by default those of one series."""
    impulse = problem.impulse
    samples = samples or [sample_sentence(problem.inputs, each, f"{each.response}: shocks") for each in projections]
    responses = ", ".join(f"{name} ({impulse.outcome_of(name).words.in_summaries})" for name in impulse.responses)
    identification = f"Recursive ordering: {', '.join(impulse.ordering)}."
    if impulse.instruments:
        identification = f"Identified by the external instrument {', '.join(impulse.instruments)}."
    lines = [
        f"Response of {responses} {shock_words(problem, size)}",
        identification,
        _controls_sentence(control_terms(impulse, lags)),
    ]
    if impulse.weights is not None:
        share = projections[0].effective_share
        lines.append(f"Weights: {impulse.weights}, at t. The rows are worth {share:.0%} as many with equal weights.")
    for projection, sample in zip(projections, samples, strict=True):
        lines.append(sample)
        if projection.impact is not None:
            lines.append(_known_impact_sentence(projection.response, projection.outcome, impulse.shock, size))
    return lines
