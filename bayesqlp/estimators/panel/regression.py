"""Point estimates of one response in a panel, in standardised units: plain, smooth, instrumented and jackknifed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._parallel import Workers, stream_tasks
from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common.regression import Regression, penalised_paths
from bayesqlp.estimators.common.selection import Fit
from bayesqlp.estimators.common.state import State
from bayesqlp.estimators.panel.design import endogenous
from bayesqlp.estimators.panel.instrumented import fitted_regressors, instrumented_outcomes
from bayesqlp.estimators.panel.jackknife import Half, JackknifeFit, SlopesAndResiduals, corrected
from bayesqlp.estimators.panel.problem import PanelProblem
from bayesqlp.solvers.effects import Groups
from bayesqlp.solvers.panel import PanelFit, panel_regressions, tilted, unit_quantiles
from bayesqlp.solvers.smooth_panel import smooth_panel


@dataclass(frozen=True)
class PanelRegression:
    """The check-loss regressions of ``y`` on the effects and ``x``.

    With an instrument they are the asymmetric-Laplace form of `instrumented`. Otherwise they are the projection's own.
    """

    regression: Regression
    groups: Groups
    x: Array  # (row, slope): without the constant
    y: Array  # (tau, horizon, row)
    regimes: Array | None  # (row): 0 or 1, for the regime that has more weight there; None without any

    @property
    def projection(self) -> Projection:
        return self.regression.projection

    @property
    def taus(self) -> Array:
        return self.regression.taus

    def under(self, regression: Regression) -> "PanelRegression":
        """With another penalty."""
        return replace(self, regression=regression)

    def residuals(self, fit: PanelFit) -> Array:
        """(tau, horizon, row); they mean nothing in unused rows."""
        return self.y - fit.slopes @ self.x.T - self.groups.on_rows(fit.effects)


def panel_regression(problem: PanelProblem, regression: Regression, weights: Array | None = None) -> PanelRegression:
    """Any instrumented slopes are solved for here, with these ``weights`` on the rows."""
    projection = regression.projection
    groups = problem.groups(projection)
    x = projection.x[:, 1:]
    regimes = None
    if isinstance(problem.options.state, State):
        weight = x[:, 0]  # of one regime, standardised
        regimes = (weight > (weight.min() + weight.max()) / 2).astype(int)
    if not projection.z.size:
        y = np.broadcast_to(projection.y, (len(regression.taus), *projection.y.shape))
        return PanelRegression(regression, groups, x, y, regimes)
    weights = projection.row_weights * (1.0 if weights is None else weights)
    columns = [regressor - 1 for regressor in endogenous(projection, problem.impulse.shock, problem.panel.interactions)]
    fitted = fitted_regressors(x, projection.z, columns, groups, weights)
    y = instrumented_outcomes(projection, fitted, columns, groups, weights, regression.taus)
    return PanelRegression(regression, groups, fitted, y, regimes)


def _stacked(fits: Sequence[PanelFit], axis: int) -> PanelFit:
    return PanelFit(*(np.stack(part, axis) for part in zip(*fits, strict=True)))


def _smoothed(panel: PanelRegression, q: int, weights: Array) -> PanelFit:
    """At quantile number ``q``. The effects stand in for the intercept, and are never penalised."""
    paths = {regressor - 1: path for regressor, path in penalised_paths(panel.regression).items() if regressor > 0}
    return smooth_panel(
        panel.x, panel.y[q], panel.groups, weights, tilted(panel.taus)[q], paths, panel.regression.penalty
    )


def is_smoothed(regression: Regression) -> bool:
    return regression.penalty > 0 and bool(penalised_paths(regression))


def minimiser(panel: PanelRegression, weights: Array | None = None) -> PanelFit:
    """(tau, horizon, ...), with ``weights`` (row) or (horizon, row)."""
    row_weights = panel.projection.loss_weights * (1.0 if weights is None else weights)
    if is_smoothed(panel.regression):
        return _stacked([_smoothed(panel, q, row_weights) for q in range(len(panel.taus))], axis=0)
    by_horizon = enumerate(row_weights)
    return _stacked(
        [panel_regressions(panel.x, panel.y[:, h], panel.groups, own, panel.taus) for h, own in by_horizon], 1
    )


def regressed(panel: PanelRegression, weights: Array | None = None) -> SlopesAndResiduals:
    fit = minimiser(panel, weights)
    return SlopesAndResiduals(fit.slopes, panel.residuals(fit))


def in_half(panel: PanelRegression, whole: Array, half: Half) -> PanelRegression:
    """With the slopes that are not free held at the ``whole`` sample's. Half the loss gets half the penalty."""
    lighter = panel.regression.undersmoothed(2)
    if half.free.all():
        return panel.under(lighter)
    fixed = whole[..., ~half.free] @ panel.x[:, ~half.free].T
    return replace(panel, regression=lighter, x=panel.x * half.free, y=panel.y - fixed)


def jackknifed(
    panel: PanelRegression, whole: SlopesAndResiduals, halves: Sequence[Half], weights: Array | float = 1.0
) -> JackknifeFit:
    """The ``whole`` sample's regressions, corrected if there are ``halves``.

    With an instrument, each half takes one step from the whole's estimate, on the whole's first stage.
    """
    return corrected(whole, halves, lambda half: regressed(in_half(panel, whole.slopes, half), half.used * weights))


def effects_given(panel: PanelRegression, explained: Array) -> Array:
    """The effects (tau, horizon, effect) that go with these values (tau, horizon, row) of everything else."""
    rest = panel.y - explained
    if not panel.groups.two_way and panel.projection.weights is None:
        by_horizon = enumerate(panel.projection.used)
        return np.stack([unit_quantiles(rest[:, h], panel.groups, used, panel.taus) for h, used in by_horizon], axis=1)
    no_slopes = panel.x[:, :0]
    fits = [
        panel_regressions(no_slopes, rest[:, h], panel.groups, weights, panel.taus)
        for h, weights in enumerate(panel.projection.loss_weights)
    ]
    return _stacked(fits, axis=1).effects


def with_intercept(panel: PanelRegression, fit: PanelFit) -> tuple[Array, Array]:
    """Coefficients (tau, horizon, regressor) whose intercept is the average unit's, and the effects less that.

    Date effects average to zero over the rows.
    """
    groups = panel.groups
    of_units, of_dates = np.split(fit.effects, [groups.shape[0]], axis=-1)
    unit_mean = of_units.mean(axis=-1, keepdims=True)
    date_mean = np.zeros(unit_mean.shape)
    if groups.two_way:
        counts = np.array([groups.by_date(used) for used in panel.projection.used])
        date_mean = np.sum(of_dates * counts, axis=-1, keepdims=True) / counts.sum(axis=-1, keepdims=True)
    coefficients = np.concatenate([unit_mean + date_mean, fit.slopes], axis=-1)
    return coefficients, np.concatenate([of_units - unit_mean, of_dates - date_mean], axis=-1)


@dataclass(frozen=True)
class PanelSolver:
    """How a panel is fitted while its specification is selected."""

    problem: PanelProblem
    workers: Workers

    def fits(self, regression: Regression, sizes: Array, weights: Array | None) -> Iterator[Fit]:
        panel = panel_regression(self.problem, regression, weights)
        tasks = [(panel.under(replace(regression, penalty=size)), weights) for size in sizes]
        for fit in stream_tasks(
            minimiser, tasks, len(tasks), self.workers, f"Selecting for {panel.projection.response}"
        ):
            yield Fit(with_intercept(panel, fit)[0], panel.residuals(fit))

    def dates(self, projection: Projection) -> Array:
        return self.problem.groups(projection).dates
