"""The `SQVAR` estimator."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import pandas as pd
import xarray as xr

from bayesqlp import _options
from bayesqlp._parallel import Workers, single_blas
from bayesqlp._types import Names, Numbers, Panels
from bayesqlp.bayes.priors import all_flat, resolve
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.categories import categories_among
from bayesqlp.data.outcomes import LEVEL
from bayesqlp.data.projection import Term
from bayesqlp.data.table import as_frame
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.backtest import Forecaster, backtest
from bayesqlp.estimators.common.controls import Controls
from bayesqlp.estimators.common.dummies import Dummies, KeptDummies, dummies_during
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.placebo import PlaceboDesign, chosen_columns
from bayesqlp.estimators.common.prior_checks import SENSITIVITY, labelled_draws, prior_and_estimate
from bayesqlp.estimators.common.spline_model import REGIONS, checked_basis
from bayesqlp.estimators.common.stretches import usable_dates
from bayesqlp.estimators.common.user_draws import UserDraws
from bayesqlp.estimators.sqvar.draft import AT_QUANTILES
from bayesqlp.estimators.sqvar.fit import fit
from bayesqlp.estimators.sqvar.graph import graph
from bayesqlp.estimators.sqvar.problem import SQVAROptions, SQVARProblem, pose
from bayesqlp.estimators.sqvar.results import SQVARComparison, SQVAREstimate, SQVARPosterior, placebo_slopes
from bayesqlp.estimators.sqvar.rolling import SQVARRolling
from bayesqlp.estimators.sqvar.sample import from_pymc, prior_draws, sample
from bayesqlp.estimators.sqvar.solve import SQVARSolution, solve
from bayesqlp.estimators.sqvar.terms import Structure, checked_structure
from bayesqlp.inference.copula import COPULAS, INDEPENDENT
from bayesqlp.results.backtest import Backtest
from bayesqlp.results.comparison import Comparison
from bayesqlp.results.rolling import Rolling

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False, kw_only=True)
class SQVAR(Estimator[SQVARProblem, SQVARSolution, SQVARPosterior]):
    """A quantile VAR whose quantiles cannot cross, with selection of its lags (Ando, Hoshino and Tsay).

    Parameters
    ----------
    variables, lags
        The series, in any order unless the model is recursive, and the longest lag p.
    recursive
        Each equation also holds the current values of the series before it, and the ranks are independent
        (Chavleishvili and Manganelli). That identifies the shocks of ``irf()`` and ``stress()``.
    controls
        Exogenous columns, at the date of the outcome; or a mapping to their lags, such as ``{"oil": [0, 1]}``.
    dummies
        Such as ``{"lockdown": "2020Q2"}``. Each is one in its periods, and enters every equation.
    zeros
        The terms that equations lack, such as ``{"growth": ["rate", "stress(t)", "stress(t-2)"]}``. A bare name stands
        for all of that column's terms.
    quantiles
        Those that tables report. Coefficients are functions of tau, and can be read at any other.
    knots, quantile_grid
        The I-splines' inner knots, and the number L of quantiles in the composite loss. The paper has 1 and 30.
    penalty
        The group SCAD's lambda in ``fit()``, free of units: a number, several to choose from by BIC, or ``"bic"`` for
        the paper's six, scaled up for more than six regressors.
    shrinkage
        Divides the scales of the prior on the slopes in ``sample()``; 0, like ``priors="flat"``, removes it.
    screen
        For many series: ``True`` drops the lags without a marginal effect, and a number keeps that many per equation.
    copula
        Of the ranks: ``"gaussian"``, ``"equicorrelated"`` or ``"student"``.
    region, posterior_region
        Where quantiles cannot cross, in ``fit()`` and in ``sample()``: the paper's ``"simplex"``, which holds all
        values within the data's bounds, or the convex hull of the ``"data"``, which restricts the slopes far less.
    bounds
        A lower and an upper bound for any of the series, such as ``{"growth": (-15, 15)}``, in place of its extremes
        in the data. The region then reaches them; an infinite one leaves that side as it is.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> data = bq.simulate.quantile_var().sample(600, seed=1)
    >>> bq.SQVAR(data, variables=["y1", "y2", "y3"], lags=1, penalty=0).fit().active.shape
    (3, 3)
    """

    variables: Sequence[str]
    lags: int = 1
    knots: int = 4
    quantile_grid: int = 30
    penalty: Numbers | str = "bic"
    shrinkage: float = 1.0
    screen: bool | int = False
    copula: str = "gaussian"
    region: str = "simplex"
    posterior_region: str = "data"
    bounds: Mapping[str, Sequence[float]] | None = None
    recursive: bool = False
    controls: Controls = None
    dummies: Dummies = None
    zeros: Mapping[str, Names] | None = None

    _prior_keys: ClassVar[tuple[str, ...]] = ("slopes", "intercept")
    _comparison: ClassVar[type[Comparison]] = SQVARComparison
    _rolling: ClassVar[type[Rolling]] = SQVARRolling

    def _window_chain(self) -> Mapping[str, int | None]:
        # Under the narrower prior a shorter chain will do, and studies of connectedness have thousands of windows.
        return super()._window_chain() if self.recursive else {"draws": 200, "tune": 100, "thin": 2}

    def _penalties(self) -> tuple[float, ...] | None:
        if isinstance(self.penalty, str):
            _options.choice("penalty", self.penalty, ["bic"], "numbers")
            return None
        return tuple(sorted({_options.number("penalty", value, 0) for value in _options.listed(self.penalty)}))

    def _structure(self) -> Structure:
        return checked_structure(self.variables, self.lags, self.recursive, self.controls, self.dummies, self.zeros)

    def _bounds(self) -> dict[str, tuple[float, float]]:
        if self.bounds is None:
            return {}
        if not isinstance(self.bounds, Mapping):
            raise SpecificationError("bounds must map series to a lower and an upper bound, such as {'y': (-5, 5)}.")
        structure = self._structure()
        _options.known_keys("series in bounds", self.bounds, [*structure.variables, *structure.controls])
        bounds = {}
        for name, given in self.bounds.items():
            pair = [
                bound if bound in (-math.inf, math.inf) else _options.number(f"A bound of {name!r}", bound)
                for bound in _options.listed(given)
            ]
            if len(pair) != 2 or pair[0] >= pair[1]:
                raise SpecificationError(f"The bounds of {name!r} must be a lower and a higher number, not {given!r}.")
            bounds[name] = pair[0], pair[1]
        return bounds

    def _checked(self) -> dict[str, object]:
        structure = self._structure()
        basis = checked_basis(self.knots, self.quantile_grid, self.region)
        penalties = self._penalties()
        if not structure.variables or penalties == ():
            raise SpecificationError("variables and penalty must not be empty.")
        if not all_flat(resolve(self.priors, self._prior_keys)):
            raise SpecificationError("SQVAR takes only priors='flat', or a shrinkage. Extend to_pymc() for more.")
        checked = {
            **super()._checked(),
            "variables": structure.variables,
            "lags": structure.lags,
            "recursive": structure.recursive,
            "controls": structure.controls or None,
            "dummies": structure.dummies or None,
            "zeros": structure.zeros or None,
            "knots": basis.splines.knots,
            "quantile_grid": basis.grid,
            "shrinkage": _options.number("shrinkage", self.shrinkage, 0),
            "screen": self.screen if isinstance(self.screen, bool) else _options.integer("screen", self.screen, 1),
            "copula": _options.choice("copula", self.copula, COPULAS),
            "posterior_region": _options.choice("posterior_region", self.posterior_region, REGIONS),
            "bounds": self._bounds() or None,
        }
        if penalties is not None:
            checked["penalty"] = penalties[0] if len(penalties) == 1 else penalties
        return checked

    def _pose(self) -> SQVARProblem:
        structure = self._structure()
        categorical = list(categories_among(as_frame(self.data), structure.controls))
        if categorical:
            raise SpecificationError(f"SQVAR cannot simulate the categorical control {categorical[0]!r}. Use dummies=.")
        inputs = self._inputs([*structure.variables, *structure.controls])
        if self.recursive:
            self._warn_if_given("in a recursive model, whose ranks are independent", "copula")
        if "slopes" in inputs.priors and self.shrinkage:
            self._warn_if_given("under flat priors", "shrinkage")
        options = SQVAROptions(
            structure=structure,
            basis=checked_basis(self.knots, self.quantile_grid, self.region),
            posterior_region=self.posterior_region,
            bounds=self._bounds(),
            penalties=self._penalties(),
            shrinkage=0.0 if "slopes" in inputs.priors else self.shrinkage,  # that prior can only be flat
            screen=self.screen,
            copula=INDEPENDENT if self.recursive else self.copula,
        )
        return pose(inputs, options)

    def _solve(self, workers: Workers) -> SQVARSolution:
        return solve(self.problem, workers)

    def _sample(self, settings: Settings) -> SQVARPosterior:
        return sample(self.problem, self._solution(settings.workers), settings)

    def _to_pymc(self, calibration: str | None) -> "pm.Model":
        return graph(self.problem, self._solution(), calibration)

    def _bare_calibration(self) -> str:
        return "sandwich"

    def _from_pymc(self, draws: UserDraws) -> SQVARPosterior:
        return from_pymc(self.problem, self._solution(), draws)

    def _prior_draws(self, draws: int, seed: int) -> xr.DataArray:
        axes = {name: self.problem.axes[name] for name in AT_QUANTILES}
        return labelled_draws("theta", prior_draws(self.problem, self._solution(), draws, seed), axes)

    def _plot_prior(self, draws: xr.DataArray, level: float, ax: Panels) -> "Figure":
        from bayesqlp.plots.quantile_var import plot_functions

        prior, estimate = prior_and_estimate(draws, self.fit().coefficients(level), level)
        shown = prior.frame["term"].str.endswith("(t-1)")  # all lags have the same prior, and intercepts a flat one
        series = [replace(each, frame=each.frame[shown]) for each in (prior, estimate)]
        return plot_functions(series, self.problem.inputs.labels, None, ax)

    def _other_priors(self) -> Mapping[str, "SQVAR"]:
        if not self.problem.options.shrinkage:
            return {"Shrinkage 1": self.replace(shrinkage=1.0, priors=None)}
        sizes = self.shrinkage / SENSITIVITY, self.shrinkage * SENSITIVITY
        return {f"Shrinkage {size:g}": self.replace(shrinkage=size) for size in sizes}

    def _placebo_design(self, columns: Names | None) -> PlaceboDesign:
        replaced = chosen_columns(columns, self.variables, default=self.variables[-1:])
        if len(replaced) == len(self.variables):
            raise SpecificationError("A placebo needs a series that stays real.")
        terms = [str(Term(name, lag)) for name in replaced for lag in range(self.lags + 1)]
        return PlaceboDesign(replaced, partial(placebo_slopes, replaced, terms))

    @_options.spell_checked
    def fit(
        self,
        *,
        bands: str = "closed_form",
        covariance: str = "factored",
        seed: int | None = None,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> SQVAREstimate:
        """Non-crossing coefficient functions of the lags that are kept, with confidence bands, and the ranks' copula.

        See Ando, Hoshino and Tsay's Algorithm 1, Theorem 4.3 and section 3.3.
        It is not random and has one kind of band; those options exist so that one call serves every estimator. Workers
        share out the equations.
        """
        _options.choice("bands", bands, ["closed_form"])
        _options.choice("covariance", covariance, ["factored"])
        workers = Workers(n_jobs, progress)
        with single_blas():
            return fit(self.problem, self._solution(workers), workers)

    backtest = backtest
    _backtest: ClassVar[type[Backtest]] = Backtest

    def _forecaster(self) -> Forecaster:
        return Forecaster(
            inputs=self.problem.inputs,
            outcomes=dict.fromkeys(self.variables, LEVEL),
            longest_horizon=None,
            has_every_quantile=True,
            has_dummies=bool(self.dummies),
            rebuild=self._for_backtest,
            forecast=lambda result, horizon: result.forecast(horizon=horizon, draws=20),
        )

    def _forecasting_dummies(self, stretch: pd.DataFrame) -> KeptDummies:
        structure = self.problem.options.structure
        return dummies_during(structure.dummies, usable_dates(stretch, structure.depth, 0))

    def _arguments_during(self, stretch: pd.DataFrame, dummies: KeptDummies) -> dict[str, object]:
        return {"dummies": dummies, "zeros": self.problem.options.structure.zeros_with(dummies)}
