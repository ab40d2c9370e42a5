"""Chains of each kind of posterior from ``pm.sample``, by NUTS or by the LTE step method."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import joblib
import numpy as np

from bayesqlp._parallel import generator, show_progress
from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.calibrated import CalibratedPosterior
from bayesqlp.bayes.calibrated_graph import add_likelihoods, add_reported
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.graph import add_check_loss
from bayesqlp.bayes.horseshoe import HorseshoeDraws, HorseshoePosterior
from bayesqlp.bayes.horseshoe_graph import add_horseshoe_likelihood, add_horseshoe_prior
from bayesqlp.bayes.marginals import JoinedMarginals
from bayesqlp.bayes.marginals_graph import add_joined_marginals
from bayesqlp.bayes.moments import MomentPosterior
from bayesqlp.bayes.moments_graph import add_moments
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.monotone_graph import add_free_weights, add_joint_densities, add_likelihood
from bayesqlp.bayes.run import SAMPLER_STATISTICS, Run
from bayesqlp.bayes.settings import Settings
from bayesqlp.bayes.tabulated import TabulatedPosterior
from bayesqlp.bayes.tabulated_graph import add_tabulated


@contextmanager
def _without_remarks() -> Iterator[None]:
    """PyMC's remarks on the internal variables would only confuse."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def _sampler(model: Any, settings: Settings, starts: Sequence[Mapping[str, Array]], jumps: bool) -> dict[str, Any]:
    if settings.sampler == "nuts":
        return {"nuts_sampler": "pymc", "target_accept": 0.85, "tune": settings.tune}
    from bayesqlp.bayes.step import LTE

    sweeps = settings.sweeps()
    step = LTE(sweeps=sweeps, jumps=jumps, model=model)
    return {"step": step, "tune": math.ceil(settings.tune / sweeps), "initvals": starts}


def _sample(
    model: Any, settings: Settings, name: str, starts: Sequence[Mapping[str, Array]], *, jumps: bool = False
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Every variable's draws and the sampler's statistics. Only the LTE step method takes the chains' ``starts``."""
    sampler = _sampler(model, settings, starts, jumps)
    variables = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    with _without_remarks():
        idata = compat.pymc().sample(
            draws=settings.draws,
            chains=settings.chains,
            cores=min(settings.chains, joblib.effective_n_jobs(settings.workers.n_jobs)),
            random_seed=int(generator(settings.seed, name).integers(2**31)),
            progressbar=show_progress(settings.workers.progress),
            compute_convergence_checks=False,
            var_names=variables,
            model=model,
            **sampler,
        )
    draws = compat.dataset(idata.posterior)
    statistics = compat.dataset(idata.sample_stats)
    return (
        {variable: draws[variable].to_numpy() for variable in variables},
        {key: statistics[key].to_numpy() for key in SAMPLER_STATISTICS if key in statistics},
    )


def check_loss_run(posteriors: Sequence[CheckLossPosterior], settings: Settings, name: str) -> tuple[Run, Array | None]:
    """Coordinates (chain, draw, tau, regressor, horizon), and under a hyperprior penalties (chain, draw, tau)."""
    with compat.pymc().Model(coords={"tau": [posterior.tau for posterior in posteriors]}) as model:
        add_check_loss(posteriors)
    shape = (settings.chains, *model.initial_point()["z"].shape)
    bounded = any(prior.cells.bounded.any() for posterior in posteriors for prior in posterior.priors)
    starts = (0 if bounded else 2) * generator(settings.seed, name, "starts").standard_normal(shape)
    draws, statistics = _sample(model, settings, name, [{"z": z} for z in starts])
    return Run(draws["z"], statistics), draws.get("penalty")


def calibrated_run(posterior: CalibratedPosterior, settings: Settings) -> Run:
    """Reported parameters (chain, draw, cell)."""
    pm = compat.pymc()
    with pm.Model() as model:
        reported = pm.Deterministic("reported", add_reported(posterior))
        add_likelihoods(posterior, reported, [f"_{number}" for number in range(len(posterior.models))])
    draws, statistics = _sample(model, settings, "calibrated", _whitened_starts(model, settings))
    return Run(draws["reported"], statistics)


def marginals_run(posterior: JoinedMarginals, settings: Settings) -> Run:
    """Reported parameters (chain, draw, cell)."""
    pm = compat.pymc()
    with pm.Model() as model:
        pm.Deterministic("reported", add_joined_marginals(posterior))
    draws, statistics = _sample(model, settings, "calibrated", _whitened_starts(model, settings))
    return Run(draws["reported"], statistics)


def _whitened_starts(model: Any, settings: Settings) -> list[dict[str, Array]]:
    """For a model whose variables are all whitened."""
    rng = generator(settings.seed, "calibrated", "starts")
    point = model.initial_point()
    return [{name: rng.standard_normal(value.shape) for name, value in point.items()} for _ in range(settings.chains)]


def moments_run(posterior: MomentPosterior, settings: Settings, name: str) -> Run:
    """Coefficients (chain, draw, equation, regressor)."""
    with compat.pymc().Model() as model:
        add_moments(posterior)
    starts = generator(settings.seed, name, "starts").standard_normal((settings.chains, *posterior.center.shape))
    draws, statistics = _sample(model, settings, name, [{"z": z} for z in starts])
    return Run(posterior.center + np.einsum("eij,csej->csei", posterior.roots, draws["z"]), statistics)


def _drawn_in(start: dict[str, Array], log_density: Callable[[dict[str, Array]], float]) -> dict[str, Array]:
    """Whitened values, moved towards zero until they lie within the priors' bounds, as zero does."""
    while not np.isfinite(log_density(start)) and any(value.any() for value in start.values()):
        start = {name: value / 2 for name, value in start.items()}
    return start


def monotone_run(posterior: MonotonePosterior, settings: Settings, name: str) -> Run:
    """Weights (chain, draw, outcome, regressor, spline)."""
    pm = compat.pymc()
    with pm.Model() as model:
        suffixes = [f"_{response}" for response in range(len(posterior.units))]
        weights = [add_free_weights(posterior, response, suffix) for response, suffix in enumerate(suffixes)]
        pm.Deterministic("free", pm.math.concatenate(weights).reshape((posterior.shape[0], -1)))
        for response, (free, suffix) in enumerate(zip(weights, suffixes, strict=True)):
            add_likelihood(posterior, response, free, None, suffix)
        add_joint_densities(posterior, weights, suffixes)
    starts = _whitened_starts(model, settings)
    if posterior.bounds.floors.size:
        log_density = model.compile_logp()
        starts = [_drawn_in(start, log_density) for start in starts]
    draws, statistics = _sample(model, settings, name, starts)
    return Run(np.array([posterior.uncrossed(chain) for chain in draws["free"]]), statistics)


def tabulated_run(posteriors: Sequence[TabulatedPosterior], settings: Settings, name: str) -> Run:
    """Paths (chain, draw, tau, horizon)."""
    with compat.pymc().Model() as model:
        add_tabulated(list(posteriors))
    rng = generator(settings.seed, name, "starts")
    starts = [{"z": np.array([posterior.start(rng) for posterior in posteriors])} for _ in range(settings.chains)]
    draws, statistics = _sample(model, settings, name, starts, jumps=True)
    paths = [posterior.center + draws["z"][:, :, q] @ posterior.paths.T for q, posterior in enumerate(posteriors)]
    return Run(np.stack(paths, axis=2), statistics)


def horseshoe_run(posterior: HorseshoePosterior, settings: Settings, name: str) -> HorseshoeDraws:
    pm = compat.pymc()
    with pm.Model() as model:
        add_horseshoe_likelihood(posterior, pm.Deterministic("standardised", add_horseshoe_prior(posterior)))
    draws, statistics = _sample(model, settings, name, [{} for _ in range(settings.chains)])
    size = posterior.units.outcome_scale
    effects = draws.get("unit_effect", np.zeros((*draws["global_scale"].shape, 1)))
    return HorseshoeDraws(draws["standardised"], effects / size, draws["global_scale"] / size, statistics)
