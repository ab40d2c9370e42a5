"""What results with Markov chains store, and the questions that all of them answer."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
import pandas as pd
import xarray as xr

from bayesqlp import _options
from bayesqlp._types import Array, Panels
from bayesqlp._words import term_label
from bayesqlp.bayes import compat
from bayesqlp.bayes.diagnostics import LEAST_ESS, MOST_R_HAT
from bayesqlp.bayes.run import Statistics, combined_statistics
from bayesqlp.results.base import Result
from bayesqlp.results.frames import Axes, tidy
from bayesqlp.results.states import for_each_state
from bayesqlp.results.stored import Stored

if TYPE_CHECKING:
    import arviz as az
    from matplotlib.figure import Figure

InferenceData: TypeAlias = Union["az.InferenceData", xr.DataTree]
Variable: TypeAlias = tuple[Sequence[str], Array]  # the dimensions after chain and draw, and the draws
_REPORTED = ("irf", "slope", "theta")  # a posterior's bands are about one of these
_TITLE_WIDTH = 46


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
    frame = frame.dropna().reset_index(drop=True)  # coefficients known in advance have no chain
    return _with_common_keys(stored, frame)


def convergence_sentences(result: Result) -> str:
    """Its worst diagnostics, beside the limits at which ``sample()`` warns."""
    checks = diagnostics(result)
    return (
        f"The chains' largest R-hat is {checks['r_hat'].max():.3f}, and should be at most {MOST_R_HAT}. Their smallest "
        f"effective sample size is {checks['ess_bulk'].min():,.0f}, and should be at least {LEAST_ESS}."
    )


def _with_common_keys(stored: Stored, frame: pd.DataFrame) -> pd.DataFrame:
    """A slope is named by its ``response`` and its ``term``, as in ``coefficients()``."""
    if "coefficient" in frame:
        equations = frame["coefficient"].str.rpartition(" ~ ")
        return frame.assign(response=equations[0], term=equations[2])
    if "predictor" in frame:
        return frame.assign(response=stored.record.text("response"), term=frame["predictor"])
    return frame


def _trace_title(stored: Stored, place: Mapping[str, object]) -> str:
    forms = {"tau": "τ = {:g}", "horizon": "h = {}"}
    labels = stored.record.labels
    names = [
        " on ".join(term_label(part, labels) for part in str(value).split(" ~ "))
        for key, value in place.items()
        if key not in forms
    ]
    numbers = [form.format(place[key]) for key, form in forms.items() if key in place]
    return f"{textwrap.shorten(', '.join(names), _TITLE_WIDTH, placeholder='…')}\n{', '.join(numbers)}"


@_options.spell_checked
def plot_chains(self: Result, count: int = 3, *, ax: Panels = None) -> "Figure":
    """Draw the chains of the ``count`` reported quantities that mix worst. They should look like noise."""
    from bayesqlp.plots import checks

    stored = self.stored
    sizes = stored.required("ess_bulk", "Convergence was not checked, because check=False was passed to sample().")
    posterior = stored.groups["posterior"]
    draws = next(posterior[name] for name in _REPORTED if name in posterior)
    keys = [name.removeprefix("sampled_") for name in sizes.dims]
    ess = sizes.to_numpy()
    r_hat = stored.values("r_hat")
    shown = min(_options.count("count", count, 1, most=12), np.isfinite(ess).sum())
    worst = np.argsort(ess, axis=None)[:shown]
    traces = {}
    for cell in zip(*np.unravel_index(worst, sizes.shape), strict=True):
        own = draws.isel(dict(zip(keys, cell, strict=True)))
        title = _trace_title(stored, {key: own[key].item() for key in keys})
        traces[f"{title}: R-hat {r_hat[cell]:.3f}, ESS {ess[cell]:,.0f}"] = own.to_numpy()
    return checks.plot_chains(traces, "The chains with the fewest effective draws", ax)
