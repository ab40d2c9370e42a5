"""What local projections share: their regressors, the size of their shock, and their description."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesqlp._types import Array
from bayesqlp.data.projection import Projection, Term, build_projection
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.impulse import Impulse, ResponseProblem, sample_sentence, shock_words

_OUTCOME_WORDS = {
    "level": "its value at t+h",
    "cumulative": "its sum from t to t+h",
    "long_difference": "its change from t-1 to t+h",
}


def _lagged(names: Sequence[str], lags: int) -> list[Term]:
    return [Term(name, lag) for lag in range(1, lags + 1) for name in names]


def control_terms(impulse: Impulse, lags: int) -> list[Term]:
    """The variables ordered before the shock, unless an instrument identifies it; all lags; and the extra controls."""
    if Term(impulse.shock) in impulse.exogenous:
        raise SpecificationError(f"The shock {impulse.shock!r} cannot be a control as well.")
    earlier = [] if impulse.instruments else impulse.ordering[: impulse.ordering.index(impulse.shock)]
    instrument_lags = lags if impulse.instrument_lags is None else impulse.instrument_lags
    terms = [
        *map(Term, earlier),
        *_lagged(impulse.ordering, lags),
        *impulse.exogenous,
        *_lagged(impulse.instruments, instrument_lags),
    ]
    # A change from t - 1 is fixed on impact only if both of its ends are.
    fixed = [name for name in impulse.responses if Term(name) in [*terms, Term(impulse.shock)]]
    terms += [Term(name, 1) for name in fixed if impulse.outcome_of(name) == "long_difference"]
    return list(dict.fromkeys(terms))


def projection_terms(impulse: Impulse, lags: int) -> list[Term]:
    return [*control_terms(impulse, lags), Term(impulse.shock)]


def build_projections(
    frame: pd.DataFrame, impulse: Impulse, terms: Sequence[Term], dates: Array | None = None
) -> list[Projection]:
    """One for each response, perhaps for shocks at the flagged ``dates`` alone."""
    return [
        build_projection(frame, name, terms, impulse.outcome_of(name), impulse.horizon, impulse.instruments, dates)
        for name in impulse.responses
    ]


def shock_size(impulse: Impulse, projection: Projection) -> float:
    """In the shock's own units."""
    if impulse.size is not None:
        return impulse.size
    innovation = projection.innovation()
    degrees_of_freedom = len(innovation) - (projection.regressors - 1)
    return float(np.sqrt(innovation @ innovation / degrees_of_freedom) * projection.scales[-1])


def _known_impact_sentence(response: str, shock: str, size: float) -> str:
    if response == shock:
        why, impact = "is the shock itself", size
    else:
        why, impact = "is held fixed at t, so it cannot move on impact", 0.0
    return (
        f"{response} {why}: its response at horizon 0 is {impact:.4g} by construction, not estimated, and its band "
        "there has zero width."
    )


def describe_projections(
    problem: ResponseProblem, projections: Sequence[Projection], lags: int, size: float, samples: Sequence[str] = ()
) -> list[str]:
    """``samples`` are a sentence on each projection's rows; by default those of one series."""
    impulse = problem.impulse
    samples = samples or [sample_sentence(problem.inputs, each, f"{each.response}: shocks") for each in projections]
    responses = ", ".join(f"{name} ({_OUTCOME_WORDS[impulse.outcome_of(name)]})" for name in impulse.responses)
    identification = f"Recursive ordering: {', '.join(impulse.ordering)}."
    if impulse.instruments:
        identification = f"Identified by the external instrument {', '.join(impulse.instruments)}."
    lines = [
        f"Response of {responses} {shock_words(problem, size)}",
        identification,
        f"Controls: {', '.join(['intercept', *map(str, control_terms(impulse, lags))])}.",
    ]
    for projection, sample in zip(projections, samples, strict=True):
        lines.append(sample)
        if projection.impact is not None:
            lines.append(_known_impact_sentence(projection.response, impulse.shock, size))
    return lines
