"""Warnings of the situations in which the manual finds a panel's bands wanting. Functions yield messages."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.data.design import Design
from bayesqlp.data.panel import units_of
from bayesqlp.data.projection import Projection
from bayesqlp.estimators.common import limits
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.inputs import Inputs
from bayesqlp.estimators.common.state import Split, State, high_weight
from bayesqlp.estimators.panel.jackknife import Half
from bayesqlp.estimators.panel.layout import Layout
from bayesqlp.inference.factored import persistence

_FEWEST_IN_TAIL = 3.0  # of a unit's rows, or of a date's
_FEWEST_PERIODS = 50
_LEAST_IN_HALF = 0.1  # of the shock's variation; with that share, the jackknife nearly triples the variance
_LEAST_OWN_VARIATION = 0.01  # of the shock's, once date effects have taken what the units share

_UNCORRECTED = (
    "Without the jackknife, the effects bias the responses by an amount that does not shrink with more units, and the "
    "bands do not allow for it."
)
FULLY_POOLED = (
    "Under full pooling every unit gets the common response and its band, which is far too narrow for a unit's own "
    "unless all are alike. Use pooling='partial'."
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
            "which biases quantile regressions and makes their bands too wide. Leave such units out, or use a less "
            "extreme quantile. fit(method='location_scale') suffers less."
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
            "that. Use effects='unit'. fit(method='location_scale') suffers less."
        )


def _dominant_unit(shock: str, units: Sequence[object], squares: Array) -> Iterator[str]:
    """``squares`` are each unit's sum of the squared innovations."""
    largest = units[int(squares.argmax())]
    share = squares.max() / squares.sum()
    if share > max(0.5, 2.5 / len(units)):
        yield (
            f"{largest} has {share:.0%} of the variance of {shock!r}, so the common response is "
            "mostly that unit's own. If the shock's scale differs between units, standardise it."
        )


def _nearly_common_shock(shock: str, projection: Projection, layout: Layout) -> Iterator[str]:
    two_way, one_way = (each.within(projection, projection.x[:, -1]) for each in (layout, layout.one_way))
    share = (two_way @ two_way) / (one_way @ one_way)
    if share < _LEAST_OWN_VARIATION:
        yield (
            f"{shock!r} is nearly the same for all units: the date effects leave {share:.2%} of its variance, and the "
            "responses rest on that alone. Use effects='unit', whose bands allow for common shocks."
        )


def _similar_names(units: pd.Index) -> Iterator[str]:
    plain = units.astype(str).str.normalize("NFKC").str.casefold().str.strip(" .")
    similar = units[plain.duplicated(keep=False)]
    if len(similar):
        listed = _options.abridged([repr(unit) for unit in similar], 6)
        yield f"{listed} count as different units, though their names are nearly the same. Check their spelling."


def of_jackknife(units: int, halves: Sequence[Half]) -> list[str]:
    if not halves:
        return [_UNCORRECTED] if units > 1 else []
    total = halves[0].shock_variation + halves[1].shock_variation
    shares = {half.name: np.min(half.shock_variation / total) for half in halves}
    return [
        f"The {name} half of the units' dates has only {share:.1%} of the shock's variance, which makes the jackknife "
        "noisy and its bands wide. Compare with jackknife=False."
        for name, share in shares.items()
        if share < _LEAST_IN_HALF
    ]


def of_design(inputs: Inputs, impulse: Impulse, state: Split | None, design: Design, layout: Layout) -> Iterator[str]:
    taus = inputs.quantiles
    projections = design.combinations[0].projections
    groups = layout.groups(projections[0])
    last_rows = min((projection.used[-1] for projection in projections), key=np.sum)
    counts = groups.by_unit(last_rows)
    units = units_of(inputs.frame)
    innovation = groups.on_grid(layout.exogenous_shock(design))
    weights = groups.on_grid(projections[0].row_weights)
    yield from _similar_names(units)
    if len(units) == 1:
        yield from limits.short_sample(taus, projections)
    else:
        yield from _short_units(taus, list(units), counts)
        yield from _dominant_unit(impulse.shock, list(units), np.sum(weights * innovation**2, axis=1))
        yield from _short_panel(counts)
        yield from limits.awkward_values(taus, projections)
        yield from limits.long_horizon(impulse.horizon, int(np.median(counts)))
    if layout.two_way:
        yield from _thin_dates(taus, groups.by_date(last_rows))
        yield from _nearly_common_shock(impulse.shock, projections[0], layout)
    yield from limits.serial_correlation(impulse.shock, persistence(innovation.T, impulse.horizon))
    if state == "sign":
        yield from limits.sparse_sign(impulse.shock, inputs.frame[impulse.shock])
    if isinstance(state, State):
        share = high_weight(state, design.combinations[0].frame).mean()
        yield from limits.thin_tails(taus, int(min(share, 1 - share) * counts.sum()))
