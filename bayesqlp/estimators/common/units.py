"""From standardised coefficients to responses in the data's units, over the axes that results have."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.data.projection import Projection
from bayesqlp.results.frames import Axes


@dataclass(frozen=True)
class ResponseUnits:
    """Lists run over the response variables, and paths are (..., tau, estimated horizon)."""

    projections: Sequence[Projection]  # in the regressors that are reported, the response's last
    quantiles: Sequence[float]
    shock_size: float

    @property
    def first_sampled(self) -> int:
        """Draws leave out an impact that is known for every response, since a constant has no R-hat or density."""
        return min(int(projection.horizons[0]) for projection in self.projections)

    @property
    def terms(self) -> Axes:
        return {"term": self.projections[0].names}

    def _axes_from(self, first: int) -> Axes:
        return {
            "response": [projection.response for projection in self.projections],
            "tau": list(self.quantiles),
            "horizon": np.arange(first, self.projections[0].horizon + 1),
        }

    @property
    def axes(self) -> Axes:
        return self._axes_from(0)

    @property
    def sampled_axes(self) -> Axes:
        return self._axes_from(self.first_sampled)

    def response(self, projection: Projection, path: Array, *, deviations: bool = False) -> Array:
        """Over all horizons. A known impact is put in, unless the path is of ``deviations`` from the estimate."""
        impact = 0.0 if deviations or projection.known is None else projection.known
        # Adding zero turns a negative zero into zero.
        return projection.with_impact(path, impact) * (projection.unit * self.shock_size) + 0.0

    def responses(self, paths: Sequence[Array], *, deviations: bool = False) -> Array:
        """(..., response, tau, horizon)."""
        pairs = zip(self.projections, paths, strict=True)
        return np.stack([self.response(projection, path, deviations=deviations) for projection, path in pairs], axis=-3)

    def coefficient_draws(self, draws: Sequence[Array], first: int | None = None) -> Array:
        """(chain, draw, response, tau, horizon, term), from each response's standardised coefficients.

        The horizons start at ``first``, by default the first that is sampled.
        """
        natural = [projection.natural(own) for projection, own in zip(self.projections, draws, strict=True)]
        return np.stack(natural, axis=2)[..., self.first_sampled if first is None else first :, :]
