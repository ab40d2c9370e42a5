"""The IVX filter (3.2), and the choice of its persistence (section 4.1)."""

from functools import cache
from pathlib import Path

import numpy as np
import scipy

from bayesqlp._types import Array

_RATE = 5.0  # minus c_z
_LARGEST_DELTA = 0.97  # where endogeneity is negligible the table allows a unit root, but the theory needs delta < 1


@cache
def _size_table() -> Array:
    """Written by benchmarks/ivx_size_table.py."""
    return np.loadtxt(Path(__file__).with_name("size_table.csv"), delimiter=",", skiprows=1).T


def choose_delta(endogeneity: Array, n: int) -> float:
    """The smallest of the predictors' deltas."""
    tabulated_endogeneity, tolerable_c = _size_table()
    c = np.interp(np.abs(endogeneity).max(), tabulated_endogeneity, tolerable_c)
    delta = 1 - np.log(max(-c, _RATE) / _RATE) / np.log(n)  # at which the filter's root is 1 + c / n
    return float(np.clip(delta, smallest_delta(n), _LARGEST_DELTA))


def smallest_delta(n: int) -> float:
    """Below it, the filter's root is negative."""
    return float(np.log(_RATE) / np.log(n))


def ivx_filter(changes: Array, delta: float, n: int) -> Array:
    """``z(t) = (1 - 5 / n**delta) z(t-1) + changes(t)`` along the first axis, from zero."""
    root = 1 - _RATE / n**delta
    return scipy.signal.lfilter([1.0], [1.0, -root], changes, axis=0)
