"""Azzalini and Capitanio's (2003) skewed t, fitted to a few quantiles as by Adrian, Boyarchenko and Giannone (2019).

Location and scale follow from least squares, so only the two shapes are searched, on a grid.
"""

from functools import cache

import numpy as np
from scipy import special

from bayesqlp._types import Array

_DEGREES = (2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 8.0, 11.0, 16.0, 30.0)
_SLANTS = np.sinh(np.linspace(-3, 3, 61))
_LOGITS = np.linspace(-9, 9, 361)


@cache
def _table() -> Array:
    """Standard quantiles (degrees, slant, logit of tau)."""
    return np.array([_standard_quantiles(degrees) for degrees in _DEGREES])


def _standard_quantiles(degrees: float) -> Array:
    """(slant, logit of tau). The density is 2 t(x) T(...), summed over cells of t's ranks."""
    edges = special.expit(np.linspace(-14, 14, 1401))
    middles = special.stdtrit(degrees, (edges[1:] + edges[:-1]) / 2)
    ends = special.stdtrit(degrees, edges[1:])
    argument = middles * np.sqrt((degrees + 1) / (degrees + middles**2))
    skewing = special.stdtr(degrees + 1, np.outer(_SLANTS, argument))  # (slant, cell)
    cumulative = np.cumsum(skewing * np.diff(edges), axis=1)
    logits = special.logit(cumulative / (cumulative[:, -1:] + 1e-12))
    return np.array([np.interp(_LOGITS, row, ends) for row in logits])


def tabulated(grid: Array, values: Array, at: Array) -> Array:
    """Functions (..., grid) at other points, by linear interpolation."""
    places = np.interp(at, grid, np.arange(len(grid)))
    below = np.minimum(places.astype(int), len(grid) - 2)
    lower = values[..., below]
    return lower + (places - below) * (values[..., below + 1] - lower)


def _knot_slopes(secants: Array, scale: Array) -> Array:
    """Slopes (..., knot) that keep a cubic monotone: harmonic means of the ``secants``, and ``scale`` at the ends."""
    left = secants[..., :-1]
    right = secants[..., 1:]
    inner = 2 * left * right / np.maximum(left + right, 1e-300)
    first = np.minimum(scale, 3 * secants[..., :1])
    last = np.minimum(scale, 3 * secants[..., -1:])
    return np.concatenate([first, inner, last], axis=-1)


def _monotone_cubic(knots: Array, values: Array, scale: Array, at: Array, interval: Array) -> Array:
    """The monotone cubic (Fritsch and Butland 1984) through ``values``, and beyond them lines of slope ``scale``.

    ``knots`` and ``values`` are (..., knot), and ``interval`` (point,) says where each of ``at`` (..., point) lies.
    """
    widths = np.diff(knots)
    secants = np.diff(values) / widths
    slopes = _knot_slopes(secants, scale)

    width = widths[..., interval]
    secant = secants[..., interval]
    left_slope = slopes[..., interval]
    right_slope = slopes[..., interval + 1]
    quadratic = 3 * secant - 2 * left_slope - right_slope
    cubic = left_slope + right_slope - 2 * secant

    inside = np.clip(at, knots[..., :1], knots[..., -1:])
    t = (inside - knots[..., interval]) / width
    rise = width * t * (left_slope + t * (quadratic + t * cubic))
    return values[..., interval] + rise + scale * (at - inside)


def skewed_t_quantiles(taus: Array, values: Array, wanted: Array) -> Array:
    """From rising ``values`` (..., tau) to (..., wanted), by the best skewed t, bent to pass through them.

    Three quantiles leave the tails open: they get 30 degrees of freedom.
    """
    table = _table() if len(taus) >= 4 else _table()[-1:]
    shapes = table.reshape(-1, len(_LOGITS))
    at_taus = tabulated(_LOGITS, shapes, special.logit(taus))  # (shape, tau)
    at_wanted = tabulated(_LOGITS, shapes, special.logit(wanted))  # (shape, wanted)

    # Once each shape is centred and of unit length, least squares favours the one with the largest slope.
    middle = at_taus.mean(axis=1, keepdims=True)
    length = np.linalg.norm(at_taus - middle, axis=1, keepdims=True)
    at_taus = (at_taus - middle) / length
    at_wanted = (at_wanted - middle) / length
    slopes = values @ at_taus.T  # (..., shape)
    best = slopes.argmax(axis=-1)
    scale = np.maximum(slopes.max(axis=-1, keepdims=True), 0)

    interval = np.clip(np.searchsorted(taus, wanted) - 1, 0, len(taus) - 2)
    return _monotone_cubic(at_taus[best], values, scale, at_wanted[best], interval)
