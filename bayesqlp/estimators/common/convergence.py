"""What every posterior says about its chains."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import xarray as xr

from bayesqlp._types import Array
from bayesqlp.bayes.diagnostics import diagnose
from bayesqlp.bayes.settings import USER_SAMPLER, Settings
from bayesqlp.errors import ConvergenceWarning
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.results.frames import Axes

_UNCALIBRATED = (
    "These draws come from an uncalibrated model, so their bands are far too narrow to publish. Sample "
    "to_pymc(calibration='sandwich') instead."
)


class Convergence(NamedTuple):
    arrays: xr.Dataset  # R-hat and effective sample sizes
    lines: list[str]  # on the calibration, the sampler and its convergence
    warnings: list[str]  # which have been given


def check_convergence(
    runs: Sequence[Array], axes: Axes, name: str, groups: Mapping[str, xr.Dataset], settings: Settings
) -> Convergence:
    """Of the variable ``name``, the worst over several ``runs`` (chain, draw, *axes)."""
    labels = {dimension: list(values) for dimension, values in axes.items()}
    arrays, verdict, failures = diagnose(runs, labels, name, groups["sample_stats"], settings)
    lines = [settings.calibration_sentence(), settings.sentence(), verdict]
    warnings = give_warnings(failures, ConvergenceWarning)
    if settings.sampler == USER_SAMPLER and settings.calibration == "none":
        warnings += give_warnings([_UNCALIBRATED])
    return Convergence(arrays, lines, warnings)
