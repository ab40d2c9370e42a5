"""The results of `QuantileSVAR`, which hold QIRF1, QIRF2 and the mean's response.

A method that both classes have is written once, as a function.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import pandas as pd
import xarray as xr

from bayesqlp import _options
from bayesqlp._types import Numbers, Panels
from bayesqlp.data.outcomes import LEVEL
from bayesqlp.errors import CoverageWarning, SpecificationError, warn
from bayesqlp.estimators.common import instruments
from bayesqlp.results.captions import Captions, response_wording
from bayesqlp.results.estimate import Estimate
from bayesqlp.results.posterior import Posterior
from bayesqlp.results.record import Record
from bayesqlp.results.responses import Responses
from bayesqlp.results.stored import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ResultT = TypeVar("ResultT", bound=Responses)
_KINDS = {"qirf1": "QIRF1", "qirf2": "QIRF2", "mean": "Mean response"}
_LESS_THE_MEAN = "QIRF2 less the mean response"
_ESTIMANDS = {
    _KINDS["qirf1"]: "the conditional τ-quantile (QIRF1)",
    _KINDS["qirf2"]: "the one-step-ahead τ-quantile (QIRF2)",
    _KINDS["mean"]: "the mean, which is repeated under every τ,",
    _LESS_THE_MEAN: "the one-step-ahead τ-quantile (QIRF2), less the mean,",
}
_SHOWN = "Shown here"
_MOST_PULL = 5.0


def _showing(record: Record, name: str) -> Record:
    lines = [line for line in record.description if not line.startswith(_SHOWN)]
    return replace(record, options=record.options | {"shown": name}, description=[*lines, f"{_SHOWN}: {name}."])


def _shown_kind(record: Record) -> str:
    return next(kind for kind, name in _KINDS.items() if str(_shown(record)).startswith(name))


def _less(chosen: xr.DataArray, mean: xr.DataArray, minus_mean: bool) -> xr.DataArray:
    return chosen - mean if minus_mean else chosen


@_options.spell_checked
def select(self: ResultT, kind: str | None = None, *, minus_mean: bool = False) -> ResultT:
    """This result with another kind of response in front, for `plot`, `contrast`, `bayesqlp.compare` and the rest.

    ``minus_mean`` gives QIRF2 less the mean response: what a mean analysis would miss.
    """
    record, arrays, data, groups = self.stored
    kind = _options.choice("kind", kind or _shown_kind(record), _KINDS)
    if _options.flag("minus_mean", minus_mean) and kind != "qirf2":
        raise SpecificationError("minus_mean is defined for kind='qirf2', as in the paper.")
    pull = float(arrays.get("prior_pull", 0.0))
    if minus_mean and pull > _MOST_PULL:
        warn(
            f"The prior moves a slope by {pull:.0f} standard errors. That far out, the mean's normal likelihood "
            "resists it more than the quantiles' does, so a difference between them may be the prior's doing.",
            CoverageWarning,
        )
    estimate = _less(arrays[f"irf_{kind}"], arrays["irf_mean"], minus_mean)
    arrays = arrays.assign(irf=estimate, center=estimate)
    if groups:
        draws = groups["posterior"]
        mean = draws["mean_irf"].broadcast_like(draws["irf"]).transpose(*draws["irf"].dims)
        chosen = mean if kind == "mean" else draws[kind]
        groups = {**groups, "posterior": draws.assign(irf=_less(chosen, mean, minus_mean))}
    else:
        spread = "bootstrap" if "bootstrap" in arrays else "root"
        arrays = arrays.assign({spread: _less(arrays[f"{spread}_{kind}"], arrays[f"{spread}_mean"], minus_mean)})
    name = _LESS_THE_MEAN if minus_mean else _KINDS[kind]
    return type(self)(_showing(record, name), arrays, data, groups)


@_options.spell_checked
def irf(
    self: Responses,
    level: float = 0.9,
    band: str = "pointwise",
    *,
    quantiles: Numbers | None = None,
    std_error: bool = False,
    kind: str | None = None,
    minus_mean: bool = False,
) -> pd.DataFrame:
    """The responses, as for every result. ``kind`` is ``"qirf1"``, ``"qirf2"`` or ``"mean"``; see `select`."""
    shown = select(self, kind, minus_mean=minus_mean) if kind or minus_mean else self
    return Responses.irf(shown, level, band, quantiles=quantiles, std_error=std_error)


@_options.spell_checked
def plot_fan(self: Responses, *, ax: Panels = None) -> "Figure":
    """The quantiles after the shock and after its opposite, each starting from a normal distribution's.

    Lines that move apart mean that the shock widens the distribution. The model is linear, so the two mirror.
    """
    from bayesqlp.plots import fan

    stored = self.stored
    if is_cumulative(stored):
        raise SpecificationError("The fan starts from the one-step quantiles, so it cannot show cumulative responses.")
    deviations = stored.arrays["error_deviation"].to_series().to_dict()
    return fan.plot_fan(self.irf(), deviations, stored.shock_size, self.captions.line, response_wording(stored), ax)


def _shown(record: Record) -> object:
    return record.options.get("shown", _KINDS[record.text("kind")])


def is_cumulative(stored: Stored) -> bool:
    return any(stored.record.outcome(name) != LEVEL for name in stored.responses)


def _captions(stored: Stored, plain: Captions, point: str) -> Captions:
    """``point`` says what kind of estimate the line is."""
    name = str(_shown(stored.record))
    adds_steps = is_cumulative(stored) and _shown_kind(stored.record) == "qirf2"
    line = f"Summed {name}" if adds_steps else name
    return replace(plain, line=f"{line}, {point}", estimand=_ESTIMANDS[name], adds_steps=adds_steps)


class QuantileSVAREstimate(Estimate):
    """What `QuantileSVAR.fit` returns: an `Estimate` with three kinds of response."""

    saved_as = "svar_estimate"
    _last_term_is_response = False

    select = select
    irf = irf
    first_stage = property(instruments.first_stage)
    plot_fan = plot_fan

    @property
    def captions(self) -> Captions:
        return _captions(self.stored, super().captions, "estimate")


class QuantileSVARPosterior(Posterior):
    """What `QuantileSVAR.sample` returns; ``idata`` also holds ``qirf1``, ``qirf2`` and ``mean_irf``."""

    saved_as = "svar_posterior"
    _last_term_is_response = False

    select = select
    irf = irf
    first_stage = property(instruments.first_stage)
    plot_fan = plot_fan

    @property
    def captions(self) -> Captions:
        return _captions(self.stored, super().captions, "posterior mean")
