"""One response's quantile regressions with their roughness penalty (Ruzicka 2024, (8) and (9)), not yet solved."""

from dataclasses import dataclass, replace

from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.solvers.roughness import Roughness, band_roughness, roughness


@dataclass(frozen=True)
class PenaltyForm:
    """What the roughness penalty of (9) is on."""

    difference: int
    long_run: float
    scheme: str


@dataclass(frozen=True)
class Regression:
    projection: Projection
    taus: Array
    form: PenaltyForm | None = None
    penalty: float = 0.0  # lambda
    for_bands: bool = False  # whether the penalty is on the `band_roughness_terms` alone

    def undersmoothed(self, factor: float) -> "Regression":
        return replace(self, penalty=self.penalty / factor)

    def lighter(self, factor: float) -> "Regression":
        """The one that calibrated bands surround."""
        return replace(self.undersmoothed(factor), for_bands=True)


def roughness_terms(regression: Regression) -> dict[int, Roughness]:
    """The roughness of each penalised regressor: of the shock's, or under the scheme "all" of every one."""
    projection = regression.projection
    form = regression.form
    if form is None:
        return {}
    paths = {}
    penalised = range(projection.regressors) if form.scheme == "all" else projection.shock_regressors
    for regressor in penalised:
        final = 2 if regressor == 0 else 1  # the intercept may end on a slope, as cumulative outcomes do
        known = projection.known_of(regressor)
        paths[regressor] = roughness(projection.horizon, form.difference, form.long_run, known, final=final)
    return paths


def band_roughness_terms(regression: Regression) -> dict[int, Roughness]:
    """The lighter roughness that all calibrated bands use; there is none on a short path."""
    projection = regression.projection
    if regression.form is None:
        return {}
    paths = {
        regressor: band_roughness(projection.horizon, regression.form.difference, projection.known_of(regressor))
        for regressor in projection.shock_regressors
    }
    return {regressor: path for regressor, path in paths.items() if len(path.rows)}


def penalised_paths(regression: Regression) -> dict[int, Roughness]:
    return band_roughness_terms(regression) if regression.for_bands else roughness_terms(regression)
