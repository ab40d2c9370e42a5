"""The options that `QLP` and `PanelQLP` share, and the problem that both are posed as."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from bayesqlp import _options
from bayesqlp.data.design import Design
from bayesqlp.data.table import as_frame
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.impulse import Impulse, ResponseProblem
from bayesqlp.estimators.common.lags import Lags, kept_lags, longest_lag
from bayesqlp.estimators.common.smooth import (
    CRITERIA,
    Smooth,
    SmoothOption,
    as_smooth,
    candidate_differences,
    learns_penalty,
    named_criteria,
    selects_by,
)
from bayesqlp.estimators.common.state import Split, State, StateOption, as_state, checked_state


@dataclass(frozen=True)
class RegressionOptions:
    lags: Sequence[int]  # the candidates
    lag_criterion: str | None  # None if the lag length is given
    smooth: Smooth | None
    state: Split | None
    common_scale: bool

    @property
    def criteria(self) -> list[str]:
        """Those that select anything."""
        words = named_criteria(self.smooth)
        if self.lag_criterion is not None:
            words.add(self.lag_criterion)
        return sorted({selects_by(word) for word in words})


class RegressionProblem(ResponseProblem, Protocol):
    @property
    def options(self) -> RegressionOptions: ...

    @property
    def designs(self) -> Mapping[int, Design]:
        """By lag length."""


class RegressionArguments(Protocol):
    """An estimator with these arguments, as users wrote them."""

    @property
    def data(self) -> object: ...

    lags: Lags
    max_lags: int
    smooth: SmoothOption
    scale: str
    state: StateOption


def regression_arguments(model: RegressionArguments) -> dict[str, object]:
    """The form in which ``model`` keeps them."""
    return {
        "lags": kept_lags(model.lags, CRITERIA),
        "max_lags": _options.integer("max_lags", model.max_lags, 1),
        "smooth": as_smooth(model.smooth),
        "scale": _options.choice("scale", model.scale, ("horizon", "common")),
        "state": checked_state(model.state, as_frame(model.data).columns),
    }


def regression_options(model: RegressionArguments, impulse: Impulse) -> RegressionOptions:
    longest = longest_lag(model.lags, model.max_lags, impulse.own_lags)
    return RegressionOptions(
        lags=range(1, longest + 1) if isinstance(model.lags, str) else [longest],
        lag_criterion=model.lags if isinstance(model.lags, str) else None,
        smooth=as_smooth(model.smooth),
        state=as_state(model.state),
        common_scale=model.scale == "common",
    )


def check_options(options: RegressionOptions, priors: Mapping[str, object], horizon: int) -> None:
    """Refuse options that contradict each other."""
    if options.smooth is not None:
        candidate_differences(options.smooth, horizon)
    if "penalty" in priors and not learns_penalty(options.smooth):
        raise SpecificationError("A prior for 'penalty' needs smooth=bq.Smooth(penalty='hyperprior').")
    if isinstance(options.state, State) and options.state.only is not None:
        raise SpecificationError("A state's only= is for QLPI and GQLP. QLP fits both; use the result's select().")
    if len(options.criteria) > 1:
        raise SpecificationError(
            f"Lags, difference and penalty are selected by one criterion, not by {options.criteria}."
        )
