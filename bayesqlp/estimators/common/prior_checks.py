"""Draws from a model's prior alone, and what is shown of them."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesqlp._types import Array, Panels
from bayesqlp.bayes import compat
from bayesqlp.bayes.pilot import pilot_settings
from bayesqlp.bayes.settings import Settings
from bayesqlp.errors import SpecificationError, warn
from bayesqlp.plots.wording import Series
from bayesqlp.results.base import Result
from bayesqlp.results.captions import response_wording
from bayesqlp.results.frames import Axes, tidy
from bayesqlp.results.states import figure_rows
from bayesqlp.results.stored import Stored

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure

PRIOR_DRAWS = 1000
SENSITIVITY = 16  # the factor by which prior_sensitivity() changes a penalty by default


class ImproperPriorError(SpecificationError):
    def __init__(self, reason: str = "A flat prior is improper") -> None:
        super().__init__(f"{reason}, so there is nothing to draw from.")
        self.reason = reason


def prior_settings(draws: int, seed: int) -> Settings:
    """For two chains of a posterior whose likelihood has been made too wide to matter."""
    return replace(pilot_settings(2 * math.ceil(draws / 2), thin=5), tune=300, seed=seed)


def labelled_draws(name: str, draws: Array, axes: Axes) -> xr.DataArray:
    """Of ``draws`` (draw, *axes)."""
    labels = {"draw": np.arange(len(draws)), **{axis: list(values) for axis, values in axes.items()}}
    return xr.DataArray(draws, labels, list(labels), name=name)


def drawn_from_graph(graph: "pm.Model", name: str, draws: int, seed: int) -> xr.DataArray:
    """The variable ``name``, or all its states if it has any."""
    pymc = compat.pymc()
    variable = graph.named_vars.get(f"{name}_by_state", graph[name])
    if any(isinstance(each.owner.op, pymc.Flat.rv_type) for each in compat.random_ancestors(graph, variable)):
        raise ImproperPriorError
    if f"{name}_prior" in graph.named_vars:
        warn("These draws from the prior leave out the sign restrictions, which only the posterior keeps.")
    axes = {axis: graph.coords[axis] for axis in graph.named_vars_to_dims[variable.name]}
    return labelled_draws(name, pymc.draw(variable, draws, random_seed=seed, mode="FAST_COMPILE"), axes)


def with_prior_group(stored: Stored, draws: xr.DataArray) -> Stored:
    """A posterior with ArviZ's group ``prior``, over the same labels as its own draws."""
    posterior = stored.groups["posterior"]
    labels = {axis: posterior[axis] for axis in draws.dims if axis != "draw"}
    prior = draws.sel(labels).expand_dims(chain=[0]).to_dataset()
    return stored._replace(groups={**stored.groups, "prior": prior})


def typical_size(estimate: Result, reported: str) -> float:
    """The root mean square of its responses or slopes, to two digits."""
    arrays = estimate.stored.arrays
    values = arrays["irf"] if reported == "irf" else arrays["slopes"].sel(kind="wald")
    return float(f"{np.sqrt(np.mean(values.to_numpy() ** 2)):.2g}")


def prior_frame(draws: xr.DataArray) -> pd.DataFrame:
    return tidy({str(axis): draws[axis].to_numpy() for axis in draws.dims}, **{str(draws.name): draws.to_numpy()})


def plot_prior_responses(draws: xr.DataArray, estimate: Result, level: float, ax: Panels) -> "Figure":
    from bayesqlp.plots.checks import plot_prior

    stored = estimate.stored
    known = stored.arrays["irf"]
    paths = draws.reindex(horizon=known["horizon"]).fillna(known).transpose(*draws.dims).to_numpy()
    frame = prior_frame(known.rename("estimate"))
    return plot_prior(
        paths.reshape(len(paths), -1, *paths.shape[-2:]), figure_rows(frame), level, response_wording(stored), ax
    )


def prior_and_estimate(draws: xr.DataArray, estimate: pd.DataFrame, level: float) -> list[Series]:
    """For figures of coefficients over quantiles. The ``draws`` run over the rows of ``estimate``, in their order."""
    flat = draws.to_numpy().reshape(len(draws), -1)
    lower, median, upper = np.quantile(flat, [0.5 - level / 2, 0.5, 0.5 + level / 2], axis=0)
    prior = estimate.assign(estimate=median, lower=lower, upper=upper)
    line = estimate.drop(columns=["lower", "upper"])
    return [Series(prior, "Prior median", f"{100 * level:g}% prior band"), Series(line, "Frequentist estimate", "")]
