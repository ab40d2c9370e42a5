"""The front door that all estimators share. It leads from a specification to its problem, solution and results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Generic, Protocol, Self, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesqlp import _options
from bayesqlp._parallel import Workers, resolve_seed, single_blas
from bayesqlp._types import Array, Names, Numbers, Panels
from bayesqlp.bayes.priors import Prior, Priors, has_horseshoe, resolve
from bayesqlp.bayes.settings import CALIBRATIONS, SAMPLERS, Settings
from bayesqlp.data.categories import Categories, as_numbers
from bayesqlp.data.panel import dates_of
from bayesqlp.data.preparation import Preparation
from bayesqlp.data.ranges import during, periods
from bayesqlp.data.table import as_frame, time_series
from bayesqlp.errors import SpecificationError, warn
from bayesqlp.estimators.common.controls import controls_during
from bayesqlp.estimators.common.dummies import KeptDummies, checked_dummies, dummies_during
from bayesqlp.estimators.common.impulse import ResponseProblem
from bayesqlp.estimators.common.inputs import Inputs, Problem, as_window
from bayesqlp.estimators.common.methods import FITS
from bayesqlp.estimators.common.placebo import PlaceboDesign, placebo, response_design
from bayesqlp.estimators.common.prior_checks import (
    PRIOR_DRAWS,
    SENSITIVITY,
    ImproperPriorError,
    drawn_from_graph,
    plot_prior_responses,
    prior_frame,
    typical_size,
    with_prior_group,
)
from bayesqlp.estimators.common.rolling import rolling
from bayesqlp.estimators.common.smooth import with_penalty
from bayesqlp.estimators.common.specification import Specification, recorded_arguments
from bayesqlp.estimators.common.stretches import ResponseArguments, dummies_with_outcomes, with_estimable_dummies
from bayesqlp.estimators.common.user_draws import UserDraws, marked, user_draws
from bayesqlp.inference.bootstrap import Bootstrap
from bayesqlp.results.base import Result
from bayesqlp.results.chains import InferenceData
from bayesqlp.results.comparison import Comparison, check_count
from bayesqlp.results.rolling import ResponseRolling, Rolling

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure

ProblemT = TypeVar("ProblemT", bound=Problem)
SolutionT = TypeVar("SolutionT")
PosteriorT = TypeVar("PosteriorT", bound=Result)
_ONE_WORKER = Workers()
LAGS_ARE_GIVEN = "unless lags names a criterion, such as 'bic'"


class _PolarsFrame(Protocol):
    @property
    def columns(self) -> Sequence[str]: ...


Table: TypeAlias = pd.DataFrame | pd.Series | _PolarsFrame | Mapping[str, object] | Array


class _Once(Generic[SolutionT]):
    """Holds what is computed on first use."""

    def __init__(self) -> None:
        self._value: SolutionT | None = None

    def get(self, compute: Callable[[], SolutionT]) -> SolutionT:
        if self._value is None:
            self._value = compute()
        return self._value


@dataclass(eq=False, repr=False)
class Estimator(Specification, ABC, Generic[ProblemT, SolutionT, PosteriorT]):
    """A subclass adds its arguments as fields, and writes a method of a line or two for each stage.

    Construction has three steps. `_checked` puts the arguments into the form in which users read them back and results
    record them. `_pose` turns those into the problem. Then the model is frozen.
    """

    data: Table
    _: KW_ONLY
    quantiles: Numbers = (0.1, 0.5, 0.9)
    priors: Priors = None
    exclude: object = None

    _prior_keys: ClassVar[tuple[str, ...]] = ()
    _keeps_coefficients: ClassVar[bool] = False
    _takes_horseshoe: ClassVar[bool] = False
    _reported: ClassVar[str] = "irf"  # the variable that bands are about
    _comparison: ClassVar[type[Comparison]] = Comparison
    _rolling: ClassVar[type[Rolling]] = ResponseRolling

    def __repr__(self) -> str:
        given = [f"{name}={value!r}" for name, value in self.problem.inputs.arguments.items() if value is not None]
        return f"{type(self).__name__}({', '.join(given)})"

    def _checked(self) -> dict[str, object]:
        priors = resolve(self.priors, self._prior_keys)
        if has_horseshoe(priors) and not self._takes_horseshoe:
            raise SpecificationError(
                "The horseshoe prior is for QLP and PanelQLP. Here, bq.Factors stand for many controls."
            )
        return {
            "data": as_frame(self.data).copy(),
            "quantiles": _options.quantiles(self.quantiles),
            "priors": priors or None,
            "exclude": self._excluded() or None,
        }

    def _warn_if_given(self, why: str, *names: str) -> None:
        """Of those of these arguments that are not at their defaults. ``why`` ends "... has no effect"."""
        _options.without_effect(type(self).__init__, why, **{name: getattr(self, name) for name in names})

    def _excluded(self) -> tuple[str, ...]:
        return () if self.exclude is None else tuple(periods("exclude", self.exclude))

    def _complete(self) -> None:
        self.problem: ProblemT = self._pose()
        self._solved: _Once[SolutionT] = _Once()

    def _series(self, table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
        """The ``columns`` as numbers, with a row for every period."""
        return time_series(table, columns)

    def _inputs(self, columns: Sequence[str], categories: Categories | None = None) -> Inputs:
        """With these ``columns`` of the data, of which some may be ``categories``."""
        categories = categories or {}
        frame = self._series(as_numbers(as_frame(self.data), categories), columns)
        excluded = self._excluded()
        if excluded:  # as missing values, they enter no lag and no outcome either
            frame.loc[during(frame.index, excluded)] = np.nan
        about_columns = getattr(self.data, "attrs", {})
        return Inputs(
            estimator=type(self).__name__,
            arguments=recorded_arguments(self),
            frame=frame,
            quantiles=_options.quantiles(self.quantiles),
            priors=resolve(self.priors, self._prior_keys),
            excluded=excluded,
            labels=about_columns.get("labels", {}),
            units=about_columns.get("units", {}),
            preparation=Preparation(categories),
        )

    def _solution(self, workers: Workers = _ONE_WORKER) -> SolutionT:
        """Computed when it is first needed, and then shared by ``fit()``, ``sample()`` and ``to_pymc()``."""

        def solve() -> SolutionT:
            with single_blas():
                return self._solve(workers)

        return self._solved.get(solve)

    def _draw_size(self) -> int:
        """About how many numbers one draw holds."""
        problem = self.problem
        quantiles = len(problem.inputs.quantiles)
        if isinstance(problem, ResponseProblem):
            return quantiles * len(problem.impulse.responses) * (problem.impulse.horizon + 1)
        return quantiles * problem.inputs.frame.shape[1]

    @abstractmethod
    def _pose(self) -> ProblemT: ...

    @abstractmethod
    def _solve(self, workers: Workers) -> SolutionT: ...

    @abstractmethod
    def _sample(self, settings: Settings) -> PosteriorT: ...

    @abstractmethod
    def _to_pymc(self, calibration: str | None) -> "pm.Model": ...

    def _bare_calibration(self) -> str:
        """That of a bare `to_pymc`."""
        return "sandwich" if has_horseshoe(self.problem.inputs.priors) else "none"

    @abstractmethod
    def _from_pymc(self, draws: UserDraws) -> PosteriorT: ...

    @abstractmethod
    def fit(self, *, seed: int | None = None, n_jobs: int = -1, progress: bool | None = None) -> Result:
        """The frequentist estimate."""

    def _warn_of_other_bands(
        self, bootstrap: Bootstrap | None, replications: int, block_length: int | None, **of_closed_form: object
    ) -> None:
        """Of the options of ``fit()`` that belong to the kind of band which was not chosen."""
        if bootstrap is None:
            why = "without bands='block_bootstrap' or 'weighted_bootstrap'"
            _options.without_effect(self.fit, why, replications=replications, block_length=block_length)
        else:
            _options.without_effect(self.fit, "on a bootstrap", **of_closed_form)

    @_options.spell_checked
    def to_pymc(self, *, priors: Priors = None, calibration: str | None = None) -> "pm.Model":
        """The ``pm.Model`` that defines the posterior, to inspect, extend or sample yourself.

        With ``calibration="sandwich"`` it is the model behind the reported bands, and `from_pymc` turns its draws into
        a result. Without, it is the working model, whose bands are too narrow to publish, like ``irf_raw``; only
        non-crossing ones are calibrated either way, unless ``calibration="none"``.
        """
        if priors is not None:
            return self.replace(priors=priors).to_pymc(calibration=calibration)
        if calibration is not None:
            _options.choice("calibration", calibration, CALIBRATIONS)
        with single_blas():
            return marked(self._to_pymc(calibration), calibration or self._bare_calibration())

    @_options.spell_checked
    def from_pymc(
        self, idata: InferenceData, *, priors: Priors = None, calibration: str | None = None, check: bool = True
    ) -> PosteriorT:
        """An ordinary result from your own draws of `to_pymc`'s model, by any sampler and after any extension.

        Draws of an uncalibrated model give a warning, which the result keeps.

        Parameters
        ----------
        idata
            What ``pm.sample`` returned.
        priors
            Any that were passed to `to_pymc`.
        calibration
            The model's, if ``idata`` has lost its ``constant_data``, which records it.
        check
            Compute R-hat and effective sample sizes, and warn if they fall short.
        """
        if priors is not None:
            return self.replace(priors=priors).from_pymc(idata, calibration=calibration, check=check)
        with single_blas():
            return self._from_pymc(user_draws(idata, calibration, _options.flag("check", check)))

    @_options.spell_checked
    def sample(
        self,
        *,
        draws: int = 1000,
        chains: int = 4,
        tune: int = 1000,
        thin: int | None = None,
        sampler: str = "lte",
        calibration: str = "sandwich",
        priors: Priors = None,
        seed: int | None = None,
        keep_coefficients: bool = False,
        predictive: bool = False,
        check: bool = True,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> PosteriorT:
        """Draw from the quasi-posterior.

        Parameters
        ----------
        draws, chains
            Draws kept from each chain, and the number of chains.
        tune, thin
            Warm-up sweeps, and sweeps per kept draw. By default the latter suit the model, and asymmetric-Laplace
            chains make guided moves; with ``thin`` they are a random walk, which needs some five times the sweeps.
        sampler
            ``"lte"``, compiled and in whitened coordinates; ``"nuts"``; ``"lte-pymc"``, its random walk through
            `LTE` and ``pm.sample``; or ``"lte-literal"``, Lee, Kim and Mizen's (2021) Appendix B as printed.
        calibration
            ``"sandwich"`` samples the model whose likelihood has the estimator's sampling covariance; ``"none"`` the
            working model, whose bands are too narrow.
        priors
            Replaces the estimator's ``priors`` for this run.
        seed
            The same seed gives the same draws with any ``n_jobs``. Without one, the result records the one it used.
        keep_coefficients
            Keep the unadjusted draws of every regressor's coefficient in ``idata``; for `QLP`, `QuantileSVAR` and the
            horseshoe.
        predictive
            Add ArviZ's groups ``prior``, ``observed_data`` and ``posterior_predictive`` to ``idata``.
        check
            Compute R-hat and effective sample sizes, and warn if they fall short.
        n_jobs, progress
            Workers (-1 for all cores), and whether to show progress (by default in terminals and notebooks).
        """
        settings = Settings(
            draws=_options.integer("draws", draws, 10),
            chains=_options.count("chains", chains, 1, most=10_000),
            tune=_options.integer("tune", tune),
            thin=_options.optional_integer("thin", thin, 1),
            sampler=_options.choice("sampler", sampler, SAMPLERS),
            calibration=_options.choice("calibration", calibration, CALIBRATIONS),
            seed=resolve_seed(seed),
            keep_coefficients=_options.flag("keep_coefficients", keep_coefficients),
            check=_options.flag("check", check),
            workers=Workers(n_jobs, progress),
            predictive=_options.flag("predictive", predictive),
        )
        if priors is not None:
            options = {**settings.recorded(), "n_jobs": n_jobs, "progress": progress}
            return _options.call(self.replace(priors=priors).sample, options)
        if keep_coefficients and not (self._keeps_coefficients or has_horseshoe(self.problem.inputs.priors)):
            raise SpecificationError(f"keep_coefficients has nothing to add to the draws of {type(self).__name__}.")
        _options.within_memory("These draws", 64 * settings.draws * settings.chains * self._draw_size())
        _options.within_reason(
            "A chain's length, tune + draws * thin,", settings.tune + settings.draws * settings.sweeps(), 10**9
        )
        with single_blas():
            posterior = self._sample(settings)
        return self._with_prior(posterior, settings.seed) if settings.predictive else posterior

    def _with_prior(self, posterior: PosteriorT, seed: int) -> PosteriorT:
        try:
            draws = self._prior_draws(PRIOR_DRAWS, seed)
        except ImproperPriorError as error:
            warn(f"{error.reason}, so idata has no group 'prior'.")
            return posterior
        return type(posterior)(*with_prior_group(posterior.stored, draws))

    def _prior_draws(self, draws: int, seed: int) -> xr.DataArray:
        """Of the reported variable, in the calibrated model."""
        return drawn_from_graph(self.to_pymc(calibration="sandwich"), self._reported, draws, seed)

    def _shown_prior(self, draws: int, seed: int) -> xr.DataArray:
        """The draws of `sample_prior` and `plot_prior`."""
        return self._prior_draws(draws, seed)

    @_options.spell_checked
    def sample_prior(self, draws: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        """Draws from the prior alone: ``draw``, the labels of a response or coefficient, and its value."""
        return prior_frame(self._shown_prior(_options.integer("draws", draws, 20), resolve_seed(seed)))

    def _plot_prior(self, draws: xr.DataArray, level: float, ax: Panels) -> "Figure":
        return plot_prior_responses(draws, _options.call(self.fit, FITS["factored"]), level, ax)

    @_options.spell_checked
    def plot_prior(self, *, level: float = 0.9, seed: int | None = None, ax: Panels = None) -> "Figure":
        """The prior predictive check: what the prior deems possible, around the frequentist estimate."""
        level = _options.probability("level", level)
        return self._plot_prior(self._shown_prior(PRIOR_DRAWS, resolve_seed(seed)), level, ax)

    placebo = placebo

    def _placebo_design(self, columns: Names | None) -> PlaceboDesign:
        return response_design(cast(ResponseProblem, self.problem).impulse, columns)

    rolling = rolling

    def _inputs_as_given(self) -> Inputs:
        """Before any step that depends on the whole sample."""
        return self.problem.inputs

    def _arguments_during(self, stretch: pd.DataFrame, dummies: KeptDummies) -> dict[str, object]:
        """Those that change with the stretch."""
        if not isinstance(self, ResponseArguments):
            return {}
        return {"dummies": dummies, "controls": controls_during(self.controls, stretch)}

    def _forecasting_dummies(self, stretch: pd.DataFrame) -> KeptDummies:
        impulse = cast(ResponseProblem, self.problem).impulse
        return dummies_with_outcomes(cast(ResponseArguments, self), impulse, stretch)

    def _window_chain(self) -> Mapping[str, int | None]:
        """The options with which `rolling` samples, unless it is given others."""
        return {"draws": 400, "tune": 300, "thin": None}

    def _on_stretch(self, stretch: pd.DataFrame, dummies: KeptDummies) -> Self:
        """The same specification on some periods of the frame of `_inputs_as_given`."""
        window = as_window(stretch, self._inputs_as_given())
        return self.replace(data=window, exclude=None, **self._arguments_during(stretch, dummies))

    def _for_backtest(self, stretch: pd.DataFrame) -> Self:
        return self._on_stretch(stretch, self._forecasting_dummies(stretch))

    def _for_rolling(self, stretch: pd.DataFrame) -> Self:
        dummies = dummies_during(checked_dummies(getattr(self, "dummies", None)), dates_of(stretch))
        return with_estimable_dummies(partial(self._on_stretch, stretch), dummies)

    def _with_penalty(self, penalty: object) -> Self:
        smooth = getattr(self, "smooth", None)
        if smooth is None:
            raise SpecificationError(f"penalties need a smoothed model, and this {type(self).__name__} is not.")
        priors = {name: prior for name, prior in self.problem.inputs.priors.items() if name != "penalty"}
        return self.replace(smooth=with_penalty(smooth, penalty), priors=priors)

    def _penalty(self) -> float:
        """The first response's roughness penalty, as it was selected."""
        return 0.0

    def _other_priors(self) -> Mapping[str, Self]:
        """The models that `prior_sensitivity` shows by default."""
        size = self._penalty()
        sizes = [size / SENSITIVITY, size * SENSITIVITY] if size else []
        models = {f"Penalty {each:g}": self._with_penalty(each) for each in sizes}
        if getattr(self, "criterion", None) != "gmm":
            return models | {"Flat priors": self.replace(priors="flat")}
        if self.priors:
            return models | {"Default priors": self.replace(priors=None)}
        # A moment criterion's default is as flat as it can be, so only a tighter prior shows anything.
        sigma = typical_size(_options.call(self.fit, FITS["factored"]), self._reported)
        sceptical = {self._prior_keys[0]: Prior("Normal", sigma=sigma)}
        return models | {f"Normal(0, {sigma:g})": self.replace(priors=sceptical)}

    def prior_sensitivity(
        self, *, penalties: Numbers | None = None, priors: Mapping[str, Priors] | None = None, **options: object
    ) -> Comparison:
        """The posterior next to those under other ``penalties`` and other named ``priors``; ``.plot()`` shows them.

        By default any penalty, or `SQVAR`'s shrinkage, is divided and multiplied by 16, and other priors are made
        flat; a moment criterion, whose are flat already, gets one as wide as its estimates are large. ``options``
        go to `sample`.
        """
        models = {"As specified": self}
        if penalties is None and priors is None:
            models |= self._other_priors()
        if penalties is not None:
            models |= {f"Penalty {penalty:g}": self._with_penalty(penalty) for penalty in _options.listed(penalties)}
        models |= {str(name): self.replace(priors=chosen) for name, chosen in (priors or {}).items()}
        check_count(len(models))
        options["seed"] = resolve_seed(options.get("seed"))
        posteriors = {name: _options.call(model.sample, options) for name, model in models.items()}
        return self._comparison(posteriors, 0.9, "pointwise", list(posteriors))
