"""A panel's regressors. They are those of one series, built on the units stacked with gaps between them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesqlp.data.design import Design, plain_design, product_name
from bayesqlp.data.projection import Projection, Term
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.projections import build_projections, projection_terms
from bayesqlp.estimators.common.state import Split, State, high_weight
from bayesqlp.estimators.common.state_design import state_design
from bayesqlp.estimators.panel.layout import Layout


def shock_products(shock: str, characteristics: Sequence[str]) -> list[Term]:
    """With the characteristics, and theirs with any state."""
    names = [product_name(shock, name) for name in characteristics]
    return [Term(name) for name in (*names, *(product_name(name, "state") for name in names))]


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


def _with_interacted_instruments(design: Design, layout: Layout, factors: Sequence[pd.Series]) -> Design:
    """Whatever multiplies the shock multiplies its instruments too."""
    first = design.projections[0]
    centred = layout.one_way.within(first, first.z)
    products = [centred * (factor / factor.std()).to_numpy()[first.rows, None] for factor in factors]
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
        projections = build_projections(series, impulse, projection_terms(impulse, lags))
        design = plain_design(series, [layout.rescaled(projection, series) for projection in projections])
    else:
        design = state_design(series, impulse, lags, state, layout)
    if not impulse.instruments:
        return design
    units, _ = layout.stacking.locate(series.index.to_numpy())
    factors = [series[name].groupby(units).transform("first") for name in characteristics]
    if isinstance(state, State):
        factors.append(high_weight(state, series))
    return _with_interacted_instruments(design, layout, [factor - factor.mean() for factor in factors])
