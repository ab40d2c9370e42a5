"""One fit for several responses: each is a linear combination of the design's coefficients.

A state, say, splits the shock into two columns. Both are fitted, smoothed and sampled together, and the response in
either state and their difference are three combinations of that one fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqlp._types import Array
from bayesqlp.data.projection import NaturalMap, Projection, Term, standardised_regressors


@dataclass(frozen=True)
class Combination:
    """One reported response, with the table of coefficients that goes with it.

    ``projections`` are never fitted. They are the design's regressions, written in the regressors that users see,
    whose last coefficient is this response. So they give it its terms and its units.
    """

    name: str  # empty if it is the design's only one
    frame: pd.DataFrame  # the columns that those regressors are made of
    projections: Sequence[Projection]  # one for each response variable
    matrix: Array  # (regressor, regressor): their standardised coefficients are ``matrix @ fitted``
    weights: Array  # (shock column): the end of the matrix's last row, and the rest of that is zero

    def coefficients(self, fitted: Array) -> Array:
        """From the fit's standardised coefficients (..., regressor)."""
        return fitted @ self.matrix.T

    def path(self, shock: Array) -> Array:
        """The standardised response (..., horizon), from the shock's coefficients (..., shock column, horizon)."""
        return np.einsum("k,...kh->...h", self.weights, shock)

    def to_natural(self, response: int) -> Array:
        """The linear part of the map from the fit's standardised coefficients to these, in the data's units."""
        return self.projections[response].natural_map().matrix @ self.matrix


@dataclass(frozen=True)
class Design:
    """The regressions that are fitted, and the combinations of their coefficients that are reported."""

    frame: pd.DataFrame  # the columns that the regressors are made of
    projections: Sequence[Projection]  # one for each response variable; they share their regressors
    combinations: Sequence[Combination]
    regimes: Sequence[Combination] = ()  # if any, the first as many regressors make up their intercepts

    def prior_units(self, response: int, shock_size: float) -> NaturalMap:
        """From standardised coefficients to what users set priors on: intercepts, controls' slopes and responses.

        The first two are each regime's own or, without regimes, those that the table of coefficients shows.
        """
        projection = self.projections[response]
        matrix, offset = projection.natural_map()
        if not self.regimes:
            shared = slice(projection.shock_regressors.start)
            matrix[shared] = self.combinations[0].to_natural(response)[shared]
        for number, regime in enumerate(self.regimes):
            matrix[number] = regime.to_natural(response)[0]
            offset[:, number] = offset[:, 0]
        matrix[projection.shock_regressors] *= shock_size
        return NaturalMap(matrix, offset)

    def prior_groups(self) -> dict[str, list[int]]:
        """The regressors that each key of ``priors`` is about."""
        shock = self.projections[0].shock_regressors
        intercepts = len(self.regimes) or 1
        return {
            "intercept": list(range(intercepts)),
            "controls": list(range(intercepts, shock.start)),
            "irf": list(shock),
        }


def product_name(series: str, characteristic: str) -> str:
    """Of the column that holds a series times a characteristic of the units, or times the state."""
    return f"{series} * {characteristic}"


def plain_design(frame: pd.DataFrame, projections: Sequence[Projection]) -> Design:
    """The shock's coefficient is the only response."""
    itself = Combination("", frame, projections, np.eye(projections[0].regressors), np.ones(1))
    return Design(frame, projections, [itself])


def change_of_basis(source: Array, target: Array) -> Array:
    """The map from coefficients on the regressors ``source`` to those on ``target``, which span the same space."""
    return np.linalg.lstsq(target, source, rcond=None)[0]


def in_other_regressors(
    projection: Projection, frame: pd.DataFrame, terms: Sequence[Term], shock_columns: int
) -> Projection:
    """The same regressions, written in ``terms`` of ``frame`` that span the same space."""
    x, centers, scales = standardised_regressors(frame, terms)
    x = x[projection.rows]
    impact = None if projection.impact is None else change_of_basis(projection.x, x) @ projection.impact
    return replace(
        projection, terms=tuple(terms), x=x, impact=impact, centers=centers, scales=scales, shock_columns=shock_columns
    )


def combination_of(
    fitted: Projection, name: str, frame: pd.DataFrame, shown: Sequence[Projection], matrix: Array
) -> Combination:
    """The last coefficient of the ``shown`` regressions, to which the ``matrix`` maps the ``fitted`` ones."""
    matrix[-1, : -fitted.shock_columns] = 0.0  # but for rounding it is already
    return Combination(name, frame, shown, matrix, matrix[-1, -fitted.shock_columns :])
