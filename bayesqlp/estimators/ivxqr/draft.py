"""What an `IVXQR`'s estimate and posterior both say of its solution."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr
from scipy import linalg

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.dates import label
from bayesqlp.estimators.common.inputs import dropped_rows, quantile_list
from bayesqlp.estimators.ivxqr.problem import IVXQRProblem
from bayesqlp.estimators.ivxqr.regression import Regressions, SlopeFit, dequantiled, variance_inflation
from bayesqlp.estimators.ivxqr.solve import IVXQRSolution
from bayesqlp.results.frames import Axes

SLOPES = ("tau", "predictor")
_VARIANCES = {
    "factored": "Variances are factored, and allow for clustered tail hits.",
    "iid": "Variances are the paper's, which take tail hits to be independent.",
}
_MOST_INFLATION = 1.5  # of the variance; a 5% test then rejects 11% of the time


def slope_axes(problem: IVXQRProblem) -> Axes:
    return {"tau": list(problem.inputs.quantiles), "predictor": list(problem.options.predictors)}


def _origins(problem: IVXQRProblem) -> list[Array]:
    """For each group, where its predictors are zero, in standardised units."""
    columns = problem.columns
    return [
        np.array([-columns[name].center / columns[name].scale for name in group]) for group in problem.options.groups
    ]


def _fits_by_kind(regressions: Regressions, origin: Array) -> dict[str, SlopeFit]:
    return {
        "wald": regressions.estimate,
        "quick": regressions.quick,
        "ordinary": regressions.ordinary,
        "dequantiled": dequantiled(regressions, origin),
        "score": regressions.score,
    }


def _by_predictor(solution: IVXQRSolution, value: Callable[[Regressions], Array | float]) -> Array:
    """(tau, predictor), of a value that each regression has once or for each of its predictors."""
    return np.hstack([[np.broadcast_to(value(each), each.sample.x.shape[1]) for each in group] for group in solution])


def _intercepts(problem: IVXQRProblem, solution: IVXQRSolution) -> Array:
    """(tau, predictor) in the data's units: that of the regression which each predictor is in."""
    response = problem.columns[problem.options.response]
    groups = []
    for group, origin in zip(solution, _origins(problem), strict=True):
        at_origin = np.array([each.estimate.intercept + origin @ each.estimate.slopes for each in group])
        groups.append(np.outer(at_origin, np.ones(len(origin))))
    return response.center + response.scale * np.hstack(groups)


def regression_arrays(problem: IVXQRProblem, solution: IVXQRSolution) -> xr.Dataset:
    """Every regression's slopes and covariances. Separate regressions fill the covariance's diagonal."""
    origins = _origins(problem)
    by_quantile = []  # then by group of predictors, then by kind
    for q in range(len(problem.inputs.quantiles)):
        by_quantile.append([_fits_by_kind(group[q], origin) for group, origin in zip(solution, origins, strict=True)])
    kinds = list(by_quantile[0][0])
    slopes = []
    covariances = []
    for kind in kinds:
        fits = [[group[kind] for group in groups] for groups in by_quantile]
        slopes.append([np.concatenate([fit.slopes for fit in groups]) for groups in fits])
        covariances.append([linalg.block_diag(*(fit.covariance for fit in groups)) for groups in fits])
    units = problem.slope_units
    arrays = {
        "slopes": (("kind", *SLOPES), np.array(slopes) * units),
        "covariance": (("kind", *SLOPES, "other"), np.array(covariances) * np.outer(units, units)),
        "intercept": (SLOPES, _intercepts(problem, solution)),
        "endogeneity": (SLOPES, _by_predictor(solution, lambda each: each.endogeneity)),
        "delta": (SLOPES, _by_predictor(solution, lambda each: each.delta)),
        "root": (SLOPES, _by_predictor(solution, lambda each: each.sample.roots)),
        "observations": (SLOPES, _by_predictor(solution, lambda each: len(each.sample.y))),
    }
    return xr.Dataset(arrays, {"kind": kinds, **slope_axes(problem)})


def unsolved(problem: IVXQRProblem, solution: IVXQRSolution) -> Iterator[str]:
    cases = []
    for names, group in zip(problem.options.groups, solution, strict=True):
        cases += [f"{', '.join(names)} at tau = {each.tau:g}" for each in group if not each.solved]
    if cases:
        yield (
            f"The IVX moments have no clear root for {_options.abridged(cases, 4, '; ')}, so those "
            "slopes and their intervals are unreliable. The score and quick tests do not depend on them."
        )


def clustered_hits(problem: IVXQRProblem, solution: IVXQRSolution) -> Iterator[str]:
    """Warn where the paper's variance, if it is the one in use, is far too small."""
    if problem.options.covariance == "factored":
        return
    inflation = _by_predictor(solution, variance_inflation).max(axis=1)
    affected = [f"{tau:g}" for tau in problem.inputs.taus[inflation > _MOST_INFLATION]]
    if affected:
        yield (
            f"Hits cluster at tau = {_options.abridged(affected, 4)}, so the paper's variance is up to "
            f"{inflation.max():.1f} times too small, and its tests find predictability in noise. Use "
            "covariance='factored'."
        )


def description(problem: IVXQRProblem, solution: IVXQRSolution) -> list[str]:
    options = problem.options
    dates = problem.inputs.frame.index
    deltas = [each.delta for group in solution for each in group]
    delta = f"{min(deltas):.2f} to {max(deltas):.2f}, chosen from the endogeneity"
    if options.delta is not None:
        delta = f"{options.delta:g}"
    lines = [
        f"Quantiles {quantile_list(problem.inputs.quantiles)} of {options.response}, predicted by "
        f"{', '.join(options.predictors)} one period earlier, {'one at a time' if options.separately else 'together'}, "
        "with an intercept.",
        f"IVX instruments: delta = {delta}.",
        _VARIANCES[options.covariance],
    ]
    for names, sample in zip(options.groups, problem.samples, strict=True):
        predicted = dates[sample.rows + 1]
        missing = len(dates) - 1 - len(predicted)
        whose = f" for {names[0]}" if missing and options.separately else ""
        span = f"{label(predicted[0])} to {label(predicted[-1])}"
        lines.append(f"Sample{whose}: {span}, {len(predicted)} rows{dropped_rows(missing)}.")
    return list(dict.fromkeys(lines))
