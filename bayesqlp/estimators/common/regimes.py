"""One result from those of two states that were fitted on their own rows, and the questions that it answers.

A shock is an innovation, so the two estimates are uncorrelated even where their outcomes overlap.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Concatenate, ParamSpec, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesqlp import _options
from bayesqlp._types import Json, Numbers, Panels
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common import state_views
from bayesqlp.results.frames import stacked
from bayesqlp.results.responses import Responses, by_response
from bayesqlp.results.states import DIFFERENCE, REGIMES, by_state, for_each_state, joined_states, selected_state
from bayesqlp.results.stored import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = ParamSpec("P")
ResultT = TypeVar("ResultT", bound=Responses)
_SUBTRACTED = (
    "irf", "center", "root", "bootstrap", "joint_bootstrap", "mean_irf", "coefficient", "coefficient_center",
    "coefficient_draws",
)  # fmt: skip
_ERRORS = ("mean_error", "coefficient_error")


def _with_nodes(arrays: xr.Dataset, nodes: int) -> xr.Dataset:
    """Padded with NaN to that many trial values of the Wald test, if it has any."""
    return arrays.pad(node=(0, nodes - arrays.sizes["node"])) if nodes else arrays


def _with_own_components(low: xr.Dataset, high: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Roots of a covariance in which no component moves both states."""
    if "root" not in low:
        return low, high
    of_low = low["root"].pad(component=(0, high.sizes["component"]), constant_values=0.0)
    of_high = high["root"].pad(component=(low.sizes["component"], 0), constant_values=0.0)
    return low.drop_vars("root").assign(root=of_low), high.drop_vars("root").assign(root=of_high)


def _with_joint_draws(arrays: xr.Dataset) -> xr.Dataset:
    """One state's bootstrap may be joint over the responses already, and the other's not."""
    if "bootstrap" not in arrays or "joint" not in arrays:
        return arrays
    return arrays.drop_vars("joint").assign(joint_bootstrap=arrays["bootstrap"])


def _difference(low: xr.Dataset, high: xr.Dataset) -> xr.Dataset:
    """Whatever is no difference, such as the penalty, stays the high state's and is not shown for it."""
    arrays = high.assign({name: high[name] - low[name] for name in _SUBTRACTED if name in high})
    arrays = arrays.assign({name: np.hypot(high[name], low[name]) for name in _ERRORS})
    worst = {"r_hat": np.maximum, "ess_bulk": np.minimum, "ess_tail": np.minimum}
    return arrays.assign({name: of_two(high[name], low[name]) for name, of_two in worst.items() if name in high})


def joined_regimes(low: Stored, high: Stored, specification: Mapping[str, Json], seed: int) -> Stored:
    """``specification`` and ``seed`` are those of the model with both states."""
    nodes = max(part.arrays.sizes.get("node", 0) for part in (low, high))
    padded = [_with_joint_draws(_with_nodes(part.arrays, nodes)) for part in (low, high)]
    of_low, of_high = _with_own_components(*padded)
    differences = dict(high.groups)
    if differences:
        differences["posterior"] = high.groups["posterior"] - low.groups["posterior"]
    shared = [line for line in high.record.description if line in low.record.description]
    if "node" in high.arrays.dims and "root" in high.arrays:
        shared.append("Its band is a normal approximation, which needs a strong instrument in both states.")
    both_warn = [line for line in high.record.warnings if line in low.record.warnings]
    parts = {
        REGIMES[0]: Stored(low.record, of_low, low.data, low.groups),
        REGIMES[1]: Stored(high.record, of_high, high.data, high.groups),
        DIFFERENCE: Stored(
            replace(high.record, description=shared, warnings=both_warn),
            _difference(of_low, of_high),
            high.data,
            differences,
        ),
    }
    record, arrays, data, groups = joined_states(parts)
    options = record.options | ({"seed": seed} if "seed" in record.options else {})
    return Stored(replace(record, specification=dict(specification), options=options), arrays, data, groups)


def one_regime(stored: Stored, what: str) -> Stored:
    """``stored`` itself, if it is that of a model with no state or of one state's."""
    if stored.states or selected_state(stored) == DIFFERENCE:
        raise SpecificationError(f"{what} belongs to one state. Ask select('low') or select('high') for it.")
    return stored


def for_each_regime(
    question: Callable[Concatenate[ResultT, P], pd.DataFrame],
) -> Callable[Concatenate[ResultT, P], pd.DataFrame]:
    """Decorate a method that has an answer in each state, under a column ``state``, but none for their difference."""

    @wraps(question)
    def asked(self: ResultT, /, *arguments: P.args, **options: P.kwargs) -> pd.DataFrame:
        if not self.stored.states:
            one_regime(self.stored, f"{question.__name__}()")
            return question(self, *arguments, **options)
        results = by_state(self)
        return stacked({state: question(results[state], *arguments, **options) for state in REGIMES}, "state")

    return asked


def select(self: ResultT, state: str) -> ResultT:
    """The result in one of the `states` alone."""
    return type(self)(*state_views.shown_alone(state_views.part(self.stored, state)))


def states(self: Responses) -> list[str]:
    """``low``, ``high`` and ``difference``, the second less the first."""
    return state_views.names(self.stored)


@_options.spell_checked
@for_each_state
def coefficients(self: Responses, level: float = 0.9, *, quantiles: Numbers | None = None) -> pd.DataFrame:
    """Every regressor's coefficient, in the data's units and so for a unit shock; the shock's interval is `irf`'s."""
    return Responses.coefficients(self, level, quantiles=quantiles)


@_options.spell_checked
@for_each_regime
def hit_rates(self: Responses, level: float = 0.9) -> pd.DataFrame:
    """How often the outcome fell below its fitted quantile, and the range expected of a correct model."""
    return Responses.hit_rates(self, level)


@for_each_regime
def criterion(self: Responses) -> pd.DataFrame:
    """The selection criterion's ``value`` for every candidate that was tried, and which one was ``selected``."""
    return Responses.criterion(self)


def selected_smoothing(self: Responses, name: str) -> float | dict[str, float] | None:
    """Each state selects its own penalty and order."""
    if name in self.stored.arrays:
        one_regime(self.stored, name)
    return by_response(self.stored, name)


@_options.spell_checked
def plot_hit_rates(self: Responses, level: float = 0.9, *, ax: Panels = None) -> "Figure":
    """Draw `hit_rates` as distances from tau in standard errors."""
    one_regime(self.stored, "plot_hit_rates()")
    return Responses.plot_hit_rates(self, level, ax=ax)


@_options.spell_checked
def plot_criterion(self: Responses, *, ax: Panels = None) -> "Figure":
    """Draw the selection criterion against the penalty."""
    one_regime(self.stored, "plot_criterion()")
    return Responses.plot_criterion(self, ax=ax)
