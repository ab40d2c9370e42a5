"""What a `PanelQLP` has to solve: a design for each lag length, whose rows know their unit and their date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.bayes.priors import has_horseshoe
from bayesqlp.data.design import Design, product_name
from bayesqlp.data.panel import Stacking, UnitMoments, characteristic, unit_moments, units_of
from bayesqlp.data.projection import Projection
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.common.factors import with_factors, with_sign_warnings
from bayesqlp.estimators.common.impulse import Impulse, check_ordering, with_dummies
from bayesqlp.estimators.common.inputs import Inputs, with_columns, with_warnings
from bayesqlp.estimators.common.many_controls import ManyControls, all_controls, check_horseshoe_options, many_controls
from bayesqlp.estimators.common.regression_options import RegressionOptions, check_options
from bayesqlp.estimators.common.state import State
from bayesqlp.estimators.panel import identification, limits
from bayesqlp.estimators.panel.design import interacted, panel_design, shock_products
from bayesqlp.estimators.panel.layout import Layout
from bayesqlp.solvers.effects import Groups


@dataclass(frozen=True)
class PanelOptions:
    two_way: bool
    partial_pooling: bool
    standardised: Sequence[str]
    interactions: Sequence[str]

    @property
    def units_differ(self) -> bool:
        """In their responses."""
        return self.partial_pooling or bool(self.interactions)


@dataclass(frozen=True)
class PanelProblem:
    inputs: Inputs  # its frame has a row for every unit and period
    as_given: Inputs  # the same before any column was standardised
    impulse: Impulse
    options: RegressionOptions
    panel: PanelOptions
    layout: Layout
    designs: Mapping[int, Design]  # by lag length, on the stacked series
    many_controls: ManyControls | None = None  # under the horseshoe prior; the rest is then about the selected ones

    @property
    def units(self) -> pd.Index:
        return units_of(self.inputs.frame)

    @property
    def characteristics(self) -> Array:
        """(unit, interaction), less their means over the units."""
        values = [characteristic(self.inputs.frame, name).to_numpy() for name in self.panel.interactions]
        return np.reshape([own - own.mean() for own in values], (-1, len(self.units))).T

    def groups(self, projection: Projection) -> Groups:
        return self.layout.groups(projection)


def _check_combinations(impulse: Impulse, options: RegressionOptions, panel: PanelOptions) -> None:
    if panel.two_way and "cv" in options.criteria:
        raise SpecificationError("With effects='two_way', 'cv' has no effects for the dates it leaves out. Use 'bic'.")
    if panel.partial_pooling and impulse.weights is not None:
        raise SpecificationError("pooling='partial' takes no weights: the units lie around their unweighted mean.")
    if not impulse.instruments:
        return
    if panel.partial_pooling:
        raise SpecificationError(
            "pooling='partial' takes no instrument: units' responses could not be told from their first stages."
        )
    if isinstance(options.state, str):
        raise SpecificationError("The sign of an instrumented shock is not exogenous, so it cannot be the state.")
    if options.state is not None and panel.interactions:
        raise SpecificationError("An instrument goes with a state or with interactions, but not with both.")


def _against_horseshoe(impulse: Impulse, panel: PanelOptions) -> dict[str, bool]:
    return {
        "effects='two_way'": panel.two_way,
        "pooling='partial'": panel.partial_pooling,
        "interactions": bool(panel.interactions),
        "an instrument": bool(impulse.instruments),
        "weights": impulse.weights is not None,
    }


def _many_controls(series: pd.DataFrame, layout: Layout, inputs: Inputs, impulse: Impulse, lags: int) -> ManyControls:
    projections = [layout.rescaled(projection, series) for projection in all_controls(series, impulse, lags)]
    return many_controls(series, impulse, projections, layout.groups(projections[0]), inputs.priors["controls"])


def _moments(inputs: Inputs, columns: Sequence[str], signed: str | None) -> dict[str, UnitMoments]:
    """A column whose sign is the state keeps its zero."""
    made = [*inputs.preparation.categories, *inputs.preparation.factor_groups]
    numeric = [name for name in inputs.frame if name not in made]
    for name in columns:
        _options.choice("column to standardise", name, numeric)
    return {name: unit_moments(inputs.frame[name], centred=name != signed) for name in columns}


def _standardised(inputs: Inputs, moments: Mapping[str, UnitMoments]) -> Inputs:
    standardised = with_columns(inputs, {name: own.standardised(inputs.frame[name]) for name, own in moments.items()})
    units = {**inputs.units, **dict.fromkeys(moments, "standard deviations")}
    return replace(standardised, units=units, preparation=replace(inputs.preparation, moments=moments))


def _with_products(inputs: Inputs, impulse: Impulse, interactions: Sequence[str]) -> Inputs:
    """Of each characteristic, less its mean over the units, with every series whose slopes depend on it."""
    frame = inputs.frame
    products: dict[str, pd.Series] = {}
    for name in interactions:
        if name in impulse.columns:
            raise SpecificationError(f"The characteristic {name!r} cannot be a variable or a control as well.")
        values = characteristic(frame, name)
        centred = (values - values.mean()).reindex(frame.index, level=0)
        products |= {product_name(series, name): centred * frame[series] for series in interacted(impulse)}
    for name in products:
        if name in frame:
            raise DataError(f"The column name {name!r} is reserved for an interaction. Rename it.")
    return with_columns(inputs, products)


def _layout(inputs: Inputs, impulse: Impulse, options: RegressionOptions, panel: PanelOptions) -> Layout:
    lags = [options.lags[-1], impulse.instrument_lags or 0, *(term.lag for term in impulse.exogenous)]
    lags += [impulse.outcome_of(name).year for name in impulse.responses]
    if isinstance(options.state, State):
        lags.append(options.state.lag)
    stacking = Stacking(inputs.frame.index, max(1, impulse.horizon, *lags))
    return Layout(stacking, panel.two_way, shock_products(impulse.shock, panel.interactions))


def pose(inputs: Inputs, impulse: Impulse, options: RegressionOptions, panel: PanelOptions) -> PanelProblem:
    check_options(options, inputs.priors, impulse.horizon)
    check_ordering(impulse)
    _check_combinations(impulse, options, panel)
    if has_horseshoe(inputs.priors):
        check_horseshoe_options(options, inputs.priors, _against_horseshoe(impulse, panel))
    impulse = impulse.on_calendar_of(inputs)
    inputs = with_dummies(with_factors(inputs, impulse.factors), impulse)
    inputs = identification.without_short_units(inputs, impulse, options)
    identification.check_size(inputs, impulse, panel.two_way, panel.partial_pooling)
    as_given = inputs
    moments = _moments(inputs, panel.standardised, impulse.shock if options.state == "own_sign" else None)
    # Counting the rows needed the factors. Now they are made anew, from the units and the columns that are fitted.
    inputs = with_factors(_standardised(inputs, moments), impulse.factors)
    inputs = with_sign_warnings(inputs, impulse.factors, impulse.ordering)
    inputs = _with_products(inputs, impulse, panel.interactions)

    layout = _layout(inputs, impulse, options, panel)
    series = layout.stacking.stacked(inputs.frame)
    many = _many_controls(series, layout, inputs, impulse, options.lags[-1]) if has_horseshoe(inputs.priors) else None
    impulse = impulse if many is None else many.narrowed()
    designs = {}
    for lags in reversed(options.lags):
        design = panel_design(series, layout, impulse, lags, options.state, panel.interactions)
        designs[lags] = design if many is None else many.on_its_rows(design)
    longest = designs[options.lags[-1]]
    identification.check_variation(longest, layout, list(impulse.instruments))
    warnings = limits.of_design(inputs, impulse, options.state, longest, layout)
    return PanelProblem(with_warnings(inputs, warnings), as_given, impulse, options, panel, layout, designs, many)
