"""The chains of one call to a sampler."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array

Statistics = Mapping[str, Array]  # by ArviZ's names, each (chain, draw)

SAMPLER_STATISTICS = ("lp", "acceptance_rate", "diverging", "energy", "tree_depth", "step_size")  # kept of PyMC's


class Run(NamedTuple):
    draws: Array  # (chain, draw, ...)
    statistics: Statistics


def kernel_statistics(columns: Array) -> Statistics:
    """From a kernel's (chain, draw, [log density, acceptance rate, ...])."""
    return {"lp": columns[..., 0], "acceptance_rate": columns[..., 1]}


def combined_statistics(runs: Sequence[Statistics]) -> Statistics:
    """Those of independent runs, as if they were one."""
    combined = {}
    for name in runs[0]:
        values = np.array([run[name] for run in runs])
        if name in ("lp", "energy"):
            combined[name] = values.sum(axis=0)
        elif name in ("diverging", "tree_depth"):
            combined[name] = values.max(axis=0)
        else:
            combined[name] = values.mean(axis=0)
    return combined
