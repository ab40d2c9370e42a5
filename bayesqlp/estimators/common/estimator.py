"""The front door that all estimators share. It leads from a specification to its problem, solution and results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, ClassVar, Generic, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._parallel import Workers, resolve_seed, single_blas
from bayesqlp._types import Array, Numbers
from bayesqlp.bayes.priors import Priors, resolve
from bayesqlp.bayes.settings import CALIBRATIONS, SAMPLERS, Settings
from bayesqlp.data.ranges import during, periods
from bayesqlp.data.table import as_frame, time_series
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.impulse import ResponseProblem
from bayesqlp.estimators.common.inputs import Inputs, Problem
from bayesqlp.estimators.common.specification import Specification, recorded_arguments
from bayesqlp.results.base import Result

if TYPE_CHECKING:
    import pymc as pm

ProblemT = TypeVar("ProblemT", bound=Problem)
SolutionT = TypeVar("SolutionT")
PosteriorT = TypeVar("PosteriorT", bound=Result)
_ONE_WORKER = Workers()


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

    def __repr__(self) -> str:
        given = [f"{name}={value!r}" for name, value in self.problem.inputs.arguments.items() if value is not None]
        return f"{type(self).__name__}({', '.join(given)})"

    def _checked(self) -> dict[str, object]:
        return {
            "data": as_frame(self.data).copy(),
            "quantiles": _options.quantiles(self.quantiles),
            "priors": resolve(self.priors, self._prior_keys) or None,
            "exclude": self._excluded() or None,
        }

    def _excluded(self) -> tuple[str, ...]:
        return () if self.exclude is None else tuple(periods("exclude", self.exclude))

    def _complete(self) -> None:
        self.problem: ProblemT = self._pose()
        self._solved: _Once[SolutionT] = _Once()

    def _inputs(self, columns: Sequence[str]) -> Inputs:
        """With these ``columns`` of the data."""
        frame = time_series(self.data, columns)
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
    def _to_pymc(self) -> "pm.Model": ...

    @abstractmethod
    def fit(self, *, seed: int | None = None, n_jobs: int = -1, progress: bool | None = None) -> Result:
        """The frequentist estimate."""

    @_options.spell_checked
    def to_pymc(self, *, priors: Priors = None) -> "pm.Model":
        """The ``pm.Model`` that defines the posterior, to inspect, extend or sample yourself.

        Its draws are uncalibrated, like ``irf_raw``: their bands are too narrow to publish. `SQVAR`'s are
        calibrated, since there calibration is part of the likelihood.
        """
        if priors is not None:
            return self.replace(priors=priors).to_pymc()
        return self._to_pymc()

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
            Warm-up sweeps, and sweeps per kept draw (by default 3 to 25, to suit the estimator's kernel).
        sampler
            ``"lte"``, compiled and in whitened coordinates; ``"nuts"``; ``"lte-pymc"``, the same algorithm through
            `LTE` and ``pm.sample``; or ``"lte-literal"``, Lee, Kim and Mizen's (2021) Appendix B as printed.
        calibration
            ``"sandwich"`` gives the draws the estimator's sampling covariance; ``"none"`` leaves them too narrow.
        priors
            Replaces the estimator's ``priors`` for this run.
        seed
            The same seed gives the same draws with any ``n_jobs``. Without one, the result records the one it used.
        keep_coefficients
            Keep the unadjusted draws of every regressor's coefficient in ``idata``; for `QLP` and `QuantileSVAR`.
        check
            Compute R-hat and effective sample sizes, and warn if they fall short.
        n_jobs, progress
            Workers (-1 for all cores), and whether to show progress (by default in terminals and notebooks).
        """
        settings = Settings(
            draws=_options.integer("draws", draws, 10),
            chains=_options.integer("chains", chains, 1),
            tune=_options.integer("tune", tune),
            thin=_options.optional_integer("thin", thin, 1),
            sampler=_options.choice("sampler", sampler, SAMPLERS),
            calibration=_options.choice("calibration", calibration, CALIBRATIONS),
            seed=resolve_seed(seed),
            keep_coefficients=_options.flag("keep_coefficients", keep_coefficients),
            check=_options.flag("check", check),
            workers=Workers(n_jobs, progress),
        )
        if priors is not None:
            options = {**settings.recorded(), "n_jobs": n_jobs, "progress": progress}
            return _options.call(self.replace(priors=priors).sample, options)
        if keep_coefficients and not self._keeps_coefficients:
            raise SpecificationError(f"keep_coefficients has nothing to add to the draws of {type(self).__name__}.")
        _options.within_memory("These draws", 64 * settings.draws * settings.chains * self._draw_size())
        with single_blas():
            return self._sample(settings)
