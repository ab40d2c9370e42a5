"""What a result says of the lags and the smoothing that were given or selected."""

from bayesqlp.estimators.common.draft import Draft
from bayesqlp.estimators.common.regression_options import RegressionProblem
from bayesqlp.estimators.common.selection import Selection
from bayesqlp.estimators.common.smooth import smoothing_sentence


def add_lags(draft: Draft, problem: RegressionProblem, selection: Selection) -> None:
    options = problem.options
    if options.lag_criterion is not None:
        draft.lines.append(f"Lags: {selection.lags} of up to {options.lags[-1]}, by {options.lag_criterion.upper()}.")


def add_smoothing(draft: Draft, problem: RegressionProblem, selection: Selection, with_criterion: bool) -> None:
    """The criterion goes with it, whatever it selected."""
    options = problem.options
    if options.smooth is not None:
        sizes = [regression.penalty for regression in selection.regressions]
        differences = [regression.form.difference for regression in selection.regressions if regression.form]
        draft.add_smoothing(sizes, differences)
        for response, size, difference in zip(problem.impulse.responses, sizes, differences, strict=True):
            draft.lines.append(smoothing_sentence(options.smooth, response, size, difference))
    if with_criterion and selection.values is not None:
        draft.add_criterion(options.criteria[0], selection.tried, selection.values)
