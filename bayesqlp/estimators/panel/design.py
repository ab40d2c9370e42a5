"""A panel's regressors. They are those of one series, built on the units stacked with gaps between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.data.design import Design, plain_design
from bayesqlp.data.panel import Stacking
from bayesqlp.data.projection import Projection, Term
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.projections import build_projections, projection_terms
from bayesqlp.estimators.common.state import Split, State, high_weight
from bayesqlp.estimators.common.state_design import state_design
from bayesqlp.solvers.effects import Absorber, Groups


@dataclass(frozen=True)
class Layout:
    """How the rows of a projection on the stacked series lie in the panel."""

    stacking: Stacking
    two_way: bool

    def groups(self, projection: Projection) -> Groups:
        return Groups(*self.stacking.locate(projection.rows), self.stacking.shape, self.two_way)

    def within(self, projection: Projection, values: Array) -> Array:
        """What least squares on the effects leaves of ``values`` (row, ...)."""
        return Absorber(self.groups(projection), np.ones(len(values))).within(values)

    def innovation(self, projection: Projection) -> Array:
        """As `Projection.innovation`, with the effects among the controls."""
        columns = projection.shock_columns
        controls, parts = np.split(self.within(projection, projection.x[:, 1:]), [-columns], axis=1)
        return unexplained(parts @ (projection.scales[-columns:] / projection.scales[-1]), controls)

    def exogenous_shock(self, projection: Projection) -> Array:
        """The part of that innovation which the instruments predict; all of it if there are none."""
        innovation = self.innovation(projection)
        if not projection.z.size:
            return innovation
        exogenous = np.hstack([projection.x[:, 1 : -projection.shock_columns], projection.z])
        return innovation - unexplained(innovation, self.within(projection, exogenous))


def product_name(series: str, characteristic: str) -> str:
    return f"{series} * {characteristic}"


def interacted(impulse: Impulse) -> list[str]:
    """The series whose slopes depend on the units' characteristics.

    If the shock's alone did, its product would stand in for those of its lags, and be no response to an innovation.
    """
    return list(dict.fromkeys([*impulse.ordering, *impulse.instruments]))


def with_interactions(impulse: Impulse, lags: int, characteristics: Sequence[str]) -> Impulse:
    """The products are further controls, at the lags that their series have."""
    products: dict[str, list[int]] = {}
    for name in characteristics:
        for term in projection_terms(impulse, lags):
            if term.column in interacted(impulse):
                products.setdefault(product_name(term.column, name), []).append(term.lag)
    return replace(impulse, controls={**impulse.controls, **products})


def endogenous(projection: Projection, shock: str, characteristics: Sequence[str]) -> list[int]:
    """The regressors that an instrumented shock is part of."""
    products = [1 + projection.terms.index(Term(product_name(shock, name))) for name in characteristics]
    return [*products, *projection.shock_regressors]


def _with_interacted_instruments(design: Design, factors: Sequence[pd.Series]) -> Design:
    """Whatever multiplies the shock multiplies its instruments too."""
    first = design.projections[0]
    products = [first.z * (factor / factor.std()).to_numpy()[first.rows, None] for factor in factors]
    z = np.hstack([first.z, *products])
    return replace(design, projections=[replace(projection, z=z) for projection in design.projections])


def panel_design(
    series: pd.DataFrame,
    layout: Layout,
    impulse: Impulse,
    lags: int,
    state: Split | None,
    characteristics: Sequence[str],
) -> Design:
    impulse = with_interactions(impulse, lags, characteristics)
    if state is None:
        design = plain_design(series, build_projections(series, impulse, projection_terms(impulse, lags)))
    else:
        design = state_design(series, impulse, lags, state, layout.innovation)
    if not impulse.instruments:
        return design
    units, _ = layout.stacking.locate(series.index.to_numpy())
    factors = [series[name].groupby(units).transform("first") for name in characteristics]
    if isinstance(state, State):
        factors.append(high_weight(state, series))
    return _with_interacted_instruments(design, [factor - factor.mean() for factor in factors])
