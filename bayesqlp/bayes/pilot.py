"""Pilot runs, which measure a posterior that has no good normal approximation so that it can be calibrated.

A pilot is part of the model's definition. It therefore depends on no seed or option of ``sample()``.
"""

from collections.abc import Callable

import numpy as np

from bayesqlp._parallel import Workers
from bayesqlp._types import Array
from bayesqlp.bayes.settings import Settings

_CHAINS = 2
_BATCHES = 40  # of consecutive draws, whose means show how far the chains are from independent draws
_LEAST_EFFICIENCY = 0.15  # effective draws for each draw
_LONGER = 4  # the factor by which the sweeps grow in each further attempt
_ATTEMPTS = 3


def pilot_settings(draws: int, thin: int) -> Settings:
    return Settings(
        draws=draws // _CHAINS,
        chains=_CHAINS,
        tune=100 * thin,
        thin=thin,
        sampler="lte",
        calibration="none",
        seed=0,
        keep_coefficients=False,
        check=False,
        workers=Workers(1, progress=False),
    )


def _has_mixed(draws: Array) -> bool:
    """By the means of batches of the ``draws`` (draw, cell)."""
    length = len(draws) // _BATCHES
    batch_means = draws[: length * _BATCHES].reshape(_BATCHES, length, -1).mean(axis=1)
    return bool(np.all(_LEAST_EFFICIENCY * length * batch_means.var(axis=0) < draws.var(axis=0)))


def pilot_run(run: Callable[[Settings], Array], name: str, draws: int, thin: int) -> tuple[Array, list[str]]:
    """The draws (draw, cell) of ``run`` (chain, draw, ...), with more sweeps if need be, and any warning."""
    for attempt in range(_ATTEMPTS):
        chains = run(pilot_settings(draws, thin * _LONGER**attempt))
        pooled = chains.reshape(chains.shape[0] * chains.shape[1], -1)
        if _has_mixed(pooled):
            return pooled, []
    return pooled, [
        f"The pilot run that calibrates {name} mixes poorly, as happens when the criterion has several modes, so the "
        "bands may be off however many draws are taken."
    ]


def pilot_covariance(draws: Array) -> Array:
    """Of draws (draw, cell), enlarged by the bias of its inverse, so that fresh draws come out white on average."""
    count, cells = draws.shape
    return np.atleast_2d(np.cov(draws.T)) * (count - 1) / (count - cells - 2)
