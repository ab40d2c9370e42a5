"""What all simulations of a fitted quantile VAR share: their noise, their draws and their summaries.

Results are (draw, ...): one for each of some posterior draws, or a single one for an estimate.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._parallel import Workers, generator, run_tasks
from bayesqlp._types import Array
from bayesqlp.data.outcomes import LEVEL, Outcome
from bayesqlp.errors import CoverageWarning, SpecificationError, warn
from bayesqlp.estimators.common.impulse import checked_outcome
from bayesqlp.estimators.sqvar.exogenous import given_values
from bayesqlp.estimators.sqvar.starts import Start
from bayesqlp.estimators.sqvar.system import FittedVAR
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.inference.quantile_var import System, uniforms
from bayesqlp.inference.skewed_t import tabulated
from bayesqlp.inference.splines import midpoints
from bayesqlp.results.chains import pooled_draws
from bayesqlp.results.frames import Axes, tidy
from bayesqlp.results.record import Record
from bayesqlp.results.responses import checked_band

_ESTIMATE_PATHS = 16384
_POSTERIOR_PATHS = 2048  # for each draw


@dataclass(frozen=True)
class Simulation:
    """As users give them."""

    paths: int | None
    draws: int
    seed: int

    def path_count(self, var: FittedVAR) -> int:
        if self.paths is not None:
            return _options.integer("paths", self.paths, 16)
        return _POSTERIOR_PATHS if var.stored.groups else _ESTIMATE_PATHS

    def noise(self, var: FittedVAR, periods: int) -> Array:
        """Independent uniforms (period, path, series + 1)."""
        paths = self.path_count(var)
        series = len(var.names)
        _options.within_memory("These paths", 24 * paths * periods * series * var.system.spline_count)
        return uniforms(paths, periods, series, generator(_options.integer("seed", self.seed), "paths"))

    def given(self, var: FittedVAR, start: Start, fixed: Array) -> Array:
        """`given_values`, with the same errors of the controls whatever is ``fixed``."""
        rng = generator(_options.integer("seed", self.seed), "controls")
        return given_values(var, start, fixed, self.path_count(var), rng)


def warn_if_dropped(var: FittedVAR, moved: Sequence[str]) -> None:
    """An estimate's selection may leave nothing by which the ``moved`` columns reach a series, and has no band."""
    intercepts = var.system.starts[:-1]
    equations, columns, _ = np.delete(var.system.terms, intercepts, axis=0).T
    is_kept = np.delete(var.system.weights, intercepts, axis=0).any(axis=1)
    for name in moved:
        is_own = columns == var.columns.index(name)
        cut_off = [var.names[each] for each in np.setdiff1d(equations[is_own], equations[is_own & is_kept])]
        others = [each for each in cut_off if each != name]
        if others:
            warn(
                f"The penalty dropped every term of {name} from the equations of {', '.join(others)}, so it has no "
                "direct effect on them. That is no evidence of none: use sample(), or penalty=0.",
                CoverageWarning,
            )


def check_recursive(var: FittedVAR, method: str, instead: str) -> None:
    if len(var.names) > 1 and not var.is_recursive:
        raise SpecificationError(
            f"{method}() needs to know which series moves which within a period. Order the variables and pass "
            f"recursive=True, or use {instead}(), which needs no order."
        )


def path_quantiles(values: Array, taus: Array) -> Array:
    """Over the last axis; sorting once is far quicker than ``np.quantile`` with many taus."""
    return tabulated(midpoints(values.shape[-1]), np.sort(values, axis=-1), taus)


def chosen_weights(var: FittedVAR, draws: int) -> Array:
    """(draw, coefficient, spline): at most this many evenly spaced draws, or the estimate alone."""
    draws = _options.integer("draws", draws, 20)
    if not var.stored.groups:
        return var.system.weights[None]
    weights = pooled_draws(var.stored, "spline_weights")
    return weights[np.unique(np.linspace(0, len(weights) - 1, draws).astype(int))]


def over_draws(
    var: FittedVAR, function: Callable[[System, np.random.Generator | None], Array], draws: int, seed: int
) -> Array:
    """``function(system, rng)`` for the `chosen_weights`, without an rng for the estimate."""
    chosen = chosen_weights(var, draws)
    seed = _options.integer("seed", seed)
    if not var.stored.groups:
        return function(var.system, None)[None]
    tasks = [(replace(var.system, weights=each), generator(seed, "draw", number)) for number, each in enumerate(chosen)]
    return np.array(run_tasks(function, tasks, Workers(-1), "Simulating"))


def summarised(
    axes: Axes, values: Array, level: float, band: str = "pointwise", *, std_error: bool = False
) -> pd.DataFrame:
    """The mean of ``values`` (draw, *axes) and, if there are several, their band."""
    level, band = checked_band(level, band)
    if len(values) == 1:
        if std_error:
            raise SpecificationError("An estimate's simulations have no standard errors. Use sample().")
        return tidy(axes, estimate=values[0])
    draws_outside = len(values) * (1 - level)
    if draws_outside < 1.99:
        warn(f"{len(values)} draws are too few for a {100 * level:g}% band. Raise draws.", CoverageWarning)
    mean = values.mean(axis=0)
    uncertainty = Uncertainty(mean, values)
    lower, upper = uncertainty.band(level, band)
    errors = {"std_error": uncertainty.deviation} if std_error else {}
    return tidy(axes, estimate=mean, **errors, lower=lower, upper=upper)


def with_outcome(var: FittedVAR, outcome: str | Mapping[str, str]) -> Record:
    """The result's record, as if its model had this argument."""
    record = var.stored.record
    kinds = checked_outcome(outcome, var.names)
    return replace(record, specification={**record.specification, "outcome": kinds})


class Accumulation:
    """Turns paths (period, series, path), whose periods are these ``horizons``, into each series' outcome.

    It leaves out the part of an outcome that lies before the first horizon.
    """

    def __init__(self, outcomes: Sequence[Outcome], horizons: range) -> None:
        self.horizons = horizons
        self._matrices = {
            series: np.array([[outcome.weights(h).get(lead, 0.0) for lead in horizons] for h in horizons])
            for series, outcome in enumerate(outcomes)
            if outcome != LEVEL
        }

    def __call__(self, paths: Array) -> Array:
        """In place."""
        for series, matrix in self._matrices.items():
            paths[:, series] = matrix @ paths[:, series]
        return paths
