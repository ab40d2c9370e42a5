"""Bootstraps for dependent rows, as weights on them. Each row keeps its own leads and lags."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp import _options
from bayesqlp._parallel import Workers, generator, resolve_seed, run_tasks
from bayesqlp._types import Array, Json
from bayesqlp.errors import DataError

BOOTSTRAPS = {"block_bootstrap": "moving-block bootstrap", "weighted_bootstrap": "dependent weighted bootstrap"}
# The weight of a row that is left out. It moves no estimate, but keeps a rare dummy's coefficient defined.
ABSENT = 1e-6
_MOST_COLUMNS = 40  # whose block lengths are estimated; more would hardly move their median
_BATCH = 20  # replications per task, so that a cluster's overhead does not dominate


def block_length(series: Array) -> int:
    """The median over columns of Politis and White's (2004) block length, as Patton et al. (2009) correct it."""
    from arch.bootstrap import optimal_block_length

    varying = series[:, np.ptp(series, axis=0) > 0]
    stride = max(1, varying.shape[1] // _MOST_COLUMNS)
    lengths = optimal_block_length(varying[:, ::stride])["circular"]
    return int(np.clip(np.ceil(lengths.median()), 1, len(series) // 3))


def block_weights(rng: np.random.Generator, n: int, length: int) -> Array:
    """How often each row appears among moving blocks drawn with replacement."""
    starts = rng.integers(n - length + 1, size=math.ceil(n / length))
    rows = (starts[:, None] + np.arange(length)).ravel()[:n]
    return np.maximum(np.bincount(rows, minlength=n), ABSENT)


def dependent_weights(rng: np.random.Generator, n: int, length: int) -> Array:
    """Exponential weights with Bartlett autocorrelation: moving sums of ``length`` independent gamma variables."""
    shares = rng.standard_gamma(1 / length, n + length - 1)
    return np.maximum(np.convolve(shares, np.ones(length), "valid"), ABSENT)


@dataclass(frozen=True)
class Bootstrap:
    """The bootstrap options of ``fit()``."""

    kind: str
    replications: int
    length: int | None  # of the blocks; None to estimate it
    seed: int
    workers: Workers

    @property
    def name(self) -> str:
        return BOOTSTRAPS[self.kind]

    def recorded(self) -> dict[str, Json]:
        return {"bands": self.kind, "replications": self.replications, "block_length": self.length, "seed": self.seed}

    def sentence(self, lengths_used: Sequence[int]) -> str:
        how = "" if self.length else " (estimated)"
        return (
            f"{self.name}, percentiles of {self.replications} replications, "
            f"block length {', '.join(map(str, lengths_used))}{how}, seed {self.seed}"
        )


def requested_bootstrap(
    bands: str, replications: int, length: int | None, seed: int | None, workers: Workers
) -> Bootstrap | None:
    """From the arguments of ``fit()``; None for the closed form."""
    if _options.choice("bands", bands, ("closed_form", *BOOTSTRAPS)) == "closed_form":
        return None
    return Bootstrap(
        kind=bands,
        replications=_options.integer("replications", replications, 20),
        length=_options.optional_integer("block_length", length, 1),
        seed=resolve_seed(seed),
        workers=workers,
    )


@dataclass(frozen=True)
class Resampling:
    """What is bootstrapped."""

    statistic: Callable[[Array], Array]  # of weights on the rows
    times: Array  # (row): positions on the calendar, from zero
    influence: Array  # (time, ...), which sets the block length
    name: str
    batched: bool = False  # whether the statistic takes weights (replication, row), and gives a value for each


@dataclass(frozen=True)
class Replicates:
    draws: Array  # (replication, ...)
    block_length: int
    joint_draws: Array  # the same shape, under weights that all statistics share


def row_weights(kind: str, rng: np.random.Generator, times: Array, length: int) -> Array:
    """Blocks lie on the calendar, so rows on either side of a gap share one only if they are that close in time."""
    steps = np.minimum(np.diff(times), length)  # a longer gap would part them no more, and only waste blocks
    places = np.append(0, np.cumsum(steps))
    draw_weights = block_weights if kind == "block_bootstrap" else dependent_weights
    return draw_weights(rng, int(places[-1]) + 1, length)[places]


def _batch(bootstrap: Bootstrap, resampling: Resampling, length: int, numbers: range) -> Array:
    """A replication's weights depend on the seed and its number alone."""
    streams = [generator(bootstrap.seed, "bootstrap", number) for number in numbers]
    weights = [row_weights(bootstrap.kind, rng, resampling.times, length) for rng in streams]
    if resampling.batched:
        return resampling.statistic(np.array(weights))
    return np.array([resampling.statistic(each) for each in weights])


def _block_length_for(bootstrap: Bootstrap, resampling: Resampling) -> int:
    influence = resampling.influence
    length = bootstrap.length or block_length(influence.reshape(len(influence), -1))
    rows = len(resampling.times)
    if length > rows // 2:
        raise DataError(f"block_length is {length}, but {rows} rows allow at most {rows // 2}.")
    return length


def _draws(bootstrap: Bootstrap, resampling: Resampling, length: int) -> Array:
    _options.within_memory("These replications", 400 * bootstrap.replications * resampling.influence[0].size)
    numbers = range(bootstrap.replications)
    batches = [numbers[first : first + _BATCH] for first in numbers[::_BATCH]]
    tasks = [(bootstrap, resampling, length, batch) for batch in batches]
    return np.concatenate(run_tasks(_batch, tasks, bootstrap.workers, f"Bootstrapping {resampling.name}"))


def replicate(bootstrap: Bootstrap, resamplings: Sequence[Resampling]) -> list[Replicates]:
    """Of several statistics of the same rows, each with its own block length.

    Only equal lengths give equal weights, so a statistic with shorter blocks is drawn again with the longest.
    """
    lengths = [_block_length_for(bootstrap, resampling) for resampling in resamplings]
    longest = max(lengths)
    replicates = []
    for resampling, length in zip(resamplings, lengths, strict=True):
        draws = _draws(bootstrap, resampling, length)
        joint_draws = draws if length == longest else _draws(bootstrap, resampling, longest)
        replicates.append(Replicates(draws, length, joint_draws))
    return replicates
