"""Where the rows of a panel's stacked series lie, and what its effects leave of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.data.design import Design, change_of_basis
from bayesqlp.data.panel import Stacking
from bayesqlp.data.projection import Projection, Term
from bayesqlp.estimators.common.state_design import Intercepts
from bayesqlp.solvers.effects import Absorber, Groups

ABSORBED = 1e-7  # the share of a regressor's size that the effects leave, below which it has no variation of its own


@dataclass(frozen=True)
class Layout(Intercepts):
    """A panel's intercepts are its effects. No result depends on the origin that a series has in a unit."""

    stacking: Stacking
    two_way: bool
    shock_products: Sequence[Term]  # the regressors besides the last that the shock is a factor of

    @property
    def one_way(self) -> "Layout":
        return replace(self, two_way=False)

    def groups(self, projection: Projection) -> Groups:
        return Groups(*self.stacking.locate(projection.rows), self.stacking.shape, self.two_way)

    def absorber(self, projection: Projection) -> Absorber:
        return Absorber(self.groups(projection), np.ones(len(projection.rows)))

    def within(self, projection: Projection, values: Array) -> Array:
        """What least squares on the effects leaves of ``values`` (row, ...)."""
        return self.absorber(projection).within(values)

    def level(self, series: pd.Series) -> pd.Series:
        units, _ = self.stacking.locate(series.index.to_numpy())
        return series.groupby(units).transform("mean") - series.mean()

    def _spread(self, series: pd.Series) -> float:
        """The mean absolute deviation from each unit's own mean."""
        return float((series - self.level(series) - series.mean()).abs().mean())

    def rescaled(self, projection: Projection, frame: pd.DataFrame) -> Projection:
        by_column = {name: self._spread(frame[name]) for name in {term.column for term in projection.terms}}
        spreads = np.array([1.0, *(by_column[term.column] for term in projection.terms)])
        # A regressor that the effects absorb stays as it is, until it is refused by name.
        scales = np.where(spreads > ABSORBED * projection.scales, spreads, projection.scales)
        factors = projection.scales / scales
        impact = None if projection.impact is None else projection.impact / factors
        return replace(projection, x=projection.x * factors, scales=scales, impact=impact)

    def change_of_basis(self, fitted: Projection, shown: Projection) -> Array:
        """The intercept is the average unit's. What the map leaves over belongs to the effects."""
        matrix = np.eye(fitted.regressors)
        matrix[1:, 1:] = change_of_basis(self.within(fitted, fitted.x[:, 1:]), self.within(shown, shown.x[:, 1:]))
        groups = self.groups(fitted)
        row_shares = 1 / (groups.shape[0] * groups.unit_counts[groups.units])
        matrix[0, 1:] = row_shares @ (fitted.x[:, 1:] - shown.x[:, 1:] @ matrix[1:, 1:])
        return matrix

    def controls(self, projection: Projection, shock_columns: int) -> Array:
        """(row, control): what the effects leave of the regressors that do not move with the shock."""
        terms = projection.terms[:-shock_columns]
        places = [place for place, term in enumerate(terms, 1) if term not in self.shock_products]
        return self.within(projection, projection.x)[:, places]

    def innovation(self, plain: Projection, shock_columns: int = 1) -> Array:
        """As `Projection.innovation`, with the effects among the controls. The shock is the last regressor."""
        return unexplained(self.within(plain, plain.x[:, -1]), self.controls(plain, shock_columns))

    def exogenous_shock(self, design: Design) -> Array:
        """The part of the innovation that any instruments predict, in units of the fit's last regressor."""
        fitted = design.projections[0]
        shown = design.combinations[0].projections[0]
        innovation = self.innovation(shown, fitted.shock_columns) * shown.scales[-1] / fitted.scales[-1]
        if not fitted.z.size:
            return innovation
        exogenous = np.hstack([self.controls(shown, fitted.shock_columns), self.within(fitted, fitted.z)])
        return innovation - unexplained(innovation, exogenous)
