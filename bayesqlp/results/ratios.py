"""One response over another: its table, and what users must be told about it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.errors import SpecificationError
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.inference.fieller import INTERVAL, WHOLE_LINE, RatioSet, ratio_set
from bayesqlp.results.frames import tidy
from bayesqlp.results.states import DIFFERENCE, selected_state
from bayesqlp.results.stored import Stored

UNDEFINED = RatioSet(-np.inf, np.inf, "undefined")
_FAR = 4  # median widths of the band, beyond which an end does not set a figure's scale


def response_pair(responses: Sequence[str], numerator: object, denominator: object) -> list[int]:
    """Where the two lie among the ``responses``."""
    if len(responses) < 2:
        raise SpecificationError("A ratio needs a model with both responses, as in response=['output', 'spending'].")
    names = [_options.choice("numerator", numerator, responses), _options.choice("denominator", denominator, responses)]
    if numerator == denominator:
        raise SpecificationError("A ratio needs two different responses.")
    return [responses.index(name) for name in names]


def refuse_difference(stored: Stored) -> None:
    if selected_state(stored) == DIFFERENCE:
        raise SpecificationError(
            "The ratio of two differences between states is not the difference of their ratios. Ask for each state's."
        )


def _can_be_bounded(pair: list[int], bounds: tuple[Array, Array]) -> Array:
    """(tau, horizon): where the numerator's band is finite and the denominator's excludes zero."""
    numerator, denominator = pair
    lower, upper = bounds
    excludes_zero = (lower[denominator] > 0) | (upper[denominator] < 0)
    return np.isfinite(upper[numerator] - lower[numerator]) & excludes_zero


def ratio_table(
    stored: Stored, pair: list[int], joint: Uncertainty, bounds: tuple[Array, Array], level: float
) -> pd.DataFrame:
    """``joint`` is over (the ``pair``, tau, horizon), and the ``bounds`` are those of ``irf()``.

    An inverted test's bounds do not come from ``joint``, and the ratio must claim no more than they do.
    """
    can_be_bounded = _can_be_bounded(pair, bounds)
    numerator, denominator = stored.values("irf")[pair]
    sets = []
    for q, h in np.ndindex(denominator.shape):
        found = ratio_set(Uncertainty(joint.center[:, q, h], joint.spread[:, :, q, h], joint.normal), level)
        if denominator[q, h] == 0:
            found = UNDEFINED
        elif found.shape == INTERVAL and not can_be_bounded[q, h]:
            found = WHOLE_LINE
        sets.append(found)
    estimate = np.divide(numerator, denominator, out=np.full(numerator.shape, np.nan), where=denominator != 0)
    axes = {
        "numerator": [stored.responses[pair[0]]],
        "denominator": [stored.responses[pair[1]]],
        "shock": [stored.shock],
        **stored.axes("tau", "horizon"),
    }
    # Adding zero turns a negative zero into zero.
    return tidy(axes, estimate=estimate + 0.0).join(pd.DataFrame(sets))


def within_view(table: pd.DataFrame) -> pd.DataFrame:
    """A `ratio_table` for drawing. Over a denominator near zero, its numbers would flatten the rest of a figure."""
    bounded = table["shape"] == INTERVAL
    widths = table["upper"] - table["lower"]
    far = _FAR * widths[bounded & (widths > 0)].median()
    return table.assign(
        estimate=table["estimate"].where(bounded),
        lower=table["lower"].mask(table["estimate"] - table["lower"] > far, -np.inf),
        upper=table["upper"].mask(table["upper"] - table["estimate"] > far, np.inf),
    )


def _spans(horizons: Array) -> str:
    """Such as "0, 3-8"."""
    runs = np.split(horizons, np.flatnonzero(np.diff(horizons) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _cells(rows: pd.DataFrame) -> str:
    """All of them in words, with the quantiles that share their horizons named together."""
    taus_by_span: dict[str, list[str]] = {}
    for tau, horizons in rows.groupby("tau")["horizon"]:
        taus_by_span.setdefault(_spans(horizons.to_numpy()), []).append(f"{tau:g}")
    return "; ".join(f"horizon {span} at tau = {', '.join(taus)}" for span, taus in taus_by_span.items())


def ratio_warnings(table: pd.DataFrame, state: str | None) -> Iterator[str]:
    """Of one state's `ratio_table`."""
    numerator, denominator = table[["numerator", "denominator"]].iloc[0]
    subject = f"The ratio of {numerator!r} to {denominator!r}"
    if state is not None:
        subject += f" in the {state} state"
    undefined = table["shape"] == UNDEFINED.shape
    unbounded = (table["shape"] != INTERVAL) & ~undefined
    if undefined.any():
        yield f"{subject} is undefined (NaN) where the response of {denominator!r} is zero: {_cells(table[undefined])}."
    if unbounded.any():
        yield (
            f"{subject} is unbounded, and its estimate says little, where the response of {denominator!r} may be zero "
            f"or that of {numerator!r} any size: {_cells(table[unbounded])}."
        )
