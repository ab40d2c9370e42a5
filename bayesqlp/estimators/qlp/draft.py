"""What a `QLP`'s estimate and posterior both say of its solution."""

from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.draft import Draft, projection_draft
from bayesqlp.estimators.common.mean_projection import innovation_array
from bayesqlp.estimators.common.smooth import smoothing_sentence
from bayesqlp.estimators.common.state import state_sentence
from bayesqlp.estimators.qlp.problem import QLPProblem
from bayesqlp.estimators.qlp.solve import QLPSolution


def start_draft(
    problem: QLPProblem, solution: QLPSolution, combination: Combination, *, with_criterion: bool = True
) -> Draft:
    """The draft of one combination's result, with all that the solution says."""
    options = problem.options
    selection = solution.selection
    draft = projection_draft(
        problem,
        combination.projections,
        selection.lags,
        solution.shock_size,
        smooth=options.smooth,
        data=combination.frame,
    )
    if options.lag_criterion is not None:
        draft.lines.append(f"Lags: {selection.lags} of up to {options.lags[-1]}, by {options.lag_criterion.upper()}.")
    if options.state is not None:
        draft.lines.append(state_sentence(options.state, problem.inputs.frame))
        # Hit rates go by the whole shock, since one state's part of it is zero in the other's rows.
        draft.arrays["innovation"] = innovation_array(solution.design.projections[0], len(combination.frame))
    if options.noncrossing is not None:
        draft.lines.append(options.noncrossing.sentence())
    if options.smooth is not None:
        sizes = [regression.penalty for regression in solution.regressions]
        differences = [regression.form.difference for regression in solution.regressions if regression.form]
        draft.add_smoothing(sizes, differences)
        for response, size, difference in zip(problem.impulse.responses, sizes, differences, strict=True):
            draft.lines.append(smoothing_sentence(options.smooth, response, size, difference))
    if with_criterion and selection.values is not None:
        draft.add_criterion(options.criteria[0], selection.tried, selection.values)
    return draft
