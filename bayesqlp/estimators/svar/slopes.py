"""The one-step slopes of the quantile equations and of the mean, and the shock's impact, as one vector.

It is in the data's units, and is what calibration reports and priors are about: ``slopes`` (variable, equation, term),
where each variable has an equation for each quantile and then the mean's, and ``impact`` (later variable).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes.calibrated import ReportedVariable
from bayesqlp.bayes.cell_prior import CellPrior, stacked_priors, wide_normal
from bayesqlp.estimators.common.laplace import PRIOR_WIDTH, default_deviations, unbounded_prior
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.results.frames import Axes


@dataclass(frozen=True)
class SlopeVector:
    """The standardised "system" (row, regressor) has the quantile equations, and then the mean's parameters."""

    problem: SVARProblem

    @property
    def _quantile_equations(self) -> int:
        return len(self.problem.equations) * len(self.problem.inputs.quantiles)

    @property
    def _unknown_impacts(self) -> Array:
        """The variables whose impact is unknown."""
        return np.array(self.problem.mean.unknown_impacts, int)

    @property
    def axes(self) -> dict[str, Axes]:
        """By variable."""
        ordering = list(self.problem.impulse.ordering)
        equations = [*(f"{tau:g}" for tau in self.problem.inputs.quantiles), "mean"]
        axes: dict[str, Axes] = {
            "slopes": {"variable": ordering, "equation_of": equations, "term": self.problem.equations[0].names[1:]}
        }
        if len(self._unknown_impacts):
            axes["impact"] = {"later_variable": [ordering[each] for each in self._unknown_impacts]}
        return axes

    @cached_property
    def places(self) -> Array:
        """Where the vector's entries lie in the flattened system."""
        variables = len(self.problem.equations)
        system = np.arange(self._fixed.size).reshape(self._fixed.shape)
        of_quantiles = system[: self._quantile_equations].reshape(variables, -1, self.problem.equations[0].regressors)
        of_mean = system[self._quantile_equations : -1, None]
        return np.append(np.concatenate([of_quantiles, of_mean], axis=1)[..., 1:], system[-1, self._unknown_impacts])

    @cached_property
    def units(self) -> Array:
        """What a standardised entry of one stands for."""
        equations = self.problem.equations
        slopes = np.array([each.response_scale / each.scales[1:] for each in equations])
        impacts = [equations[each].unit * self.problem.shock_size for each in self._unknown_impacts]
        return np.append(np.repeat(slopes[:, None], len(self.problem.inputs.quantiles) + 1, axis=1), impacts)

    @property
    def _fixed(self) -> Array:
        """The system with the mean at its estimate; no response depends on an intercept."""
        mean = self.problem.mean.parameters
        return np.vstack([np.zeros((self._quantile_equations, mean.shape[1])), mean])

    @property
    def at_the_mean(self) -> Array:
        """The vector with the mean's estimates, and zeros for the quantile equations."""
        return self._fixed.ravel()[self.places] * self.units

    def of(self, system: Array) -> Array:
        """From flattened systems (..., entry) or their PyTensor variable."""
        return system[..., self.places] * self.units

    def system(self, vector: Array) -> tuple[Array, Array]:
        """The quantile equations (..., equation, regressor) and the mean's parameters, also of a PyTensor variable."""
        fixed = self._fixed.copy()
        sources = np.zeros(fixed.shape, int)
        weights = np.zeros(fixed.shape)
        sources.flat[self.places] = np.arange(len(self.places))
        weights.flat[self.places] = 1 / self.units
        fixed.flat[self.places] = 0.0
        system = vector[..., sources] * weights + fixed
        return system[..., : self._quantile_equations, :], system[..., self._quantile_equations :, :]

    def _slope_prior(self, variable: int) -> CellPrior:
        """(term)."""
        equation = self.problem.equations[variable]
        given = self.problem.inputs.priors.get("slopes")
        if given is not None:
            return unbounded_prior("slopes", given, equation, equation.regressors - 1).at(0)
        return wide_normal(default_deviations(equation, equation.natural_map().matrix[1:])[0])

    def variables(self) -> dict[str, ReportedVariable]:
        """The mean's slopes have the same prior as the quantiles', so that their responses can be compared."""
        axes = self.axes
        mean = self.problem.mean
        equations = len(self.problem.inputs.quantiles) + 1
        by_variable = [stacked_priors([self._slope_prior(each)] * equations) for each in range(mean.variables)]
        variables = {"slopes": ReportedVariable(axes["slopes"], stacked_priors(by_variable))}
        if "impact" in axes:
            deviations = PRIOR_WIDTH * mean.deviations[self._unknown_impacts] / mean.shock_deviation
            default = wide_normal(deviations * np.abs(self.units[-len(self._unknown_impacts) :]))
            variables["impact"] = ReportedVariable(axes["impact"], default)
        return variables
