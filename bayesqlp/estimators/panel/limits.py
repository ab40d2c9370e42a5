"""Warnings of the situations in which docs/panel.md finds a panel's bands wanting. Functions yield messages."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.design import Design
from bayesqlp.data.panel import units_of
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.inputs import Inputs
from bayesqlp.estimators.common.state import Split
from bayesqlp.estimators.panel.design import Layout
from bayesqlp.inference.factored import persistence

_FEWEST_IN_TAIL = 3.0  # of a unit's rows, or of a date's
_FEWEST_PERIODS = 50

UNCORRECTED = (
    "Without the jackknife, the effects bias the responses by an amount that does not shrink with more units, and the "
    "bands do not allow for it."
)
TEXTBOOK = (
    "In a panel this closed form covers far less often than its level says, above all in the tails and under common "
    "shocks. Use covariance='factored'."
)


def _tails(taus: Sequence[float], rows: float) -> str:
    """Those in which so many ``rows`` have too few observations."""
    return _options.abridged([f"{tau:g}" for tau in taus if rows * min(tau, 1 - tau) < _FEWEST_IN_TAIL], 6)


def _short_units(taus: Sequence[float], units: Sequence[object], counts: Array) -> Iterator[str]:
    short = [str(unit) for unit, count in zip(units, counts, strict=True) if _tails(taus, count)]
    if short:
        who = (
            "Every unit is"
            if len(short) == len(units)
            else f"{len(short)} of {len(units)} units ({_options.abridged(short, 8)}) are"
        )
        yield (
            f"{who} too short for the tail at tau = {_tails(taus, counts.min())}: the shortest has {counts.min():.0f} "
            f"rows, and fewer than {_FEWEST_IN_TAIL:g} are expected there. A unit's effect then rests on its extremes, "
            "which biases the responses. Use a less extreme quantile, or fit(method='location_scale')."
        )


def _short_panel(counts: Array) -> Iterator[str]:
    if np.median(counts) < _FEWEST_PERIODS:
        yield (
            f"The typical unit has only {np.median(counts):.0f} rows. With fewer than {_FEWEST_PERIODS}, the jackknife "
            "leaves some bias and the bands may be too narrow, above all at long horizons and with many units."
        )


def _thin_dates(taus: Sequence[float], counts: Array) -> Iterator[str]:
    typical = np.median(counts[counts > 0])
    if _tails(taus, typical):
        yield (
            f"A date has about {typical:.0f} units, too few for its effect at tau = {_tails(taus, typical)}. Where the "
            "shock changes the spread, responses there are drawn towards the median's, and the jackknife does not mend "
            "that. Use effects='unit', or fit(method='location_scale')."
        )


def of_design(inputs: Inputs, impulse: Impulse, state: Split | None, design: Design, layout: Layout) -> Iterator[str]:
    taus = inputs.quantiles
    projections = design.combinations[0].projections
    groups = layout.groups(projections[0])
    last_rows = min((projection.used[-1] for projection in projections), key=np.sum)
    counts = groups.by_unit(last_rows)
    if len(counts) == 1:
        yield from limits.short_sample(taus, projections)
    else:
        yield from _short_units(taus, list(units_of(inputs.frame)), counts)
        yield from _short_panel(counts)
        yield from limits.awkward_values(taus, projections)
        yield from limits.long_horizon(impulse.horizon, int(np.median(counts)))
    if layout.two_way:
        yield from _thin_dates(taus, groups.by_date(last_rows))
    innovation = groups.on_grid(layout.exogenous_shock(design.projections[0]))
    yield from limits.serial_correlation(impulse.shock, persistence(innovation.T, impulse.horizon))
    if state == "sign":
        yield from limits.sparse_sign(impulse.shock, inputs.frame[impulse.shock])
