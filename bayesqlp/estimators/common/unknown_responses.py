"""The responses that a projection leaves unknown, as one vector in the data's units, for priors on ``irf``."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.calibrated import ReportedVariable
from bayesqlp.bayes.cell_prior import CellPrior, cell_prior
from bayesqlp.bayes.priors import parts_of
from bayesqlp.bayes.signs import Sign, restricted_cells
from bayesqlp.data.design import Combination, Design
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.results.frames import Axes

_ROUNDING = 1e-12


@dataclass(frozen=True)
class UnknownResponses:
    """The vector runs over responses, and for each over (tau, state, estimated horizon).

    A "shock" is one response's standardised coefficients (..., tau, shock column, horizon). Without states there is one
    column, and one state without a name.
    """

    design: Design
    quantiles: Sequence[float]
    shock_size: float

    @property
    def states(self) -> Sequence[Combination]:
        """Their difference follows from them."""
        return self.design.combinations[: self.design.projections[0].shock_columns]

    @property
    def has_states(self) -> bool:
        return len(self.states) > 1

    def units(self, combination: Combination) -> ResponseUnits:
        return ResponseUnits(combination.projections, self.quantiles, self.shock_size)

    @property
    def reported(self) -> tuple[str, Axes]:
        """The name and the axes of the variable that holds all responses in a graph."""
        axes = self.units(self.states[0]).sampled_axes
        if not self.has_states:
            return "irf", axes
        return "irf_by_state", {"state": [each.name for each in self.design.combinations], **axes}

    @property
    def _axes(self) -> Axes:
        """All cells', known ones too."""
        axes = self.units(self.states[0]).axes
        states = {"state": [each.name for each in self.states]} if self.has_states else {}
        return {"response": axes["response"], "tau": axes["tau"], **states, "horizon": axes["horizon"]}

    @cached_property
    def _unknown(self) -> Array:
        """(response, tau, state, horizon from 0)."""
        projections = self.design.projections
        unknown = np.zeros((len(projections), len(self.quantiles), len(self.states), projections[0].horizon + 1), bool)
        for own, projection in zip(unknown, projections, strict=True):
            own[..., projection.horizons] = True
        return unknown

    def to_responses(self, response: int) -> Array:
        """(state, shock column): from a shock's coefficients to the responses."""
        return np.array([each.weights * each.projections[response].unit for each in self.states]) * self.shock_size

    def blocks(self, response: int) -> list[Array]:
        """`to_responses` for each of its quantiles' flattened (shock column, horizon)."""
        horizons = len(self.design.projections[response].horizons)
        return [np.kron(self.to_responses(response), np.eye(horizons))] * len(self.quantiles)

    def places(self, response: int) -> Array:
        """Where its (tau, state, estimated horizon) lie in the vector."""
        before = self._unknown[:response].sum()
        shape = len(self.quantiles), len(self.states), -1
        return before + np.arange(self._unknown[response].sum()).reshape(shape)

    def shocks(self, vector: Array) -> list[Array]:
        """Each response's, from vectors (..., cell) or their PyTensor variable."""
        shocks = []
        for response in range(len(self.design.projections)):
            inverse = np.linalg.inv(self.to_responses(response))
            shocks.append((vector[..., self.places(response)][..., None, :, :] * inverse[:, :, None]).sum(axis=-2))
        return shocks

    @cached_property
    def reported_places(self) -> Array:
        """Where the vector's cells lie in the flattened `reported` variable."""
        first = self.units(self.states[0]).first_sampled
        responses, quantiles, states, horizons = self._unknown.shape
        shape = states, responses, quantiles, horizons - first
        places = np.arange(np.prod(shape)).reshape(shape).transpose(1, 2, 0, 3)
        return places[self._unknown[..., first:]]

    def read(self, draws: UserDraws) -> Array:
        """The vectors (chain, draw, cell) of a user's draws."""
        draws.check_shock_size(self.shock_size)
        values = draws.values(*self.reported)
        return values.reshape(*values.shape[:2], -1)[..., self.reported_places]

    def read_coefficients(self, draws: UserDraws) -> list[Array]:
        """Each response's standardised coefficients (draw, tau, horizon, regressor) in the fit's own regressors."""
        combination = self.design.combinations[0]
        units = self.units(combination)
        natural = np.concatenate(draws.values("coefficients", units.sampled_axes | units.terms))
        standardised = []
        for response, projection in enumerate(combination.projections):
            estimated = natural[:, response, :, -len(projection.horizons) :]
            offset = projection.natural_map().offset[projection.horizons]
            standardised.append((estimated - offset) @ np.linalg.inv(combination.to_natural(response)).T)
        return standardised

    def _check_against_known(self, restriction: Sign) -> None:
        restricted = restricted_cells(restriction, self._axes).reshape(self._unknown.shape)
        if not np.any(restricted & self._unknown):
            raise SpecificationError(f"{restriction!r} restricts only impacts that the ordering has fixed already.")
        for response, projection in enumerate(self.states[0].projections):
            impact = (projection.known or 0.0) * projection.unit * self.shock_size
            against = impact < -_ROUNDING if restriction.sign == "positive" else impact > _ROUNDING
            if against and restricted[response, ..., 0].any():
                raise SpecificationError(
                    f"{restriction!r} contradicts the impact on {projection.response!r}, which the ordering fixes at "
                    f"{impact:g}. Name the responses or horizons that it is about."
                )

    def prior(self, given: object, default: CellPrior | None = None) -> CellPrior:
        """Over the vector, as is the ``default``."""
        for restriction in parts_of(given)[1]:
            self._check_against_known(restriction)
        everywhere = None if default is None else default.rearranged(self._with_known)
        prior = cell_prior(given, self._axes, everywhere)
        return prior.rearranged(lambda values: values.reshape(self._unknown.shape)[self._unknown])

    def _with_known(self, vector: Array) -> Array:
        """Over `_axes`; the known cells repeat a neighbour, and are dropped again later."""
        neighbours = np.maximum(self._unknown.cumsum() - 1, 0)
        return vector[neighbours].reshape([len(labels) for labels in self._axes.values()])

    def variable(self, prior: CellPrior) -> tuple[str, ReportedVariable]:
        """The graph's free variable: ``irf`` itself, unless states or known impacts make that a function of it."""
        name, axes = self.reported
        shape = [len(labels) for labels in axes.values()]
        if np.prod(shape) == len(self.reported_places):
            return name, ReportedVariable(axes, prior.reshaped(shape))
        every_label = [", ".join(map(str, labels)) for labels in product(*axes.values())]
        labels = [every_label[place] for place in self.reported_places]
        return "irf_cells", ReportedVariable({"cell": labels}, prior)
