"""An `SQVAR`'s estimate: Algorithm 1, with the bands of Theorem 4.3."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp._parallel import Workers, run_tasks
from bayesqlp._types import Array
from bayesqlp.data.projection import Term
from bayesqlp.estimators.common.inputs import give_warnings, record_of
from bayesqlp.estimators.common.spline_checks import constraint_warnings
from bayesqlp.estimators.common.spline_fit import own_covariances, theorem_covariances
from bayesqlp.estimators.common.spline_model import SplineModel
from bayesqlp.estimators.sqvar.draft import AS_WEIGHTS, stacked_weights, start_draft
from bayesqlp.estimators.sqvar.problem import SQVARProblem
from bayesqlp.estimators.sqvar.results import SQVAREstimate
from bayesqlp.estimators.sqvar.solve import SQVARSolution
from bayesqlp.inference.criteria import first_minimum, parameter_price
from bayesqlp.solvers.monotone import monotone_fit
from bayesqlp.solvers.scad import scad_path

_BANDS = (
    "Confidence bands: closed form, Theorem 4.3. They ignore the selection: a dropped lag has none, and if it "
    "belonged, the others miss too. Publish the credible bands."
)


@dataclass(frozen=True)
class EquationFit:
    weights: Array  # (1, regressor, spline), standardised
    covariances: Array  # (regressor, spline, spline), in the data's units
    penalties: Array  # those that were tried
    criteria: Array
    chosen: int
    kept_lags: Array  # a mask over the regressors that the penalty may drop


def _default_penalties(rows: int, lags: int) -> Array:
    """Appendix F's grid, which is for six regressors. Sizes grow with their number, so beyond that the grid does."""
    return np.arange(1, 7) / 2 * np.log(rows) / np.sqrt(rows) * max(1, lags / 6)


def _kept(weights: Array) -> Array:
    """A mask over the regressors after the constant."""
    return np.count_nonzero(weights[0, 1:], axis=1) > 0


def fit_equation(model: SplineModel, penalties: Sequence[float] | None, exempt: Collection[Term] = ()) -> EquationFit:
    """The group SCAD estimate, under the one of the ``penalties`` that BIC (3.2) prefers. ``exempt`` terms stay."""
    loss = model.loss
    rows = int(loss.used.sum())
    lower, upper = model.bounds
    lags = len(lower) - 1
    # A coefficient's size is its vertex's gap to the first (section 3.1), in the series' standard deviations.
    spans = lags * (upper - lower) / loss.y[loss.used].std()
    is_penalised = np.array([term not in exempt for term in model.projection.terms], bool)
    spans[1:] *= is_penalised
    tried = _default_penalties(rows, lags) if penalties is None else np.array(penalties)
    path = scad_path(loss, monotone_fit(loss), model.splines.root, spans, list(tried))
    price = model.splines.size * parameter_price("bic", rows) / rows
    criteria = np.array([np.log(loss.losses(weights)[0]) + price * _kept(weights).sum() for weights in path])
    (chosen,) = first_minimum(criteria)
    kept = _kept(path[chosen]) | ~is_penalised
    # A dropped lag has no error, and adds none to the intercept's.
    to_natural = model.projection.natural_map().matrix * np.append(True, kept)
    (covariances,) = own_covariances(theorem_covariances(model), to_natural)
    return EquationFit(path[chosen], covariances, tried, criteria, chosen, kept[is_penalised])


def _is_at_the_largest_penalty(fit: EquationFit) -> bool:
    """With lags left that a larger one might drop."""
    last = len(fit.penalties) - 1
    return last > 0 and fit.chosen == last and bool(fit.kept_lags.any())


def _selection_lines(fits: Sequence[EquationFit]) -> list[str]:
    lines = []
    if any(map(_is_at_the_largest_penalty, fits)):
        lines.append("BIC chose the largest penalty that was tried; a larger one may drop more lags.")
    chosen = [each.penalties[each.chosen] for each in fits]
    least = f"{min(chosen):.3g}"
    most = f"{max(chosen):.3g}"
    penalty = least if least == most else f"{least} to {most}"
    if len(fits[0].penalties) > 1:
        penalty += " (by BIC)"
    kept = np.concatenate([each.kept_lags for each in fits])
    return [*lines, f"Group SCAD: penalty {penalty}, which keeps {kept.sum()} of {len(kept)} lags."]


def fit(problem: SQVARProblem, solution: SQVARSolution, workers: Workers) -> SQVAREstimate:
    structure = problem.options.structure
    exempt = {*map(Term, structure.variables), *structure.exogenous}
    tasks = [(model, problem.options.penalties, exempt) for model in solution]
    fits = run_tasks(fit_equation, tasks, workers, "Fitting")
    weights = stacked_weights(problem, [each.weights for each in fits])
    _, arrays, lines, warnings = start_draft(problem, solution, weights)
    warnings += give_warnings(constraint_warnings(solution, "region"))
    arrays["covariance"] = (*AS_WEIGHTS, "other_spline"), np.concatenate([each.covariances for each in fits])
    arrays["tried"] = ("response", "candidate"), [each.penalties for each in fits]
    arrays["criterion"] = ("response", "candidate"), [each.criteria for each in fits]
    arrays["penalty"] = "response", [each.penalties[each.chosen] for each in fits]
    record = record_of(
        problem.inputs, [*lines, *_selection_lines(fits), _BANDS], "closed form", {"formula": "factored"}, warnings
    )
    return SQVAREstimate(record, arrays, problem.inputs.frame)
