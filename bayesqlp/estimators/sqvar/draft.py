"""What an `SQVAR`'s estimate and posterior both hold: all that follows from the system's weights."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from bayesqlp._types import Array
from bayesqlp._words import counted
from bayesqlp.data.dates import label
from bayesqlp.data.series import LaggedTable, regression_table
from bayesqlp.estimators.common.inputs import dropped_rows, give_warnings
from bayesqlp.estimators.common.spline_model import natural_weights, series_bounds
from bayesqlp.estimators.sqvar.problem import SQVARProblem
from bayesqlp.estimators.sqvar.solve import SQVARSolution
from bayesqlp.inference.copula import Copula
from bayesqlp.inference.quantile_var import System, uniforms
from bayesqlp.inference.stability import stability
from bayesqlp.inference.tails import TailedSplines, fitted_tails

AT_QUANTILES = ("coefficient", "tau")
AS_WEIGHTS = ("coefficient", "spline")
_STABILITY_DRAWS = 4096
_MOST_RANK_CORRELATION = 0.15
_MOST_RANK_ERRORS = 3.0


class SystemDraft(NamedTuple):
    system: System
    arrays: xr.Dataset
    lines: list[str]
    warnings: list[str]  # which have been given


def stacked_weights(problem: SQVARProblem, weights: Sequence[Array]) -> Array:
    """(..., coefficient, spline) in the data's units, from each equation's standardised (..., 1, regressor, spline)."""
    natural = [natural_weights(equation, own) for equation, own in zip(problem.equations, weights, strict=True)]
    return np.concatenate(natural, axis=-2)[..., 0, :, :]


def _terms(problem: SQVARProblem) -> Array:
    """(coefficient, [equation, column, lag]); the first of each equation is its intercept."""
    names = list(problem.inputs.frame.columns)
    terms = []
    for number, equation in enumerate(problem.equations):
        terms.append((number, 0, 0))
        terms += [(number, names.index(column), lag) for column, lag in equation.terms]
    return np.array(terms, np.int64)


def _system(problem: SQVARProblem, weights: Array) -> System:
    """With tails that are fitted to the observations beyond its outermost quantiles."""
    options = problem.options
    frame = problem.inputs.frame
    splines = options.basis.splines
    grid = options.basis.grid
    bounds = np.array(series_bounds(frame, options.bounds), order="C")
    bare = [TailedSplines(splines, grid, None)] * len(options.variables)
    system = System(weights, _terms(problem), bounds, options.lags, bare)
    x, y, _ = regression_table(frame.to_numpy(), system.series, system.regressors)
    tails = [fitted_tails(splines, grid, curves, values) for curves, values in zip(system.curves(x), y.T, strict=True)]
    return replace(system, bases=[TailedSplines(splines, grid, own) for own in tails])


def _ranks(system: System, table: LaggedTable, dates: int) -> Array:
    """(date, series): where each observation lies in its conditional distribution; NaN where a lag is missing."""
    x, y, rows = table
    ranks = np.full((dates, system.series), np.nan)
    for series, curves in enumerate(system.curves(x)):
        ranks[rows, series] = system.bases[series].ranks(curves, y[:, series])
    return ranks


def _description(problem: SQVARProblem, solution: SQVARSolution) -> list[str]:
    options = problem.options
    dates = problem.inputs.frame.index
    rows = min((equation.rows[equation.used[0]] for equation in problem.equations), key=len)
    missing = len(dates) - options.structure.depth - len(rows)
    lines = [
        f"Quantile VAR of {', '.join(options.variables)} with {counted(options.lags, 'lag')}.",
        *options.structure.sentences(),
        solution[0].basis.sentence(),
        f"Beyond tau = {0.5 / options.basis.grid:.3g} on either side, the tails are generalised Pareto.",
        f"Sample: {label(dates[rows[0]])} to {label(dates[rows[-1]])}, {len(rows)} rows{dropped_rows(missing)}.",
    ]
    for name, (lower, upper) in options.bounds.items():
        lines.append(f"The region reaches the bounds of {name}, {lower:g} and {upper:g}.")
    if options.screen is not False:
        lagged = set(options.structure.lagged)
        kept = [len(lagged.intersection(equation.terms)) for equation in problem.equations]
        lines.append(f"Screening kept {min(kept)} to {max(kept)} of {options.lags * len(kept)} lags an equation.")
    return lines


def _explosive(mean_square_root: float) -> Iterator[str]:
    if mean_square_root >= 1:
        root = f"{mean_square_root:.3f}"
        yield f"The fitted VAR is not stationary: its root in mean square is {root}. Difference the data."


def _dependent_ranks(names: Sequence[str], ranks: Array) -> Iterator[str]:
    """Simulations of a recursive model draw the ``ranks`` (row, series) independently."""
    correlations = np.tril(np.atleast_2d(np.corrcoef(scipy.stats.rankdata(ranks, axis=0).T)), -1)
    later, earlier = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
    correlation = correlations[later, earlier]
    if abs(correlation) > max(_MOST_RANK_CORRELATION, _MOST_RANK_ERRORS / np.sqrt(len(ranks))):
        yield (
            f"The ranks of {names[later]} and {names[earlier]} have a correlation of {correlation:.2f}, but the "
            "recursive model takes them as independent, so its simulations miss that link. If zeros leaves out "
            f"{names[earlier]}(t), put it back."
        )


def start_draft(problem: SQVARProblem, solution: SQVARSolution, weights: Array) -> SystemDraft:
    """For the system with these ``weights`` (coefficient, spline), in the data's units."""
    options = problem.options
    values = problem.inputs.frame.to_numpy()
    system = _system(problem, weights)
    table = regression_table(values, system.series, system.regressors)
    ranks = _ranks(system, table, len(values))
    copula = Copula.fit(options.copula, ranks[table.rows])
    (noise,) = uniforms(_STABILITY_DRAWS, 1, len(options.variables), np.random.default_rng(0))
    roots = stability(system, copula.ranks(noise), np.nanstd(values[:, : system.series], axis=0))
    arrays = {
        "weights": (AS_WEIGHTS, weights),
        "terms": (("coefficient", "part"), system.terms),
        "bounds": (("side", "column"), system.bounds),
        "tails": (("response", "side", "tail_parameter"), [basis.parameters for basis in system.bases]),
        "ranks": (("date", "response"), ranks),
        "correlation": (("response", "other"), copula.correlation),
        "degrees": copula.degrees,
        **roots,
    }
    root = roots["mean_square_root"]
    warnings = list(_explosive(root))
    if options.structure.recursive:
        warnings += _dependent_ranks(options.variables, ranks[table.rows])
    degrees = f" with {copula.degrees:.1f} degrees of freedom" if np.isfinite(copula.degrees) else ""
    return SystemDraft(
        system,
        xr.Dataset(arrays, {**problem.axes, "response": list(options.variables)}),
        [
            *_description(problem, solution),
            f"Copula: {options.copula}{degrees}. Largest root in mean square: {root:.3f}.",
        ],
        give_warnings(warnings),
    )
