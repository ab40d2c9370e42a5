"""The sampling covariance of a panel's coefficients, which holds under common shocks and unequal slopes.

The formulas are in `inference.panel`, and docs/panel.md explains and measures them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.estimators.panel.influence import Influence, Sample
from bayesqlp.inference.longrun import bartlett_root, long_run_variance, rescaled
from bayesqlp.inference.panel import Pairing, between_units, with_clear_excess, with_persistence


class CellErrors(NamedTuple):
    """Of one regression, in standardised units."""

    root: Array  # (component, shock column); its components mean the same in all cells
    covariance: Array  # (regressor, regressor)
    by_date: Array  # (date): the influence on the last coefficient
    effect_errors: Array  # (unit): of its fitted value at its own mean regressors
    inverse_hessian: Array  # (shock column, shock column)


@dataclass(frozen=True)
class PanelErrors:
    """One response's `CellErrors`, laid out over quantiles and horizons."""

    root: Array  # (component, tau, shock column, horizon)
    covariances: Array  # (tau, horizon, regressor, regressor)
    by_date: Array  # (date, tau, horizon)
    effect_errors: Array  # (tau, horizon, unit)
    inverse_hessians: Array  # (tau, horizon, shock column, shock column)

    def mapped(self, matrix: Array) -> Array:
        """The standard errors (tau, horizon, row) of ``matrix @ coefficients``."""
        return np.sqrt(np.maximum(np.einsum("ik,qhkl,il->qhi", matrix, self.covariances, matrix), 0.0))


def collected(cells: Sequence[Sequence[CellErrors]]) -> PanelErrors:
    """``cells`` run over horizons, and then over quantiles."""

    def field(name: str) -> Array:
        return np.array([[getattr(cell, name) for cell in own] for own in cells]).swapaxes(0, 1)

    return PanelErrors(
        root=field("root").transpose(2, 0, 3, 1),
        covariances=field("covariance"),
        by_date=field("by_date").transpose(2, 0, 1),
        effect_errors=field("effect_errors"),
        inverse_hessians=field("inverse_hessian"),
    )


def _squares(root: Array) -> Array:
    return np.einsum("ck,ck->k", root, root)


def _effect_errors(sample: Sample, influence: Influence) -> Array:
    """A unit's own hits are serially correlated where outcomes overlap, but never count as steadier than independent."""
    terms = sample.groups.on_grid(influence.effect_rows * influence.scores[0])
    independent = sample.groups.by_unit(influence.effect_rows**2) * np.mean(influence.scores[0] ** 2)
    return np.sqrt(np.maximum(independent, long_run_variance(terms, sample.horizon)))


def _unequal_slopes(sample: Sample, influence: Influence, rows: Sequence[Array], terms: Array) -> Array:
    """A root (unit, regressor) of what differences between the units' slopes add to the variance of their mean."""
    units = sample.groups.shape[0]
    root = np.zeros((units, terms.shape[2]))
    if units > 1:
        drift = sample.groups.on_grid(influence.drift)
        shares = drift.transpose(1, 2, 0) @ sum(rows[1:], rows[0])[..., 1:].swapaxes(0, 1)
        sums, if_equal = between_units(terms[..., 1:], shares)
        excess = np.maximum(_squares(sums) - if_equal, 0.0) * units / (units - 1)
        root[:, 1:] = rescaled(sums, np.sqrt(excess))
    return root


@dataclass(frozen=True)
class Sandwich:
    """What the regressions of one horizon share."""

    sample: Sample
    pairing: Pairing
    persistence: Array  # the autocorrelations of the shock's innovation
    shock_columns: int

    @classmethod
    def of(cls, sample: Sample, persistence: Array, shock_columns: int) -> "Sandwich":
        return cls(sample, Pairing(sample.groups.on_grid(np.ones(len(sample.x))) > 0), persistence, shock_columns)

    def _errors(self, influence: Influence, root: Array, of_all: Array, by_date: Array) -> CellErrors:
        """From a ``root`` of the shock's covariance, and one of all coefficients'."""
        shock = slice(-self.shock_columns, None)
        return CellErrors(
            root=root[:, shock],
            covariance=of_all.T @ of_all,
            by_date=by_date[:, -1],
            effect_errors=_effect_errors(self.sample, influence),
            inverse_hessian=influence.inverse_hessian[shock, shock],
        )

    def robust(self, influence: Influence) -> CellErrors:
        """The default: paired dates, a clear excess of the variance clustered by date, and unequal slopes."""
        groups = self.sample.groups
        rows = [groups.on_grid(part) for part in influence.rows]
        scores = [groups.on_grid(part) for part in influence.scores]
        filtered = [with_persistence(part, self.persistence) * self.pairing.present for part in scores]
        paired = self.pairing.root(rows, filtered)
        terms = sum(
            (own * part[..., None] for own, part in zip(rows[1:], scores[1:], strict=True)),
            rows[0] * scores[0][..., None],
        )
        by_date = terms.sum(axis=1)
        unequal = _unequal_slopes(self.sample, influence, rows, terms)

        # Controls are no innovations, so their sums by date are serially correlated too.
        variances = _squares(paired)
        of_shock = rescaled(paired, np.sqrt(with_clear_excess(variances, _squares(by_date))))
        serial = bartlett_root(by_date, self.sample.horizon)
        of_all = rescaled(np.vstack([paired, serial]), np.sqrt(with_clear_excess(variances, _squares(serial))))
        return self._errors(influence, np.vstack([of_shock, unequal]), np.vstack([of_all, unequal]), by_date)

    def textbook(self, influence: Influence, bandwidth: int | None, common_bandwidth: int, tau: float) -> CellErrors:
        """Driscoll and Kraay's (1998), or without a ``bandwidth`` that of independent rows.

        Correlations between the cells take the ``common_bandwidth``, which keeps them positive definite.
        """
        terms = np.einsum("prk,pr->rk", influence.rows, influence.scores)
        by_date = self.sample.groups.on_grid(terms).sum(axis=1)
        if bandwidth is None:
            of_all = influence.rows.sum(axis=0) * np.sqrt(tau * (1 - tau))
        else:
            of_all = bartlett_root(by_date, bandwidth)
        root = rescaled(bartlett_root(by_date, common_bandwidth), np.sqrt(_squares(of_all)))
        return self._errors(influence, root, of_all, by_date)
