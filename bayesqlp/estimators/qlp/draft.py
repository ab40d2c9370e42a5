"""What a `QLP`'s estimate and posterior both say of its solution."""

from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.draft import Draft, projection_draft
from bayesqlp.estimators.common.mean_projection import innovation_array
from bayesqlp.estimators.common.selection_draft import add_lags, add_smoothing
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
    if problem.many_controls is not None:
        draft.lines.append(problem.many_controls.selection_sentence())
    add_lags(draft, problem, selection)
    if options.state is not None:
        draft.lines.append(state_sentence(options.state, problem.inputs.frame))
        # Hit rates go by the whole shock, since one state's part of it is zero in the other's rows.
        draft.arrays["innovation"] = innovation_array(solution.design.projections[0], len(combination.frame))
    if problem.noncrossing is not None:
        draft.lines.append(problem.noncrossing.sentence())
    add_smoothing(draft, problem, selection, with_criterion)
    return draft
