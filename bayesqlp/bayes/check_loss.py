"""The asymmetric-Laplace quasi-posterior of regressions that share regressors.

One description serves both the PyMC graph and the compiled kernel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.cell_prior import CellPrior
from bayesqlp.solvers.effects import Groups
from bayesqlp.solvers.roughness import Roughness


@dataclass(frozen=True)
class LinearPrior:
    """Priors on ``rows @ coefficients[h] + offset[h]`` at every horizon."""

    name: str
    regressors: Sequence[int]  # the one that each row is named after
    rows: Array  # (row, regressor)
    cells: CellPrior  # (horizon, row)
    offset: Array | float = 0.0

    def at(self, horizons: slice) -> "LinearPrior":
        offset = np.broadcast_to(self.offset, self.cells.scale.shape)[horizons]
        return replace(self, cells=self.cells.at(horizons), offset=offset)

    def values(self, coefficients: Array) -> Array:
        """(horizon, row)."""
        return coefficients @ self.rows.T + self.offset

    def gaps(self, coefficients: Array) -> Array:
        """From the prior's centre."""
        return self.values(coefficients) - self.cells.location


@dataclass(frozen=True)
class Smoothing:
    """Laplace priors with rates ``rate * weights`` on the differences of some coefficients' paths.

    ``rate`` is ``penalty / scale``. With a Gamma ``hyperprior`` (shape, rate) the penalty is unknown, and the given
    one only a first guess.
    """

    paths: Mapping[int, Roughness]  # by regressor
    penalty: float
    scale: float
    hyperprior: tuple[float, float] | None = None

    @property
    def rate(self) -> float:
        return self.penalty / self.scale

    @property
    def rank(self) -> int:
        return sum(int(np.linalg.matrix_rank(path.rows)) for path in self.paths.values())

    def precision(self, regressor: int) -> Array:
        """(horizon, horizon): that of the normal prior with the same variances."""
        path = self.paths[regressor]
        rows = path.rows * (self.rate * path.weights)[:, None]
        return rows.T @ rows / 2


@dataclass(frozen=True)
class DataUnits:
    """What the standardised regressions are in the data's own names and units."""

    terms: Sequence[str]  # (regressor)
    centers: Array  # (regressor): the data are ``x * scales + centers``
    scales: Array
    periods: Array  # (row): positions in the data
    horizons: Array
    outcome_centers: Array  # (horizon): the outcomes are ``y * outcome_scale + outcome_centers``
    outcome_scale: float


@dataclass(frozen=True)
class PanelRows:
    """What a panel adds to its regressions: effects, with wide normal priors, and a factor on each unit's sigma."""

    groups: Groups
    scales: Array  # (unit)
    mode: Array  # (horizon, effect): at the frequentist fit
    deviations: Array  # (horizon): of the priors
    units: Sequence[object]  # their labels
    dates: Sequence[object]


@dataclass(frozen=True)
class CheckLossPosterior:
    """``exp(-sum(rho(y[h] - x @ b[h]) / scale[h]))`` times the priors, at one quantile."""

    x: Array  # (row, regressor)
    y: Array  # (horizon, row)
    used: Array  # (horizon, row)
    tau: float
    scale: Array  # sigma, per horizon
    density: Array  # a rough density of the residuals at zero, per horizon; it only shapes the coordinates
    mode: Array  # (horizon, regressor): the frequentist fit
    units: DataUnits
    priors: tuple[LinearPrior, ...] = ()
    smoothing: Smoothing | None = None
    whitened: bool = True
    shock_columns: int = 1  # the last regressors, whose coefficients the responses are made of
    panel: PanelRows | None = None
    weights: Array | None = None  # (row): the user's, on each one's loss

    @property
    def row_weights(self) -> Array:
        return np.ones(len(self.x)) if self.weights is None else self.weights

    @property
    def row_scales(self) -> Array:
        """(row): the factor on each one's sigma."""
        return (1.0 if self.panel is None else self.panel.scales[self.panel.groups.units]) / self.row_weights

    @property
    def density_scales(self) -> Array:
        """(row): a row's curvature is ``density / scale`` over the square of this. A weight changes no density."""
        return self.row_scales * np.sqrt(self.row_weights)

    def at_rows(self, rows: Array) -> "CheckLossPosterior":
        panel = None if self.panel is None else replace(self.panel, groups=self.panel.groups.at(rows))
        units = replace(self.units, periods=self.units.periods[rows])
        weights = None if self.weights is None else self.weights[rows]
        return replace(
            self, x=self.x[rows], y=self.y[:, rows], used=self.used[:, rows], units=units, panel=panel, weights=weights
        )

    def effects_at_mode(self) -> Array | float:
        """(horizon, row)."""
        return 0.0 if self.panel is None else self.panel.groups.on_rows(self.panel.mode)

    def prior_precisions(self) -> Array:
        """(horizon, regressor, regressor), of the priors' normal approximation, the roughness prior apart."""
        horizons, regressors = self.mode.shape
        total = np.zeros((horizons, regressors, regressors))
        for prior in self.priors:
            total += (prior.rows.T / prior.cells.variance[:, None, :]) @ prior.rows
        return total
