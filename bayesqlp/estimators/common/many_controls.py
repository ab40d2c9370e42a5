"""Posing a model under the horseshoe prior, whose controls may outnumber its rows.

It has two designs. The posterior takes all the controls. The estimate takes the few that double selection keeps, and
its residuals also set the scale of the posterior's likelihood.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.bayes.priors import Prior
from bayesqlp.data.design import Design, plain_design
from bayesqlp.data.projection import Projection, check_has_rows, unchecked_projection
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.common.double_selection import selected_controls
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.projections import projection_terms
from bayesqlp.estimators.common.regression_options import RegressionOptions
from bayesqlp.solvers.effects import Absorber, Groups

FEWEST_REGRESSORS = 10  # that the rows must have room for
_CONSTANT = 1e-7  # the standardised deviation below which a regressor has none


@dataclass(frozen=True)
class ManyControls:
    """The posterior's side of the problem."""

    impulse: Impulse  # with all its controls
    design: Design
    groups: Groups  # of its rows; one series is a single unit
    within: Array  # (row, regressor): what the intercepts leave of the regressors
    nonzero: float  # how many controls are expected to matter
    slab: float

    def narrowed(self) -> Impulse:
        """The estimate's."""
        return replace(self.impulse, selected=selected_controls(self.design.projections, self.groups))

    def on_its_rows(self, design: Design) -> Design:
        """The estimate's ``design``, whose fewer controls may have fewer gaps."""
        rows = self.design.projections[0].rows
        return plain_design(design.frame, [projection.restricted(rows) for projection in design.projections])

    def other_priors(self) -> dict[str, dict[str, Prior]]:
        """For ``prior_sensitivity()``: a quarter and four times as many nonzero controls, as far as there are."""
        most = (self.design.projections[0].regressors - 2) / 2
        counts = [count for count in (self.nonzero / 4, min(4 * self.nonzero, most)) if count != self.nonzero]
        return {f"{each:g} nonzero": {"controls": Prior("Horseshoe", nonzero=each, slab=self.slab)} for each in counts}

    def selection_sentence(self) -> str:
        controls = self.design.projections[0].regressors - 2
        return (
            f"The controls are those of all {controls} that double selection keeps (Belloni, Chernozhukov and Hansen "
            "2014); the horseshoe belongs to sample(). The bands take that choice as given."
        )


def check_horseshoe_options(
    options: RegressionOptions, priors: Mapping[str, object], others: Mapping[str, bool]
) -> None:
    """``others`` are an estimator's own options that it rules out, with whether each is given."""
    unsuitable = {
        "smooth": options.smooth is not None,
        "a state": options.state is not None,
        "a criterion for lags; give the longest, and let it shrink them": options.lag_criterion is not None,
        "scale='common'": options.common_scale,
        "other priors; add them to to_pymc()": len(priors) > 1,
        **others,
    }
    for what, given in unsuitable.items():
        if given:
            raise SpecificationError(f"The horseshoe prior does not go with {what}.")


def all_controls(frame: pd.DataFrame, impulse: Impulse, lags: int) -> list[Projection]:
    """Each response's regressions, whose coefficients only the prior may identify."""
    terms = projection_terms(impulse, lags)
    if len(terms) < 2:
        raise SpecificationError("The horseshoe prior needs controls or lags to shrink.")
    projections = [
        unchecked_projection(frame, name, terms, impulse.outcome_of(name), impulse.horizon)
        for name in impulse.responses
    ]
    for projection in projections:
        check_has_rows(projection, frame, impulse.horizon, min(FEWEST_REGRESSORS, projection.regressors))
    return projections


def one_series(projection: Projection) -> Groups:
    return Groups(np.zeros(len(projection.rows), np.int64), projection.times, (1, int(projection.times[-1]) + 1))


def many_controls(
    frame: pd.DataFrame, impulse: Impulse, projections: Sequence[Projection], groups: Groups, prior: object
) -> ManyControls:
    first = projections[0]
    within = Absorber(groups, np.ones(len(first.x))).within(first.x)
    constant = [
        repr(name) for name, size in zip(first.names[1:], within.std(axis=0)[1:], strict=True) if size < _CONSTANT
    ]
    if constant:
        where = "within each unit" if groups.shape[0] > 1 else "on the rows in use"
        raise DataError(f"These regressors are constant {where}: {_options.abridged(constant, 6)}. Remove them.")
    parameters = prior.parameters if isinstance(prior, Prior) else {}
    nonzero, slab = (_options.number(f"The horseshoe's {name}", parameters[name]) for name in ("nonzero", "slab"))
    controls = first.regressors - 2
    return ManyControls(impulse, plain_design(frame, projections), groups, within, min(nonzero, controls / 2), slab)
