"""What a `PanelQLP`'s estimate and posterior compute alike, around the quantiles' own slopes."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesqlp._types import Array
from bayesqlp.bayes.hierarchy import Hierarchy
from bayesqlp.estimators.panel.departures import hierarchies
from bayesqlp.estimators.panel.jackknife import Half, halves_of
from bayesqlp.estimators.panel.least_squares import mean_projection
from bayesqlp.estimators.panel.problem import PanelProblem
from bayesqlp.estimators.panel.regression import effects_given
from bayesqlp.estimators.panel.sandwich import PanelErrors
from bayesqlp.estimators.panel.solve import PanelSolution
from bayesqlp.solvers.panel import PanelFit


@dataclass(frozen=True)
class Shared:
    """What is computed once for all combinations, besides the quantiles' own fit. Lists run over the responses."""

    halves: Sequence[Sequence[Half]]  # each response has none without the jackknife
    means: Sequence[tuple[Array, Array]]  # what `mean_projection` returns
    hierarchies: Sequence[Hierarchy]  # none unless the pooling is partial


def split_samples(solution: PanelSolution, jackknife: bool) -> list[list[Half]]:
    return [
        halves_of(each.panel.projection, each.panel.x, each.panel.groups) if jackknife else []
        for each in solution.responses
    ]


def shared_parts(
    problem: PanelProblem,
    solution: PanelSolution,
    halves: Sequence[Sequence[Half]],
    residuals: Sequence[Array] | None = None,
) -> Shared:
    """``residuals`` are those from which the units depart, as `hierarchies` takes them."""
    pairs = zip(solution.responses, halves, strict=True)
    means = [mean_projection(each.panel, own, solution.persistence) for each, own in pairs]
    return Shared(halves, means, hierarchies(solution, residuals) if problem.panel.partial_pooling else [])


@dataclass(frozen=True)
class ReportedCoefficients:
    """One response's coefficients as a result reports them, in the fit's own regressors and standardised."""

    fit: PanelFit  # (tau, horizon, ...)
    centers: Array  # (tau, horizon, regressor): what intervals surround
    errors: PanelErrors
    departures: tuple[Array, Array] | None = None  # the units' (tau, horizon, unit), and their standard errors


def fit_with(solution: PanelSolution, response: int, slopes: Array, departures: Array | None) -> PanelFit:
    """With the effects that go best with these ``slopes``, and with any ``departures`` of the units' responses."""
    panel = solution.responses[response].panel
    explained = slopes @ panel.x.T
    if departures is not None:
        explained = explained + departures[..., panel.groups.units] * solution.innovation
    return PanelFit(slopes, effects_given(panel, explained))
