"""The sampling covariance of a panel's coefficients, which holds under common shocks and unequal slopes.

The formulas are in `inference.panel`, and docs/explanation/panel.md explains them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array
from bayesqlp.estimators.panel.influence import HorizonRows, Influence
from bayesqlp.inference.longrun import bartlett_root, covariance_of, long_run_variance, rescaled
from bayesqlp.inference.panel import Pairing, UnitSums, between_units, whitening, with_clear_excess, with_persistence


class CellErrors(NamedTuple):
    """Of one regression, in standardised units."""

    root: Array  # (component, shock column); its components mean the same in all cells
    unequal_root: Array  # (unit, shock column): the part of it that is due to unequal slopes
    covariance: Array  # (regressor, regressor)
    by_date: Array  # (date): the influence on the last coefficient
    effect_errors: Array  # (unit): of its fitted value at its own mean regressors
    inverse_hessian: Array  # (shock column, shock column)


@dataclass(frozen=True)
class PanelErrors:
    """One response's `CellErrors`, laid out over quantiles and horizons."""

    root: Array  # (component, tau, shock column, horizon)
    unequal_root: Array  # (unit, tau, shock column, horizon)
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
        unequal_root=field("unequal_root").transpose(2, 0, 3, 1),
        covariances=field("covariance"),
        by_date=field("by_date").transpose(2, 0, 1),
        effect_errors=field("effect_errors"),
        inverse_hessians=field("inverse_hessian"),
    )


def _squares(root: Array) -> Array:
    """The variances, from a ``root`` (estimate, component)."""
    return np.einsum("kc,kc->k", root, root)


def _with_variances(root: Array, variances: Array) -> Array:
    return rescaled(root.T, np.sqrt(variances)).T


@dataclass(frozen=True)
class Sandwich:
    """What the regressions of one horizon share."""

    sample: HorizonRows
    persistence: Array  # the autocorrelations of the shock's innovation
    shock_columns: int

    @cached_property
    def _pairing(self) -> Pairing:
        return Pairing(self._tables(self.sample.moments[0]))

    def _tables(self, cells: Array) -> Array:
        return cells.reshape(*cells.shape[:-1], *self.sample.groups.shape)

    def _terms(self, influence: Influence) -> Array:
        """(regressor, unit, date): their sum is the error."""
        return self._tables(np.einsum("pkc,pc->kc", influence.rows, influence.scores))

    def _effect_errors(self, influence: Influence) -> Array:
        """A unit's hits are correlated where outcomes overlap, but never count as steadier than independent ones."""
        rows = self._tables(influence.effect_rows)
        scores = self._tables(influence.scores[0])
        independent = _squares(rows) * _squares(scores).sum() / len(self.sample.x)
        return np.sqrt(np.maximum(independent, long_run_variance((rows * scores).T, self.sample.horizon)))

    @property
    def _shock(self) -> slice:
        return slice(-self.shock_columns, None)

    def _errors(
        self, influence: Influence, shock_root: Array, covariance: Array, by_date: Array, unequal: Array
    ) -> CellErrors:
        return CellErrors(
            root=shock_root.T,
            unequal_root=unequal[self._shock].T,
            covariance=covariance,
            by_date=by_date[-1],
            effect_errors=self._effect_errors(influence),
            inverse_hessian=influence.inverse_hessian[self._shock, self._shock],
        )

    def _unit_sums(self, terms: Array) -> UnitSums:
        """Over all regressors. The intercept has none, and nor has a single unit."""
        regressors, units, _ = terms.shape
        if units == 1:
            return UnitSums(np.zeros((regressors, 1)), np.zeros((regressors, regressors)))
        return between_units(terms[1:], self.sample.unit_shares).mapped(np.eye(regressors)[:, 1:])

    def _paired(self, rows: Array, scores: Array) -> Array:
        """A root (regressor, component)."""
        filtered = with_persistence(self._tables(scores), self.persistence) * self._pairing.present
        return self._pairing.root(self._tables(rows), filtered)

    def _of_shock(self, paired: Array, by_date: Array, unequal: Array) -> Array:
        """A root (shock column, component), from arrays that end in the shock's columns."""
        own = paired[self._shock]
        variances = with_clear_excess(_squares(own), _squares(by_date[self._shock]))
        return np.hstack([_with_variances(own, variances), unequal[self._shock]])

    def _of_all(self, paired: Array, by_date: Array, unit_sums: UnitSums) -> Array:
        """The covariance. Controls are no innovations, so their sums by date are serially correlated too.

        Excesses are judged in uncorrelated combinations. Were each coefficient's variance raised by its own, the errors
        of nearly collinear regressors would no longer cancel in a forecast.
        """
        of_pairs = covariance_of(paired.T)
        to_white, from_white = whitening(of_pairs)
        of_pairs = to_white @ of_pairs @ to_white.T
        of_dates = covariance_of(bartlett_root((to_white @ by_date).T, self.sample.horizon))
        variances = with_clear_excess(np.diag(of_pairs), np.diag(of_dates))
        both = of_pairs + of_dates
        factors = np.sqrt(variances / np.maximum(np.diag(both), 1e-300))
        unequal = unit_sums.mapped(to_white).excess_root()
        return from_white @ (both * np.outer(factors, factors) + covariance_of(unequal.T)) @ from_white.T

    def robust(self, influence: Influence) -> CellErrors:
        """The default: paired dates, a clear excess of the variance clustered by date, and unequal slopes."""
        terms = self._terms(influence)
        by_date = terms.sum(axis=1)
        paired = self._paired(influence.rows, influence.scores)
        unit_sums = self._unit_sums(terms)
        unequal = unit_sums.excess_root()
        shock_root = self._of_shock(paired, by_date, unequal)
        return self._errors(influence, shock_root, self._of_all(paired, by_date, unit_sums), by_date, unequal)

    def shock_root(self, influence: Influence) -> Array:
        """The ``root`` of `robust` alone, which takes far less time."""
        terms = self._terms(influence)
        paired = self._paired(influence.rows[:, self._shock], influence.scores)
        return self._of_shock(paired, terms.sum(axis=1), self._unit_sums(terms).excess_root()).T

    def textbook(self, influence: Influence, bandwidth: int | None, common_bandwidth: int, tau: float) -> CellErrors:
        """Driscoll and Kraay's (1998), or without a ``bandwidth`` that of independent rows.

        Correlations between the cells take the ``common_bandwidth``, which keeps them positive definite.
        """
        by_date = self._terms(influence).sum(axis=1)
        if bandwidth is None:
            of_all = influence.rows.sum(axis=0) * np.sqrt(tau * (1 - tau))
        else:
            of_all = bartlett_root(by_date.T, bandwidth).T
        root = _with_variances(bartlett_root(by_date.T, common_bandwidth).T, _squares(of_all))
        no_unequal_slopes = np.zeros((len(root), 0))
        return self._errors(influence, root[self._shock], covariance_of(of_all.T), by_date, no_unequal_slopes)
