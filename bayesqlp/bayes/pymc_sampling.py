"""Chains of each kind of posterior from ``pm.sample``, by NUTS or by the LTE step method."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import joblib
import numpy as np

from bayesqlp._parallel import generator, show_progress
from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.graph import add_check_loss
from bayesqlp.bayes.moments import MomentPosterior
from bayesqlp.bayes.moments_graph import add_moments
from bayesqlp.bayes.monotone import MonotonePosterior
from bayesqlp.bayes.monotone_graph import add_monotone
from bayesqlp.bayes.run import Run
from bayesqlp.bayes.settings import Settings
from bayesqlp.bayes.tabulated import TabulatedPosterior
from bayesqlp.bayes.tabulated_graph import add_tabulated

_STATISTICS = ("lp", "acceptance_rate", "diverging", "energy", "tree_depth", "step_size")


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
        {key: statistics[key].to_numpy() for key in _STATISTICS if key in statistics},
    )


def check_loss_run(posteriors: Sequence[CheckLossPosterior], settings: Settings, name: str) -> tuple[Run, Array | None]:
    """Coordinates (chain, draw, tau, regressor, horizon), and under a hyperprior penalties (chain, draw, tau)."""
    with compat.pymc().Model(coords={"tau": [posterior.tau for posterior in posteriors]}) as model:
        add_check_loss(posteriors)
    shape = (settings.chains, *model.initial_point()["z"].shape)
    starts = 2 * generator(settings.seed, name, "starts").standard_normal(shape)
    draws, statistics = _sample(model, settings, name, [{"z": z} for z in starts])
    return Run(draws["z"], statistics), draws.get("penalty")


def moments_run(posterior: MomentPosterior, settings: Settings, name: str) -> Run:
    """Coefficients (chain, draw, equation, regressor)."""
    with compat.pymc().Model() as model:
        add_moments(posterior)
    starts = generator(settings.seed, name, "starts").standard_normal((settings.chains, *posterior.center.shape))
    draws, statistics = _sample(model, settings, name, [{"z": z} for z in starts])
    return Run(posterior.center + np.einsum("eij,csej->csei", posterior.roots, draws["z"]), statistics)


def monotone_run(posterior: MonotonePosterior, settings: Settings, name: str) -> Run:
    """Weights (chain, draw, outcome, regressor, spline)."""
    pm = compat.pymc()
    with pm.Model() as model:
        pm.Deterministic("drawn", add_monotone(posterior))
    draws, statistics = _sample(model, settings, name, [{}] * settings.chains)
    return Run(draws["drawn"], statistics)


def tabulated_run(posteriors: Sequence[TabulatedPosterior], settings: Settings, name: str) -> Run:
    """Paths (chain, draw, tau, horizon)."""
    with compat.pymc().Model() as model:
        add_tabulated(list(posteriors))
    rng = generator(settings.seed, name, "starts")
    starts = [{"z": np.array([posterior.start(rng) for posterior in posteriors])} for _ in range(settings.chains)]
    draws, statistics = _sample(model, settings, name, starts, jumps=True)
    paths = [posterior.center + draws["z"][:, :, q] @ posterior.paths.T for q, posterior in enumerate(posteriors)]
    return Run(np.stack(paths, axis=2), statistics)
