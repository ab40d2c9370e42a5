"""Running chains, in the compiled kernel or through PyMC."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import joblib
import numpy as np

from bayesqlp import _options
from bayesqlp._parallel import generator, run_tasks, show_progress
from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.graph import add_check_loss
from bayesqlp.bayes.kernel import Target
from bayesqlp.bayes.moments import MomentPosterior
from bayesqlp.bayes.moments_graph import add_moments
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.monotone_graph import add_monotone
from bayesqlp.bayes.settings import Settings
from bayesqlp.errors import SpecificationError

Run = tuple[Array, dict[str, Array]]  # draws (chain, draw, ...) and the sampler's statistics


@dataclass(frozen=True)
class Draws:
    """One response's chains, in standardised units."""

    paths: Array  # (chain, draw, tau, horizon): the last coefficient
    means: Array  # (tau, horizon, regressor)
    covariances: Array  # (tau, horizon, regressor, regressor)
    penalties: Array | None  # (chain, draw, tau), under a hyperprior
    coefficients: Array | None  # (chain, draw, tau, horizon, regressor), if they were asked for
    statistics: dict[str, Array] = field(default_factory=dict)  # (chain, draw)


def _reduced(posterior: CheckLossPosterior, z: Array, keep: bool) -> tuple[Array, Array, Array, Array | None]:
    """One chain's path, and the first two moments about the mode; the rest is let go to save memory."""
    coefficients = posterior.coordinates.coefficients(z)
    moved = coefficients - posterior.mode
    second = moved.transpose(1, 2, 0) @ moved.transpose(1, 0, 2) / len(z)
    return coefficients[..., -1].copy(), moved.mean(axis=0), second, coefficients if keep else None


def _collected(
    posteriors: Sequence[CheckLossPosterior], parts: list[list[Any]], penalties: Array | None, statistics: Any
) -> Draws:
    """``parts[tau][chain]`` come from `_reduced`."""

    def stacked(index: int) -> Array:
        return np.array([[chain[index] for chain in quantile] for quantile in parts])

    first, second = stacked(1).mean(axis=1), stacked(2).mean(axis=1)
    return Draws(
        paths=np.moveaxis(stacked(0), 0, 2),
        means=np.array([posterior.mode for posterior in posteriors]) + first,
        covariances=second - first[..., :, None] * first[..., None, :],
        penalties=penalties,
        coefficients=None if parts[0][0][3] is None else np.moveaxis(stacked(3), 0, 2),
        statistics=statistics,
    )


def _kernel_chain(
    posterior: CheckLossPosterior, target: Target, settings: Settings, *labels: object
) -> tuple[Any, ...]:
    rng = generator(settings.seed, *labels)
    z, statistics = posterior.chain(target, settings.draws, settings.tune, settings.sweeps(), rng)
    return *_reduced(posterior, z, settings.keep_coefficients), statistics


def _with_kernel(posteriors: Sequence[CheckLossPosterior], settings: Settings, name: str) -> Draws:
    def tasks() -> Iterator[tuple[Any, ...]]:
        for posterior in posteriors:
            target = posterior.target()  # built as its turn comes, so that few are in memory at once
            for chain in range(settings.chains):
                yield posterior, target, settings, name, posterior.tau, chain

    total = len(posteriors) * settings.chains
    options: dict[str, Any] = {"n_jobs": settings.n_jobs, "progress": settings.progress}
    results = iter(list(run_tasks(_kernel_chain, tasks(), total=total, label=f"Sampling {name}", **options)))
    parts = [list(islice(results, settings.chains)) for _ in posteriors]
    density, acceptance, multipliers = np.array([[chain[-1] for chain in part] for part in parts]).transpose(3, 1, 2, 0)
    smoothing = posteriors[0].smoothing
    penalties = None if smoothing is None or smoothing.hyperprior is None else multipliers * smoothing.penalty
    return _collected(posteriors, parts, penalties, {"lp": density.sum(-1), "acceptance_rate": acceptance.mean(-1)})


def sample_model(
    model: Any, settings: Settings, name: str, starts: Sequence[Any], *, jumps: bool = False, also: Sequence[str] = ()
) -> tuple[Any, dict[str, Array]]:
    """The free variables' draws and the sampler's statistics, from NUTS or from the LTE step method at ``starts``."""
    from bayesqlp.bayes.step import LTE

    pm = compat.pymc()
    rng = generator(settings.seed, name)
    arguments: dict[str, Any] = {"nuts_sampler": "pymc", "target_accept": 0.85, "tune": settings.tune}
    if settings.sampler != "nuts":
        sweeps = settings.sweeps()
        step = LTE(sweeps=sweeps, jumps=jumps, model=model)
        arguments = {"step": step, "tune": -(-settings.tune // sweeps), "initvals": starts}
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)  # its remarks on the internal variables would only confuse
    try:
        idata = pm.sample(
            draws=settings.draws,
            chains=settings.chains,
            cores=min(settings.chains, joblib.effective_n_jobs(settings.n_jobs)),
            random_seed=int(rng.integers(2**31)),
            progressbar=show_progress(settings.progress),
            compute_convergence_checks=False,
            var_names=[*(rv.name for rv in model.free_RVs), *also],
            model=model,
            **arguments,
        )
    finally:
        logger.setLevel(level)
    statistics = compat.dataset(idata.sample_stats)
    kept = ("lp", "acceptance_rate", "diverging", "energy", "tree_depth", "step_size")
    return compat.dataset(idata.posterior), {key: statistics[key].to_numpy() for key in kept if key in statistics}


def _with_pymc(posteriors: Sequence[CheckLossPosterior], settings: Settings, name: str) -> Draws:
    with compat.pymc().Model(coords={"tau": [posterior.tau for posterior in posteriors]}) as model:
        add_check_loss(posteriors)
    noise = generator(settings.seed, name, "starts").standard_normal(
        (settings.chains, *model.initial_point()["z"].shape)
    )
    draws, statistics = sample_model(model, settings, name, [{"z": 2 * z} for z in noise])
    z = draws["z"].to_numpy()
    parts = [
        [_reduced(each, chain[:, q], settings.keep_coefficients) for chain in z] for q, each in enumerate(posteriors)
    ]
    return _collected(posteriors, parts, draws["penalty"].to_numpy() if "penalty" in draws else None, statistics)


def sample_check_loss(posteriors: Sequence[CheckLossPosterior], settings: Settings, name: str) -> Draws:
    """Sample one response's quantiles; ``name`` labels the progress bar and picks the random streams."""
    return (_with_kernel if settings.compiled else _with_pymc)(posteriors, settings, name)


def _kernel_runs(
    chain: Callable[..., Any],
    prepare: Callable[[Any], Any],
    posteriors: Sequence[Any],
    names: Sequence[str],
    settings: Settings,
) -> list[Run]:
    """Every chain of every posterior. A kernel's input is prepared as its turn comes, so few are in memory at once."""

    def tasks() -> Iterator[tuple[Any, ...]]:
        for posterior, name in zip(posteriors, names, strict=True):
            prepared = prepare(posterior)
            yield from ((posterior, prepared, settings, name, number) for number in range(settings.chains))

    options: dict[str, Any] = {"n_jobs": settings.n_jobs, "progress": settings.progress}
    total = len(posteriors) * settings.chains
    results, runs = iter(list(run_tasks(chain, tasks(), total=total, label="Sampling", **options))), []
    for _ in posteriors:
        draws, found = map(np.array, zip(*islice(results, settings.chains), strict=True))
        runs.append((draws, {"lp": found[..., 0], "acceptance_rate": found[..., 1]}))
    return runs


def _moment_chain(posterior: MomentPosterior, table: Array, settings: Settings, *labels: object) -> tuple[Array, Array]:
    literal, rng = settings.sampler == "lte-literal", generator(settings.seed, *labels)
    return posterior.chain(table, settings.draws, settings.tune, settings.sweeps(), literal, rng)


def _moments_with_pymc(posterior: MomentPosterior, settings: Settings, name: str) -> Run:
    with compat.pymc().Model() as model:
        add_moments(posterior)
    starts = generator(settings.seed, name, "starts").standard_normal((settings.chains, *posterior.center.shape))
    draws, statistics = sample_model(model, settings, name, [{"z": z} for z in starts])
    return posterior.center + np.einsum("eij,csej->csei", posterior.roots, draws["z"].to_numpy()), statistics


def sample_moments(posteriors: Sequence[MomentPosterior], names: Sequence[str], settings: Settings) -> list[Run]:
    """Each posterior's coefficients (chain, draw, equation, regressor) and statistics."""
    if settings.sampler == "nuts":
        raise SpecificationError("NUTS cannot sample the GMM criterion, which is a step function. Use sampler='lte'.")
    if not settings.compiled:
        return [
            _moments_with_pymc(posterior, settings, name) for posterior, name in zip(posteriors, names, strict=True)
        ]
    return _kernel_runs(_moment_chain, MomentPosterior.table, posteriors, names, settings)


def _monotone_chain(
    posterior: MonotonePosterior, target: Any, settings: Settings, *labels: object
) -> tuple[Array, Array]:
    return posterior.chain(target, settings.draws, settings.tune, settings.sweeps(), generator(settings.seed, *labels))


def _monotone_with_pymc(posterior: MonotonePosterior, settings: Settings, name: str) -> Run:
    pm = compat.pymc()
    with pm.Model() as model:
        pm.Deterministic("drawn", add_monotone(posterior))
    draws, statistics = sample_model(model, settings, name, [{}] * settings.chains, also=["drawn"])
    return draws["drawn"].to_numpy(), statistics


def sample_monotone(posteriors: Sequence[MonotonePosterior], names: Sequence[str], settings: Settings) -> list[Run]:
    """Each posterior's weights (chain, draw, outcome, regressor, spline) and statistics."""
    if settings.sampler == "lte-literal":
        raise SpecificationError("The literal sampler does not mix under non-crossing constraints. Use sampler='lte'.")
    if settings.sampler == "nuts" and not all(posterior.on_simplex for posterior in posteriors):
        raise SpecificationError("NUTS cannot follow the walls of region='data'. Use sampler='lte'.")
    size = 24 * settings.chains * settings.draws * sum(posterior.optimum.size for posterior in posteriors)
    _options.within_memory("These draws", size)
    if not settings.compiled:
        return [_monotone_with_pymc(each, settings, name) for each, name in zip(posteriors, names, strict=True)]
    return _kernel_runs(_monotone_chain, MonotonePosterior.target, posteriors, names, settings)
