"""What the estimators' PyMC graphs share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.tabulated_graph import add_tabulated
from bayesqlp.estimators.common.criterion_table import CriterionTable
from bayesqlp.estimators.common.table_posterior import table_posteriors
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.results.frames import RESPONSE_DIMS

if TYPE_CHECKING:
    import pymc as pm


def suffixes(count: int) -> list[str]:
    """What tells apart the variables of several responses."""
    return [""] if count == 1 else [f"_{index}" for index in range(count)]


def stacked_responses(units: ResponseUnits, paths: Sequence[Any]) -> Any:
    """(response, tau, sampled horizon) in the data's units, from each response's standardised path."""
    math = compat.pymc().math
    responses = []
    for projection, path in zip(units.projections, paths, strict=True):
        if projection.known is not None and units.first_sampled == 0:
            path = math.concatenate([np.full((len(units.quantiles), 1), projection.known), path], axis=1)
        responses.append(path * projection.unit * units.shock_size)
    return math.stack(responses)


def table_graph(units: ResponseUnits, tables: Sequence[CriterionTable], priors: Mapping[str, object]) -> "pm.Model":
    pymc = compat.pymc()
    with pymc.Model(coords=units.sampled_axes) as model:
        paths = [
            add_tabulated(table_posteriors(table, priors, units.shock_size), suffix)
            for table, suffix in zip(tables, suffixes(len(tables)), strict=True)
        ]
        pymc.Deterministic("irf", stacked_responses(units, paths), dims=RESPONSE_DIMS)
    return model
