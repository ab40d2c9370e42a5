"""A `QuantileSVAR`'s solution: its quantile equations at every horizon."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesqlp._types import Array
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.estimators.svar.system import Equations, SystemFit, allowing_for_clusters, efficient_fit, separate_fit
from bayesqlp.solvers.regressions import quantile_regressions


@dataclass(frozen=True)
class SVARSolution:
    first_step: Array  # (variable, tau, horizon, regressor), equation by equation
    systems: Sequence[SystemFit]  # from horizon 1

    @property
    def estimate(self) -> Array:
        """(horizon, equation, regressor)."""
        return np.array([system.estimate for system in self.systems])


def _equations_at(problem: SVARProblem, first_step: Array, h: int) -> Equations:
    taus = problem.inputs.taus
    used = problem.equations[0].used[h]
    return Equations(
        x=problem.equations[0].x[used],
        y=np.repeat([equation.y[h, used] for equation in problem.equations], len(taus), axis=0),
        taus=np.tile(taus, len(problem.equations)),
        first_step=np.concatenate(first_step[:, :, h]),
    )


def solve(problem: SVARProblem) -> SVARSolution:
    density = problem.options.density
    first_step = np.array(
        [quantile_regressions(each.x, each.y, problem.inputs.taus, each.used) for each in problem.equations]
    )
    systems = []
    for h in range(problem.impulse.horizon):
        equations = _equations_at(problem, first_step, h)
        systems.append(separate_fit(equations) if density is None else efficient_fit(equations, density))
    times = problem.equations[0].times[problem.equations[0].used[0]]
    systems[0] = allowing_for_clusters(systems[0], _equations_at(problem, first_step, 0), times)
    return SVARSolution(first_step, systems)
