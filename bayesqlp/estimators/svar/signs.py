"""Sign restrictions on a `QuantileSVAR`'s QIRF2, which is not linear in the slopes.

The draws of a chain that keep them are a chain of the restricted posterior, so more are drawn and the others dropped.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.bayes.cell_prior import CellPrior
from bayesqlp.bayes.run import Run
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.design import plain_design
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.estimators.svar.draft import reported_paths
from bayesqlp.estimators.svar.mean import propagate
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.estimators.svar.slopes import SlopeVector

_MOST_DRAWS = 100  # for each that is kept
_SPARE = 1.25


def unknown_responses(problem: SVARProblem) -> UnknownResponses:
    design = plain_design(problem.inputs.frame, problem.response_units.projections)
    return UnknownResponses(design, problem.inputs.quantiles, problem.shock_size)


def restrictions(problem: SVARProblem) -> CellPrior:
    """Flat within any bounds, over the `unknown_responses`."""
    return unknown_responses(problem).prior(problem.inputs.priors.get("irf"))


def _keeps_signs(problem: SVARProblem, vectors: Array) -> Array:
    """For each of one chain's draws (draw, entry) of the `SlopeVector`."""
    one_step, parameters = SlopeVector(problem).system(vectors)
    by_variable = one_step.reshape(len(vectors), problem.mean.variables, -1, one_step.shape[-1])
    _, qirf2 = propagate(problem.mean, parameters, by_variable, problem.impulse.horizon)
    units = problem.response_units
    irf = units.responses(reported_paths(problem, problem.cumulation.summed(qirf2)))[..., units.first_sampled :]
    responses = irf.reshape(len(vectors), -1)[:, unknown_responses(problem).reported_places]
    bounds = restrictions(problem)
    return np.all((bounds.lower <= responses) & (responses <= bounds.upper), axis=1)


def within_signs(problem: SVARProblem, run: Callable[[Settings], Run], settings: Settings) -> tuple[Run, float]:
    """Chains of the `SlopeVector` that keep the restrictions, and the share of the unrestricted posterior that does."""
    length = settings.draws
    while True:
        _options.within_memory("These restrictions", 48 * settings.chains * length * len(SlopeVector(problem).places))
        draws, statistics = run(replace(settings, draws=length))
        keeps = np.array([_keeps_signs(problem, chain) for chain in draws])
        if keeps.sum(axis=1).min() >= settings.draws:
            break
        length = math.ceil(_SPARE * length * settings.draws / max(keeps.sum(axis=1).min(), settings.draws / 10))
        if length > _SPARE * _MOST_DRAWS * settings.draws:
            raise SpecificationError(
                f"Only {100 * keeps.mean():.2g}% of the posterior keeps the sign restrictions, so the data all but "
                "reject them. Restrict fewer responses, horizons or quantiles."
            )
    kept = np.arange(len(draws))[:, None], np.array([np.flatnonzero(own)[: settings.draws] for own in keeps])
    return Run(draws[kept], {name: values[kept] for name, values in statistics.items()}), float(keeps.mean())
