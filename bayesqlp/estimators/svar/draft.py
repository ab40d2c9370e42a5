"""What a `QuantileSVAR`'s estimate and posterior both hold."""

from itertools import compress

import numpy as np

from bayesqlp._types import Array
from bayesqlp.estimators.common.draft import Draft, coefficient_arrays, observation_counts
from bayesqlp.estimators.common.impulse import sample_sentence, shock_words
from bayesqlp.estimators.common.instruments import record_first_stage
from bayesqlp.estimators.svar.problem import SVARProblem

_KIND_WORDS = {"qirf1": "h-step-ahead quantiles (QIRF1)", "qirf2": "one-step-ahead quantiles (QIRF2)"}


def reported_paths(problem: SVARProblem, paths: Array) -> list[Array]:
    """From (..., variable, tau, horizon from 0) to each response's (..., tau, estimated horizon)."""
    pairs = zip(problem.reported, problem.response_units.projections, strict=True)
    return [paths[..., variable, :, projection.horizons[0] :] for variable, projection in pairs]


def reported_coefficients(problem: SVARProblem, coefficients: Array, *, deviations: bool = False) -> list[Array]:
    """From (..., horizon, equation, regressor) to each response's (..., tau, horizon, regressor).

    Those of a cumulated response, or their ``deviations``, become those of its sum.
    """
    by_variable = np.split(coefficients, len(problem.equations), axis=-2)
    reported = []
    for variable in problem.reported:
        own = by_variable[variable].swapaxes(-2, -3)
        if problem.cumulation.is_cumulated[variable]:
            own = own * problem.equations[variable].horizons[:, None]
            if not deviations:  # the sum also holds the current value itself
                own[..., problem.mean.current[variable]] += 1
        reported.append(own)
    return reported


def _identification(problem: SVARProblem) -> str:
    impulse = problem.impulse
    variables = ", ".join(impulse.ordering)
    if not impulse.instruments:
        return f"Recursive ordering: {variables}."
    return f"A VAR of {variables}, identified by the external instrument {', '.join(impulse.instruments)}."


def _on_impact(problem: SVARProblem) -> str:
    impulse = problem.impulse
    sentence = "On impact, all quantiles move with the mean."
    fixed = [impulse.ordering[each] for each in sorted(problem.reported) if each not in problem.mean.unknown_impacts]
    if not fixed:
        return sentence
    cause = "shock's size" if impulse.instruments else "ordering"
    return f"{sentence} The {cause} fixes the impact on {', '.join(fixed)}, so its band has zero width."


def _cumulation(problem: SVARProblem) -> list[str]:
    names = ", ".join(compress(problem.impulse.ordering, problem.cumulation.is_cumulated))
    if not names:
        return []
    return [
        f"Cumulative: {names}. QIRF1 is the response of the quantiles of the sum from horizon 0. QIRF2 adds up the "
        "one-step quantiles' responses, as if the same rank came up in every period, and is no quantile of the sum."
    ]


def _description(problem: SVARProblem) -> list[str]:
    impulse = problem.impulse
    options = problem.options
    selected = "" if options.lag_criterion is None else f" (by {options.lag_criterion.upper()})"
    exogenous = "".join(f", {term}" for term in impulse.exogenous)
    how = "one at a time" if options.density is None else f"jointly by efficient GMM, with {options.density} densities"
    return [
        f"Responses of {', '.join(impulse.responses)} {shock_words(problem, problem.shock_size)}",
        f"They are those of {_KIND_WORDS[options.kind]}; the quantile equations are estimated {how}.",
        *_cumulation(problem),
        f"{_identification(problem)} Controls: intercept, {problem.lags} lags{selected} "
        f"of each{exogenous}. The mean VAR's largest root is {problem.mean.largest_root:.3f}.",
        sample_sentence(problem.inputs, problem.equations[0], "all equations: forecasts made"),
        _on_impact(problem),
    ]


def _structural_shocks(problem: SVARProblem) -> Array:
    """At each date; a shock comes a period after its row, which is dated by its latest lag."""
    equation = problem.equations[0]
    shocks = np.full(len(problem.inputs.frame), np.nan)
    shocks[equation.rows[equation.used[0]] + 1] = problem.mean.shocks
    return shocks


def start_draft(problem: SVARProblem, coefficients: Array, errors: Array) -> Draft:
    """``coefficients`` (horizon, equation, regressor) are the estimates; their ``errors`` are in the data's units."""
    draft = Draft(problem.inputs, problem.response_units, problem.inputs.frame, problem.lags, _description(problem))
    equations = problem.coefficient_units.projections
    estimates = reported_coefficients(problem, coefficients)
    deviations = problem.mean.deviations[problem.reported] * [equation.response_scale for equation in equations]
    reported_errors = reported_coefficients(problem, errors, deviations=True)
    draft.arrays |= coefficient_arrays(equations, estimates, estimates, reported_errors)
    draft.arrays["observations"] = observation_counts(equations)
    draft.arrays["innovation"] = "date", _structural_shocks(problem)
    draft.arrays["error_deviation"] = "response", deviations
    if problem.mean.first_stage is not None:
        when_weak = "the impact is biased and all bands may be far too narrow. QLPI's bands allow for that"
        record_first_stage(draft, *problem.mean.first_stage, when_weak)
    if problem.options.lag_criterion is not None and problem.information is not None:
        lags = range(1, problem.options.lags + 1)
        for_each_response = np.tile(problem.information[:, None, None], (len(equations), 1, 1, 1))
        draft.add_criterion(
            problem.options.lag_criterion, {"lags": lags, "difference": [0], "penalty": [0.0]}, for_each_response
        )
    return draft


def add_mean_response(draft: Draft, response: Array, error: Array) -> None:
    """Both are (response, tau, horizon), and alike at all quantiles."""
    draft.arrays["mean_irf"] = ("response", "horizon"), response[:, 0]
    draft.arrays["mean_error"] = ("response", "horizon"), error[:, 0]
