"""What results with Markov chains store, and the questions that all of them answer."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
import pandas as pd
import xarray as xr

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.run import Statistics, combined_statistics
from bayesqlp.results.base import Result
from bayesqlp.results.frames import Axes, tidy
from bayesqlp.results.states import for_each_state
from bayesqlp.results.stored import Stored

if TYPE_CHECKING:
    import arviz as az

InferenceData: TypeAlias = Union["az.InferenceData", xr.DataTree]
Variable: TypeAlias = tuple[Sequence[str], Array]  # the dimensions after chain and draw, and the draws


def posterior_groups(
    variables: Mapping[str, Variable], axes: Axes, statistics: Sequence[Statistics]
) -> dict[str, xr.Dataset]:
    """ArviZ's groups. ``statistics`` come from independent runs, and are combined."""
    chains, draws = next(iter(variables.values()))[1].shape[:2]
    index = {"chain": np.arange(chains), "draw": np.arange(draws)}
    labels = {name: axes[name] for dimensions, _ in variables.values() for name in dimensions}
    drawn = {name: ((*index, *dimensions), values) for name, (dimensions, values) in variables.items()}
    combined = {name: (tuple(index), values) for name, values in combined_statistics(statistics).items()}
    return {"posterior": xr.Dataset(drawn, index | labels), "sample_stats": xr.Dataset(combined, index)}


def pooled_draws(stored: Stored, name: str) -> Array:
    """A variable's draws (draw, ...) from all chains."""
    draws = stored.groups["posterior"][name].to_numpy()
    return draws.reshape(-1, *draws.shape[2:])


def response_draws(stored: Stored, name: str = "irf") -> Array:
    """(draw, response, tau, horizon), with a known impact put back."""
    sampled = pooled_draws(stored, name)
    draws = np.tile(stored.values("irf"), (len(sampled), 1, 1, 1))
    draws[..., -sampled.shape[-1] :] = sampled
    return draws


def inference_data(self: Result) -> InferenceData:
    """The draws for ArviZ: an ``InferenceData`` with ArviZ 0, a ``DataTree`` with ArviZ 1."""
    return compat.inference_data({name: group.copy(deep=True) for name, group in self.stored.groups.items()})


@for_each_state
def diagnostics(self: Result) -> pd.DataFrame:
    """Rank-normalised R-hat and bulk and tail effective sample sizes of the draws behind the reported bands."""
    stored = self.stored
    r_hat = stored.required("r_hat", "Convergence was not checked, because check=False was passed to sample().")
    axes = {name.removeprefix("sampled_"): stored.values(name) for name in r_hat.dims}
    frame = tidy(axes, **{name: stored.values(name) for name in ("r_hat", "ess_bulk", "ess_tail")})
    return frame.dropna().reset_index(drop=True)  # coefficients known in advance have no chain
