"""What the PyMC graphs of projections share.

With states, ``irf`` and ``coefficients`` are the first state's, and ``irf_by_state`` has all. The likelihood reads the
responses back from those named variables, so that ``pm.do`` on them reaches the outcomes.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.calibrated import CalibratedPosterior
from bayesqlp.bayes.calibrated_graph import add_likelihoods, add_reported
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.graph import add_coefficients, add_densities, with_shock
from bayesqlp.bayes.horseshoe import HorseshoePosterior
from bayesqlp.bayes.horseshoe_graph import add_horseshoe_likelihood, add_horseshoe_prior
from bayesqlp.bayes.variables_graph import times
from bayesqlp.data.design import Combination
from bayesqlp.estimators.common.laplace import suffixes
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.estimators.common.unknown_responses import UnknownResponses
from bayesqlp.results.frames import RESPONSE_DIMS, TERM_DIMS

if TYPE_CHECKING:
    import pymc as pm

PosteriorT = TypeVar("PosteriorT")


def stacked_responses(units: ResponseUnits, paths: Sequence[Any]) -> Any:
    """(response, tau, sampled horizon) in the data's units, from each response's standardised path."""
    math = compat.pymc().math
    responses = []
    for projection, path in zip(units.projections, paths, strict=True):
        if projection.known is not None and units.first_sampled == 0:
            path = math.concatenate([np.full((len(units.quantiles), 1), projection.known), path], axis=1)
        responses.append(path * projection.unit * units.shock_size)
    return math.stack(responses)


def response_model(cells: UnknownResponses) -> "pm.Model":
    """A model with the responses' dimensions, and the shock's size for `from_pymc` to check."""
    with compat.pymc().Model(coords=cells.reported[1]) as model:
        compat.pymc().Data("shock_size", cells.shock_size)
    return model


def add_responses(cells: UnknownResponses, shocks: Sequence[Any]) -> Any:
    """Name the responses of these ``shocks``, unless they are a free variable, and return the vector of their cells."""
    pymc = compat.pymc()
    model = pymc.modelcontext(None)
    name, axes = cells.reported

    def responses(combination: Combination) -> Any:
        paths = [(shock * combination.weights[:, None]).sum(axis=1) for shock in shocks]
        return stacked_responses(cells.units(combination), paths)

    if name not in model.named_vars:
        first, *others = map(responses, cells.design.combinations)
        first = pymc.Deterministic("irf", first, dims=RESPONSE_DIMS)
        if others:
            pymc.Deterministic(name, pymc.math.stack([first, *others]), dims=tuple(axes))
    return model[name].ravel()[cells.reported_places]


def _add_natural_coefficients(cells: UnknownResponses, fitted: Sequence[Any]) -> None:
    """(response, tau, sampled horizon, term) of the first combination."""
    pymc = compat.pymc()
    combination = cells.design.combinations[0]
    units = cells.units(combination)
    natural = []
    for response, (projection, coefficients) in enumerate(zip(cells.design.projections, fitted, strict=True)):
        if projection.impact is not None and units.first_sampled == 0:
            known = np.tile(projection.impact, (len(units.quantiles), 1, 1))
            coefficients = pymc.math.concatenate([known, coefficients], axis=1)
        offset = combination.projections[response].natural_map().offset[units.first_sampled :]
        natural.append(times(combination.to_natural(response), coefficients) + offset)
    pymc.modelcontext(None).add_coords(units.terms)
    pymc.Deterministic("coefficients", pymc.math.stack(natural), dims=TERM_DIMS)


def _direct_graph(
    cells: UnknownResponses,
    posteriors: Sequence[PosteriorT],
    add_variables: Callable[[PosteriorT, str], Any],
    add_terms: Callable[[PosteriorT, Any, str], None],
) -> "pm.Model":
    """A model in which the responses are coefficients of the likelihood, with no map between them."""
    columns = len(cells.states)
    named = list(zip(posteriors, suffixes(len(posteriors)), strict=True))
    with response_model(cells) as model:
        fitted = [add_variables(own, suffix) for own, suffix in named]
        vector = add_responses(cells, [each[:, :, -columns:].dimshuffle(0, 2, 1) for each in fitted])
        fitted = [with_shock(each, shock, columns) for each, shock in zip(fitted, cells.shocks(vector), strict=True)]
        for coefficients, (own, suffix) in zip(fitted, named, strict=True):
            add_terms(own, coefficients, suffix)
        _add_natural_coefficients(cells, fitted)
    return model


def uncalibrated_graph(cells: UnknownResponses, posteriors: Sequence[Sequence[CheckLossPosterior]]) -> "pm.Model":
    """``posteriors`` run over responses, then over quantiles."""
    return _direct_graph(cells, posteriors, add_coefficients, add_densities)


def horseshoe_graph(cells: UnknownResponses, posteriors: Sequence[HorseshoePosterior]) -> "pm.Model":
    return _direct_graph(cells, posteriors, add_horseshoe_prior, add_horseshoe_likelihood)


def calibrated_graph(cells: UnknownResponses, posterior: CalibratedPosterior) -> "pm.Model":
    with response_model(cells) as model:
        vector = add_responses(cells, cells.shocks(add_reported(posterior)))
        controls = add_likelihoods(posterior, vector, suffixes(len(posterior.models)))
        pairs = zip(controls, cells.shocks(vector), strict=True)
        _add_natural_coefficients(cells, [own.coefficients(shock) for own, shock in pairs])
    return model
