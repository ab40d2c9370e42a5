"""Quantile regressions under a horseshoe prior on their controls, which may outnumber the rows.

A control's effect per standard deviation is normal with the scale ``regularised(local * global, slab)``, where both
scales are half-Cauchy (Carvalho, Polson and Scott 2010; Piironen and Vehtari 2017). Each quantile and horizon has its
own. One description serves both the PyMC graph and the compiled kernel.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesqlp._interrupts import run_stoppably
from bayesqlp._types import Array
from bayesqlp.bayes.adaptation import Schedule
from bayesqlp.bayes.check_loss import DataUnits, PanelRows
from bayesqlp.bayes.horseshoe_kernel import Cell, Chain, sample_cell
from bayesqlp.bayes.run import Statistics
from bayesqlp.bayes.settings import Settings
from bayesqlp.solvers.basics import dense

SWEEPS = 10  # for each draw
_PARTNERS = 8


@dataclass(frozen=True)
class HorseshoePosterior:
    """One response's, standardised. The constant comes first and the shock last; both have wide normal priors."""

    x: Array  # (row, regressor)
    y: Array  # (horizon, row)
    used: Array  # (horizon, row)
    taus: Array
    sigmas: Array  # (tau, horizon): of the asymmetric Laplace
    spreads: Array  # (regressor): its standard deviation, and one for the constant
    standard_errors: Array  # (tau, horizon): of one control's effect, if it were alone
    nonzero: float  # how many controls are expected to matter
    slabs: Array  # (horizon)
    means: Array  # (horizon): of the intercept's prior
    deviations: Array  # (horizon): of the wide priors
    units: DataUnits
    panel: PanelRows | None = None

    @property
    def unit_count(self) -> int:
        return 1 if self.panel is None else len(self.panel.scales)

    @property
    def global_scales(self) -> Array:
        """(tau, horizon): of the half-Cauchy prior on the global scale, by Piironen and Vehtari's rule."""
        controls = len(self.spreads) - 2
        return self.nonzero / (controls - self.nonzero) * self.standard_errors

    @cached_property
    def _partners(self) -> Array:
        """As a `Cell` takes them. A lone control is its own; the rows of the constant and the shock are unused."""
        controls = self.x[:, 1:-1]
        correlations = np.atleast_2d(np.corrcoef(controls.T))
        likeness = np.abs(correlations) - 2 * np.eye(len(correlations))
        nearest = np.argsort(-likeness, axis=1)[:, : max(min(_PARTNERS, len(likeness) - 1), 1)]
        signs = np.where(np.take_along_axis(correlations, nearest, axis=1) < 0, -1, 1)
        return np.pad(signs * (1 + nearest), [(1, 1), (0, 0)]).astype(np.int64)

    def cell(self, q: int, h: int) -> Cell:
        """The kernel's input for one quantile and horizon. Rows are divided by their sigma."""
        used = self.used[h]
        units = np.zeros(used.sum(), np.int64) if self.panel is None else self.panel.groups.units[used].astype(np.int64)
        rates = 1 / self.sigmas[q, h] / (np.ones(1) if self.panel is None else self.panel.scales)
        return Cell(
            x=dense((self.x[used] / self.spreads).T * rates[units]),
            y=self.y[h, used] * rates[units],
            partners=self._partners,
            units=units,
            rates=rates,
            tau=float(self.taus[q]),
            global_scale=float(self.global_scales[q, h]),
            standard_error=float(self.standard_errors[q, h]),
            slab=float(self.slabs[h]),
            mean=float(self.means[h]),
            deviation=float(self.deviations[h]),
        )


class HorseshoeDraws(NamedTuple):
    """Standardised, over (chain, draw, tau, horizon, ...)."""

    coefficients: Array  # (..., regressor)
    effects: Array  # (..., unit), which sum to zero
    global_scales: Array
    statistics: Statistics


def horseshoe_chain(cell: Cell, settings: Settings, rng: np.random.Generator) -> Chain:
    chain = Chain(
        coefficients=np.empty((settings.draws, len(cell.x))),
        effects=np.empty((settings.draws, len(cell.rates))),
        global_scales=np.empty(settings.draws),
        acceptance=np.empty(settings.draws),
    )
    run_stoppably(
        lambda stop: sample_cell(cell, Schedule(settings.tune, settings.sweeps(SWEEPS), False, stop), rng, chain)
    )
    return chain
