"""A projection whose coefficients are I-spline functions of tau, as `SQVAR` and non-crossing `QLP` use it.

Weights are (estimated horizon, regressor, spline), in standardised units.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp._words import counted
from bayesqlp.bayes.linearisation import Linearisation, linearise
from bayesqlp.bayes.shape_prior import shape_prior
from bayesqlp.data.projection import Projection
from bayesqlp.inference.splines import ISplines, midpoints
from bayesqlp.solvers.monotone import Composite, simplex_vertices

REGIONS = {"simplex": "a simplex around the data's bounds", "data": "the convex hull of the observed regressors"}
PROJECTED = "A draw whose quantiles cross is replaced by the nearest one whose quantiles do not."


@dataclass(frozen=True)
class SplineBasis:
    """The functions of tau, the quantiles at which they are fitted, and where they may not cross."""

    splines: ISplines
    grid: int
    region: str

    def sentence(self) -> str:
        return (
            f"Coefficients are cubic I-splines in tau with {counted(self.splines.knots, 'inner knot')}, fitted at "
            f"{self.grid} quantiles; they cannot cross in {REGIONS[self.region]}."
        )


def checked_basis(knots: int, quantile_grid: int, region: str) -> SplineBasis:
    splines = ISplines(_options.integer("knots", knots))
    return SplineBasis(splines, splines.checked_grid(quantile_grid), _options.choice("region", region, REGIONS))


def check_memory(projection: Projection, basis: SplineBasis) -> None:
    _options.within_memory("This model", 200 * projection.y.size * basis.grid)


@dataclass(frozen=True)
class SplineModel:
    """All that comes before any constraint, penalty or prior of the user's."""

    projection: Projection
    basis: SplineBasis
    bounds: Array  # (2, regressor): at least the whole series', so that a simplex holds the latest values too
    is_widened: Array  # (regressor,): whether the user gave its bounds
    linearisation: Linearisation

    @property
    def splines(self) -> ISplines:
        return self.basis.splines

    @cached_property
    def loss(self) -> Composite:
        return _composite_loss(self.projection, self.basis, self.bounds, self.is_widened)

    def in_region(self, region: str) -> "SplineModel":
        return replace(self, basis=replace(self.basis, region=region))


def _vertices(projection: Projection, region: str, bounds: Array, is_widened: Array) -> Array:
    on_a_line = projection.regressors <= 2  # where the two regions are one
    if region == "simplex" or on_a_line:
        return simplex_vertices(*bounds)
    # A regressor whose bounds were given may reach them while the others are at their means.
    constant = np.eye(projection.regressors)[0]
    reaches = [constant + np.diag(bound)[is_widened] for bound in bounds]
    return np.unique(np.vstack([projection.x, *reaches]), axis=0)


def _composite_loss(projection: Projection, basis: SplineBasis, bounds: Array, is_widened: Array) -> Composite:
    taus = midpoints(basis.grid)
    vertices = _vertices(projection, basis.region, bounds, is_widened)
    return Composite(projection.x, projection.y, projection.used, taus, basis.splines(taus), vertices)


def series_bounds(frame: pd.DataFrame, given: Mapping[str, tuple[float, float]]) -> pd.DataFrame:
    """Each column's lower and upper bound, as two rows: any finite ones ``given``, or else its extremes."""
    bounds = pd.DataFrame([frame.min(), frame.max()])
    for name, pair in given.items():
        bounds[name] = np.where(np.isfinite(pair), pair, bounds[name])
    return bounds


def spline_model(
    frame: pd.DataFrame,
    projection: Projection,
    basis: SplineBasis,
    shock_columns: int = 0,
    given_bounds: Mapping[str, tuple[float, float]] | None = None,
) -> SplineModel:
    """``frame`` holds the regressors' columns. The last ``shock_columns`` regressors, if any, are a shock's."""
    check_memory(projection, basis)
    given_bounds = given_bounds or {}
    columns = [term.column for term in projection.terms]
    natural = np.column_stack([np.ones(2), series_bounds(frame, given_bounds)[columns]])  # the constant comes first
    bounds = (natural - projection.centers) / projection.scales
    is_widened = np.array([False, *(column in given_bounds for column in columns)])
    loss = _composite_loss(projection, basis, bounds, is_widened)
    prior = shape_prior(loss, basis.splines, shock_columns)
    linearisation = linearise(loss, prior, projection.rows, projection.horizons)
    return SplineModel(projection, basis, bounds, is_widened, linearisation)


def natural_weights(projection: Projection, weights: Array) -> Array:
    """``weights`` (..., estimated horizon, regressor, spline) in the data's units, over all horizons."""
    levels = projection.natural(weights[..., 0])
    rising = projection.with_impact(projection.natural_map().matrix @ weights[..., 1:], 0.0, axis=-3)
    return np.concatenate([levels[..., None], rising], axis=-1)


def standardised_weights(projection: Projection, natural: Array) -> Array:
    """The inverse of `natural_weights`, for ``natural`` ones at the estimated horizons alone."""
    horizons, regressors, splines = natural.shape[-3:]
    offset = natural_weights(projection, np.zeros((horizons, regressors, splines)))[projection.horizons]
    return np.linalg.inv(projection.natural_map().matrix) @ (natural - offset)
