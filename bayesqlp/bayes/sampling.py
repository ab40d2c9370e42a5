"""Running the chains of each kind of posterior, in its compiled kernel or through PyMC.

A ``name`` labels the progress bar, and with the seed picks the random streams.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bayesqlp import _options
from bayesqlp._parallel import generator, stream_tasks
from bayesqlp._types import Array
from bayesqlp.bayes import pymc_sampling
from bayesqlp.bayes.calibrated import CalibratedPosterior
from bayesqlp.bayes.calibrated_chain import JointTarget, joint_target
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.check_loss_chain import kernel_chain, kernel_target
from bayesqlp.bayes.coordinates import Coordinates, matched_coordinates, whitened_coordinates
from bayesqlp.bayes.horseshoe import HorseshoeDraws, HorseshoePosterior, horseshoe_chain
from bayesqlp.bayes.kernel import Target
from bayesqlp.bayes.marginals import JoinedMarginals
from bayesqlp.bayes.moments import MomentPosterior
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.monotone_chain import MonotoneSampler, monotone_sampler
from bayesqlp.bayes.run import Run, Statistics, combined_statistics, kernel_statistics
from bayesqlp.bayes.settings import Settings
from bayesqlp.bayes.tabulated import TabulatedPosterior
from bayesqlp.errors import SpecificationError

ChainT = TypeVar("ChainT")


def _run_chains(
    chain: Callable[..., ChainT],
    inputs: Iterable[Sequence[object]],
    streams: Sequence[Sequence[object]],
    settings: Settings,
    label: str,
) -> list[list[ChainT]]:
    """``chain(*input, settings, rng)`` by posterior and chain; ``streams`` name each posterior's random numbers.

    A posterior's input is taken as its turn comes, so that few are in memory at once.
    """

    def tasks() -> Iterator[Sequence[object]]:
        for own_input, stream in zip(inputs, streams, strict=True):
            for number in range(settings.chains):
                yield *own_input, settings, generator(settings.seed, *stream, number)

    chains = list(stream_tasks(chain, tasks(), len(streams) * settings.chains, settings.workers, label))
    return [chains[first : first + settings.chains] for first in range(0, len(chains), settings.chains)]


def _as_run(chains: Sequence[tuple[Array, Array]]) -> Run:
    draws, statistics = zip(*chains, strict=True)
    return Run(np.array(draws), kernel_statistics(np.array(statistics)))


@dataclass(frozen=True)
class CheckLossDraws:
    """One response's chains, in standardised units."""

    shock: Array  # (chain, draw, tau, shock column, horizon)
    means: Array  # (tau, horizon, regressor)
    covariances: Array  # (tau, horizon, regressor, regressor)
    penalties: Array | None  # (chain, draw, tau), under a hyperprior
    coefficients: Array | None  # (chain, draw, tau, horizon, regressor), if they were asked for
    statistics: Statistics


@dataclass(frozen=True)
class _ReducedChain:
    """What is kept of one quantile's chain; the rest is let go to save memory."""

    shock: Array  # (draw, shock column, horizon)
    first_moments: Array  # (horizon, regressor), about the mode
    second_moments: Array  # (horizon, regressor, regressor), about the mode
    coefficients: Array | None


def _reduced(posterior: CheckLossPosterior, coefficients: Array, settings: Settings) -> _ReducedChain:
    moved = coefficients - posterior.mode
    return _ReducedChain(
        shock=coefficients[..., -posterior.shock_columns :].swapaxes(1, 2).copy(),
        first_moments=moved.mean(axis=0),
        second_moments=moved.transpose(1, 2, 0) @ moved.transpose(1, 0, 2) / len(moved),
        coefficients=coefficients if settings.keep_coefficients else None,
    )


def _collected(
    posteriors: Sequence[CheckLossPosterior],
    chains: Sequence[Sequence[_ReducedChain]],
    penalties: Array | None,
    statistics: Statistics,
) -> CheckLossDraws:
    """``chains`` run over quantiles, then over chains."""
    shock = np.array([[chain.shock for chain in own] for own in chains])
    first = np.mean([[chain.first_moments for chain in own] for own in chains], axis=1)
    second = np.mean([[chain.second_moments for chain in own] for own in chains], axis=1)
    coefficients = None
    if chains[0][0].coefficients is not None:
        coefficients = np.moveaxis(np.array([[chain.coefficients for chain in own] for own in chains]), 0, 2)
    return CheckLossDraws(
        shock=np.moveaxis(shock, 0, 2),
        means=np.array([posterior.mode for posterior in posteriors]) + first,
        covariances=second - first[..., :, None] * first[..., None, :],
        penalties=penalties,
        coefficients=coefficients,
        statistics=statistics,
    )


def _check_loss_input(
    posterior: CheckLossPosterior, settings: Settings
) -> tuple[CheckLossPosterior, Coordinates, Target]:
    coordinates = matched_coordinates(posterior) if settings.self_tuning else whitened_coordinates(posterior)
    return posterior, coordinates, kernel_target(posterior, coordinates)


def _check_loss_chain(
    posterior: CheckLossPosterior,
    coordinates: Coordinates,
    target: Target,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[_ReducedChain, Array]:
    z, statistics = kernel_chain(posterior, target, settings, rng)
    return _reduced(posterior, coordinates.coefficients(z), settings), statistics


def _check_loss_in_kernel(posteriors: Sequence[CheckLossPosterior], settings: Settings, name: str) -> CheckLossDraws:
    streams = [(name, posterior.tau) for posterior in posteriors]
    inputs = (_check_loss_input(posterior, settings) for posterior in posteriors)
    found = _run_chains(_check_loss_chain, inputs, streams, settings, f"Sampling {name}")
    chains = [[chain for chain, _ in own] for own in found]
    statistics = np.array([[columns for _, columns in own] for own in found])  # (tau, chain, draw, statistic)
    smoothing = posteriors[0].smoothing
    penalties = None
    if smoothing is not None and smoothing.hyperprior is not None:
        multipliers = np.moveaxis(statistics[..., 2], 0, 2)
        penalties = multipliers * smoothing.penalty
    return _collected(posteriors, chains, penalties, combined_statistics(list(map(kernel_statistics, statistics))))


def sample_check_loss(posteriors: Sequence[CheckLossPosterior], settings: Settings, name: str) -> CheckLossDraws:
    """Sample one response, which has a posterior for each quantile."""
    if settings.compiled:
        return _check_loss_in_kernel(posteriors, settings, name)
    run, penalties = pymc_sampling.check_loss_run(posteriors, settings, name)
    chains = []
    for q, posterior in enumerate(posteriors):
        coordinates = whitened_coordinates(posterior)
        chains.append([_reduced(posterior, coordinates.coefficients(z), settings) for z in run.draws[:, :, q]])
    return _collected(posteriors, chains, penalties, run.statistics)


def mapped_draws(posterior: CalibratedPosterior, runs: Sequence[CheckLossDraws], settings: Settings) -> Run:
    """Without informative priors, the image of each working model's own chains is a chain of the whole posterior."""
    working = np.concatenate([run.shock.reshape(settings.chains, settings.draws, -1) for run in runs], axis=2)
    reported = posterior.calibration.reported(with_normals(working, len(posterior.calibration.center), settings))
    return Run(reported, combined_statistics([run.statistics for run in runs]))


def with_normals(working: Array, size: int, settings: Settings) -> Array:
    """``working`` (chain, draw, parameter) filled up to this ``size`` with those that are standard normal."""
    missing = size - working.shape[2]
    normals = generator(settings.seed, "normal").standard_normal((settings.chains, settings.draws, missing))
    return np.concatenate([working, normals], axis=2)


def sample_calibrated(posterior: CalibratedPosterior, settings: Settings) -> Run:
    """The reported parameters (chain, draw, cell)."""
    if not posterior.informative:
        runs = [sample_check_loss(model.posteriors, settings, model.name) for model in posterior.models]
        return mapped_draws(posterior, runs, settings)
    if not settings.compiled:
        return pymc_sampling.calibrated_run(posterior, settings)
    (chains,) = _run_chains(JointTarget.chain, [(joint_target(posterior),)], [("calibrated",)], settings, "Sampling")
    working, statistics = _as_run(chains)
    terms = posterior.terms
    return Run(np.clip(posterior.calibration.reported(working), terms.lower, terms.upper), statistics)  # for rounding


def _moment_chain(
    posterior: MomentPosterior, table: Array, settings: Settings, rng: np.random.Generator
) -> tuple[Array, Array]:
    return posterior.chain(table, settings.draws, settings.tune, settings.sweeps(), not settings.whitened, rng)


def sample_moments(posteriors: Sequence[MomentPosterior], names: Sequence[str], settings: Settings) -> list[Run]:
    """Each posterior's coefficients (chain, draw, equation, regressor)."""
    if settings.sampler == "nuts":
        raise SpecificationError("NUTS cannot sample the GMM criterion, which is a step function. Use sampler='lte'.")
    if not settings.compiled:
        return [pymc_sampling.moments_run(each, settings, name) for each, name in zip(posteriors, names, strict=True)]
    inputs = ((posterior, posterior.table()) for posterior in posteriors)
    found = _run_chains(_moment_chain, inputs, [(name,) for name in names], settings, "Sampling")
    return [_as_run(chains) for chains in found]


def _monotone_chain(sampler: MonotoneSampler, settings: Settings, rng: np.random.Generator) -> tuple[Array, Array]:
    return sampler.chain(settings.draws, settings.tune, settings.sweeps(), rng)


def sample_monotone(posteriors: Sequence[MonotonePosterior], names: Sequence[str], settings: Settings) -> list[Run]:
    """Each posterior's weights (chain, draw, outcome, regressor, spline)."""
    if settings.sampler == "lte-literal":
        raise SpecificationError(
            "The literal sampler does not mix over the weights of non-crossing models. Use sampler='lte'."
        )
    if settings.sampler == "nuts" and any(posterior.bounds.floors.size for posterior in posteriors):
        raise SpecificationError("NUTS cannot follow bounds or signs under noncrossing. Use sampler='lte'.")
    weights = sum(posterior.likelihood.center.size for posterior in posteriors)
    _options.within_memory("These draws", 24 * settings.chains * settings.draws * weights)
    if not settings.compiled:
        return [pymc_sampling.monotone_run(each, settings, name) for each, name in zip(posteriors, names, strict=True)]
    inputs = ((monotone_sampler(posterior),) for posterior in posteriors)
    found = _run_chains(_monotone_chain, inputs, [(name,) for name in names], settings, "Sampling")
    return [_as_run(chains) for chains in found]


def _tabulated_chain(
    posterior: TabulatedPosterior, settings: Settings, rng: np.random.Generator
) -> tuple[Array, Array]:
    return posterior.chain(settings.draws, settings.tune, settings.sweeps(), rng)


def sample_tabulated(posteriors: Sequence[TabulatedPosterior], settings: Settings, name: str) -> Run:
    """One response's paths (chain, draw, tau, horizon); it has a posterior for each quantile."""
    if not settings.compiled:
        return pymc_sampling.tabulated_run(posteriors, settings, name)
    inputs = [(posterior,) for posterior in posteriors]
    streams = [(name, posterior.tau) for posterior in posteriors]
    runs = [_as_run(chains) for chains in _run_chains(_tabulated_chain, inputs, streams, settings, f"Sampling {name}")]
    return Run(np.stack([run.draws for run in runs], axis=2), combined_statistics([run.statistics for run in runs]))


def sample_marginals(posterior: JoinedMarginals, settings: Settings) -> Run:
    """The reported parameters (chain, draw, cell)."""
    if posterior.prior.informative and not settings.compiled:
        return pymc_sampling.marginals_run(posterior, settings)
    chain = JoinedMarginals.chain if posterior.prior.informative else JoinedMarginals.independent_draws
    (chains,) = _run_chains(chain, [(posterior,)], [("calibrated",)], settings, "Sampling")
    return _as_run(chains)


def sample_horseshoe(posterior: HorseshoePosterior, settings: Settings, name: str) -> HorseshoeDraws:
    """One response's. Its quantiles and horizons are independent, and each has chains of its own."""
    if settings.sampler == "lte-literal":
        raise SpecificationError("The literal sampler has no moves for the horseshoe's scales. Use sampler='lte'.")
    shape = posterior.sigmas.shape
    numbers = posterior.sigmas.size * (len(posterior.spreads) + posterior.unit_count)
    _options.within_memory("These draws", 40 * settings.chains * settings.draws * numbers)
    if not settings.compiled:
        return pymc_sampling.horseshoe_run(posterior, settings, name)
    inputs = ((posterior.cell(q, h),) for q, h in np.ndindex(shape))
    streams = [(name, posterior.taus[q], posterior.units.horizons[h]) for q, h in np.ndindex(shape)]
    found = _run_chains(horseshoe_chain, inputs, streams, settings, f"Sampling {name}")

    def collected(field: str) -> Array:
        values = np.array([[getattr(chain, field) for chain in own] for own in found])  # (cell, chain, draw, ...)
        return np.moveaxis(values.reshape(*shape, *values.shape[1:]), (2, 3), (0, 1))

    return HorseshoeDraws(
        coefficients=collected("coefficients") / posterior.spreads,
        effects=collected("effects"),
        global_scales=collected("global_scales"),
        statistics={"acceptance_rate": collected("acceptance").mean(axis=(2, 3))},
    )
