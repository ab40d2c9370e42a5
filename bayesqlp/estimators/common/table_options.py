"""How the estimators whose criterion is tabulated take their lags, their smoothing and a state.

A state splits every coefficient, so their moments fall into two problems with no row in common. Each is the model with
the state's ``only``, and `regimes.joined_regimes` makes one result of the two.
"""

from collections.abc import Callable, Mapping
from typing import Protocol, Self, TypeVar, cast

from bayesqlp import _options
from bayesqlp._parallel import Workers, generator
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.table import as_frame
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.estimators.common.estimator import LAGS_ARE_GIVEN
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.inputs import Problem
from bayesqlp.estimators.common.lags import Lags, kept_lags, longest_lag
from bayesqlp.estimators.common.regimes import joined_regimes
from bayesqlp.estimators.common.smooth import SmoothOption, as_smooth
from bayesqlp.estimators.common.state import State, StateOption, checked_state
from bayesqlp.estimators.common.table_problem import ProjectionOptions
from bayesqlp.results.base import Result
from bayesqlp.results.states import REGIMES

ResultT = TypeVar("ResultT", bound=Result)


class _Model(Protocol):
    lags: Lags
    max_lags: int
    smooth: SmoothOption
    state: StateOption

    @property
    def data(self) -> object: ...

    @property
    def problem(self) -> Problem: ...

    def replace(self, **changes: object) -> Self: ...


def threshold_state(model: _Model) -> State | None:
    state = checked_state(model.state, as_frame(model.data).columns)
    if state is None or (isinstance(state, State) and state.transition is None):
        return state
    raise SpecificationError(f"{type(model).__name__}'s state needs a threshold. Signs and transitions are for QLP.")


def table_arguments(model: _Model) -> dict[str, object]:
    """The form in which the ``model`` keeps them."""
    return {
        "lags": kept_lags(model.lags, ("bic", "aic")),
        "max_lags": _options.integer("max_lags", model.max_lags, 1),
        "smooth": as_smooth(model.smooth),
        "state": threshold_state(model),
    }


def projection_options(model: _Model, impulse: Impulse) -> ProjectionOptions:
    if isinstance(model.lags, str):
        return ProjectionOptions(model.max_lags, model.lags, as_smooth(model.smooth), threshold_state(model))
    _options.without_effect(type(model).__init__, LAGS_ARE_GIVEN, max_lags=model.max_lags)
    longest = longest_lag(model.lags, model.max_lags, impulse.own_lags)
    return ProjectionOptions(longest, None, as_smooth(model.smooth), threshold_state(model))


def has_two_states(model: _Model) -> bool:
    state = threshold_state(model)
    return state is not None and state.only is None


def refuse_two_states(model: _Model, what: str) -> None:
    if has_two_states(model):
        raise SpecificationError(
            f"{type(model).__name__} has a model of its own for each state, so {what} needs one of them: pass "
            "state=bq.State(..., only='low'), or 'high'."
        )


def in_each_state(
    model: _Model, method: Callable[..., ResultT], options: Mapping[str, object], seed: int, workers: Workers
) -> ResultT:
    """Each state has a seed of its own, or their draws would share their noise."""
    state = cast(State, model.state)
    shared = {**options, "n_jobs": workers.n_jobs, "progress": workers.progress}
    results = []
    for name in REGIMES:
        own_seed = int(generator(seed, name).integers(2**62))
        try:
            alone = model.replace(state=state.replace(only=name))
            results.append(_options.call(method, {**shared, "seed": own_seed}, alone))
        except DataError as error:
            raise DataError(f"In the {name} state: {error}") from error
    low, high = results
    return type(low)(*joined_regimes(low.stored, high.stored, model.problem.inputs.arguments, seed))


def sample_each_state(model: _Model, sample: Callable[..., ResultT], settings: Settings) -> ResultT:
    if settings.predictive:
        refuse_two_states(model, "predictive=True")
    return in_each_state(model, sample, settings.recorded(), settings.seed, settings.workers)
