"""The calibrated asymmetric-Laplace posterior: priors on reported parameters, and working likelihoods of their image.

One description serves both the PyMC graph and the compiled kernel. The working parameters are the shock's coefficients
of every outcome, over (tau, shock column, horizon), and then any that are standard normal and need no regression.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bayesqlp._types import Array, Labels
from bayesqlp.bayes.calibration import Calibration
from bayesqlp.bayes.cell_prior import CellPrior, PriorTerms, conflict_warnings, joined_terms, rejected_signs
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.bayes.expectation_propagation import Approximation, approximate, under_prior
from bayesqlp.inference.longrun import symmetric_root


@dataclass(frozen=True)
class WorkingModel:
    """One outcome's regressions, with a posterior for each quantile.

    They hold any roughness prior and the priors of the coefficients that are not calibrated. Of the others they hold
    at most the default prior, which is so wide that it changes no band by a thousandth on either side of the map.
    """

    name: str  # with the seed, it picks the random streams
    posteriors: Sequence[CheckLossPosterior]

    @cached_property
    def approximations(self) -> list[Approximation]:
        return [approximate(posterior) for posterior in self.posteriors]

    @property
    def means(self) -> Array:
        """(tau, horizon, regressor)."""
        return np.array([each.means for each in self.approximations])

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of its working parameters."""
        first = self.posteriors[0]
        return len(self.posteriors), first.shock_columns, len(first.y)

    def means_given(self, shock: Array) -> Array:
        """The `means` where the shock's coefficients are these (tau, shock column, horizon)."""
        return np.array([each.given(own) for each, own in zip(self.approximations, shock, strict=True)])


def working_moments(models: Sequence[WorkingModel]) -> tuple[Array, list[Array]]:
    """The working parameters' mean, and the covariances of their independent blocks."""
    approximations = [each for model in models for each in model.approximations]
    return np.concatenate([each.path_mean for each in approximations]), [
        each.path_covariance for each in approximations
    ]


def split_working(models: Sequence[WorkingModel], working: Array) -> list[Array]:
    """Each model's (..., tau, shock column, horizon), from the working parameters or their PyTensor variable."""
    parts = []
    start = 0
    for model in models:
        size = int(np.prod(model.shape))
        leading = [working.shape[axis] for axis in range(working.ndim - 1)]
        parts.append(working[..., start : start + size].reshape((*leading, *model.shape)))
        start += size
    return parts


class ReportedVariable(NamedTuple):
    """Reported parameters that share a name and a family of priors."""

    axes: Labels
    prior: CellPrior  # over those axes


@dataclass(frozen=True)
class CalibratedPosterior:
    models: Sequence[WorkingModel]
    calibration: Calibration  # to the variables' cells, one variable after another
    variables: Mapping[str, ReportedVariable]

    @property
    def informative(self) -> bool:
        """If not, the working models stay independent of each other."""
        return any(variable.prior.informative for variable in self.variables.values())

    @property
    def terms(self) -> PriorTerms:
        return joined_terms([variable.prior for variable in self.variables.values()])

    @property
    def warnings(self) -> list[str]:
        center = self.calibration.center
        errors = np.sqrt(np.diag(self.calibration.covariance))
        negative = self.by_variable(ndtr(-center / errors))
        found = [rejected_signs(variable.prior, negative[name].ravel()) for name, variable in self.variables.items()]
        if any(found) or not self.informative:
            return [warning for own in found for warning in own]
        return conflict_warnings(np.max(np.abs(self.reported_normal[0] - center) / errors))

    @cached_property
    def working_normal(self) -> tuple[Array, Array]:
        """The working parameters' approximate mean and covariance under the priors."""
        calibration = self.calibration
        root = symmetric_root(calibration.working_covariance).T
        mean, covariance = under_prior(calibration.center, calibration.matrix @ root, self.terms)
        return calibration.working_center + root @ mean, root @ covariance @ root.T

    @property
    def reported_normal(self) -> tuple[Array, Array]:
        """The same of the reported parameters."""
        mean, covariance = self.working_normal
        return self.calibration.reported(mean), self.calibration.matrix @ covariance @ self.calibration.matrix.T

    def by_variable(self, reported: Array) -> dict[str, Array]:
        """From (..., cell) to each variable's (..., its axes)."""
        shapes = [variable.prior.scale.shape for variable in self.variables.values()]
        parts = np.split(reported, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1], axis=-1)
        leading = reported.shape[:-1]
        return {
            name: part.reshape(*leading, *shape)
            for name, part, shape in zip(self.variables, parts, shapes, strict=True)
        }
