"""The base of the estimators whose criterion is tabulated, and how they take a state.

A state splits every coefficient, so their moments fall into two problems with no row in common. Each is the model with
the state's ``only``, and `regimes.joined_regimes` makes one result of the two.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar, cast

from bayesqlp import _options
from bayesqlp._parallel import Workers, generator
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.table import as_frame
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.common.estimator import LAGS_ARE_GIVEN, Estimator, PosteriorT, ProblemT, SolutionT
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.inputs import Inputs
from bayesqlp.estimators.common.regimes import joined_regimes
from bayesqlp.estimators.common.smooth import SmoothOption, as_smooth
from bayesqlp.estimators.common.state import State, StateOption, checked_state, state_columns
from bayesqlp.estimators.common.table_problem import ProjectionOptions
from bayesqlp.results.base import Result
from bayesqlp.results.states import REGIMES

ResultT = TypeVar("ResultT", bound=Result)


@dataclass(eq=False, repr=False, kw_only=True)
class TableEstimator(Estimator[ProblemT, SolutionT, PosteriorT]):
    """A subclass declares these arguments as fields, in its own order."""

    if TYPE_CHECKING:
        lags: int | str = 4
        max_lags: int = 8
        smooth: SmoothOption = None
        state: StateOption = None

    def _state(self) -> State | None:
        state = checked_state(self.state, as_frame(self.data).columns)
        if state is None or (isinstance(state, State) and state.transition is None):
            return state
        raise SpecificationError(f"{type(self).__name__}'s state needs a threshold. Signs and transitions are for QLP.")

    def _checked(self) -> dict[str, object]:
        return {
            **super()._checked(),
            "lags": _options.integer_or_choice("lags", self.lags, ("bic", "aic")),
            "max_lags": _options.integer("max_lags", self.max_lags, 1),
            "smooth": as_smooth(self.smooth),
            "state": self._state(),
        }

    def _projection_options(self) -> ProjectionOptions:
        if isinstance(self.lags, str):
            return ProjectionOptions(self.max_lags, self.lags, as_smooth(self.smooth), self._state())
        self._warn_if_given(LAGS_ARE_GIVEN, "max_lags")
        return ProjectionOptions(self.lags, None, as_smooth(self.smooth), self._state())

    def _inputs_of(self, impulse: Impulse) -> Inputs:
        return self._inputs([*impulse.columns, *state_columns(self._state())], impulse.categories)

    def _has_two_states(self) -> bool:
        state = self._state()
        return state is not None and state.only is None

    def _in_each_state(
        self, method: Callable[..., ResultT], options: Mapping[str, object], seed: int, workers: Workers
    ) -> ResultT:
        """Each state has a seed of its own, or their draws would share their noise."""
        state = cast(State, self._state())
        shared = {**options, "n_jobs": workers.n_jobs, "progress": workers.progress}
        results = []
        for name in REGIMES:
            own_seed = int(generator(seed, name).integers(2**62))
            try:
                model = self.replace(state=state.replace(only=name))
                results.append(_options.call(method, {**shared, "seed": own_seed}, model))
            except DataError as error:
                raise DataError(f"In the {name} state: {error}") from error
        low, high = results
        return type(low)(*joined_regimes(low.stored, high.stored, self.problem.inputs.arguments, seed))

    def _sample_each_state(self, settings: Settings) -> PosteriorT:
        if settings.predictive:
            self._refuse_two_states("predictive=True")
        return self._in_each_state(type(self).sample, settings.recorded(), settings.seed, settings.workers)

    def _refuse_two_states(self, what: str) -> None:
        if self._has_two_states():
            raise SpecificationError(
                f"{type(self).__name__} has a model of its own for each state, so {what} needs one of them: pass "
                "state=bq.State(..., only='low'), or 'high'."
            )
