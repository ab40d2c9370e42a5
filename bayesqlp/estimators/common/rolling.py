"""One specification, estimated on a window that moves through the data."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import pandas as pd

from bayesqlp import _options
from bayesqlp._parallel import Workers, generator, resolve_seed, stream_tasks
from bayesqlp._words import counted
from bayesqlp.data.dates import label
from bayesqlp.data.panel import between_periods, dates_of
from bayesqlp.data.ranges import during
from bayesqlp.data.table import period_name
from bayesqlp.errors import (
    ConvergenceWarning,
    DataError,
    SolverError,
    SpecificationError,
    collected_warnings,
)
from bayesqlp.estimators.common.impulse import ResponseProblem
from bayesqlp.estimators.common.inputs import Inputs, Problem, give_warnings
from bayesqlp.estimators.common.methods import MethodOptions, Model, method_options
from bayesqlp.results.base import Result
from bayesqlp.results.chains import diagnostics
from bayesqlp.results.rolling import Rolling, window_warnings

_LEAST_ESS = 40  # at which a 90% band's ends have an error of a tenth of its width


class _Rolls(Protocol):
    @property
    def problem(self) -> Problem: ...

    @property
    def _rolling(self) -> type[Rolling]: ...

    def _window_chain(self) -> Mapping[str, int | None]: ...

    def _inputs_as_given(self) -> Inputs: ...

    def _for_rolling(self, stretch: pd.DataFrame) -> Model: ...


@dataclass(frozen=True)
class _Plan:
    frame: pd.DataFrame
    rebuild: Callable[[pd.DataFrame], Model]
    window: int
    method: str  # as `MethodOptions.result` takes it
    options: MethodOptions
    seed: int

    @property
    def dates(self) -> pd.Index:
        return dates_of(self.frame)


class _Window(NamedTuple):
    result: Result | None  # None if its data do not support the model
    messages: list[str]  # its warnings, or else its error


def _estimated(plan: _Plan, last_row: int) -> _Window:
    stretch = between_periods(plan.frame, last_row + 1 - plan.window, last_row)
    seed = int(generator(plan.seed, label(plan.dates[last_row])).integers(2**62))
    try:
        with collected_warnings() as warned:
            result = plan.options.result(plan.rebuild(stretch), plan.method, seed)
    except (DataError, SolverError) as error:
        return _Window(None, [str(error)])
    return _Window(result, warned)


def _last_rows(dates: pd.Index, window: int, step: int, start: object, end: object) -> range:
    """Counted back from the latest, so that the newest data are always in a window."""
    if window > len(dates):
        raise DataError(f"A window of {window} periods is longer than the data, which have {len(dates)}.")
    rows = pd.RangeIndex(len(dates))
    first = 0 if start is None else rows[during(dates, [label(start)])][0]
    last = rows[-1] if end is None else rows[during(dates, [label(end)])][-1]
    last_rows = range(last, max(first, window - 1) - 1, -step)[::-1]
    if not last_rows:
        raise DataError(
            f"No window ends between start and end. The first whole one ends in {label(dates[window - 1])}."
        )
    return last_rows


def _method(method: str, sample: Mapping[str, object] | None, fit: Mapping[str, object] | None) -> str:
    if _options.choice("method", method, ("posterior", "frequentist")) == "posterior":
        if fit is not None:
            raise SpecificationError("fit needs method='frequentist'.")
        return method
    if sample is not None:
        raise SpecificationError("sample needs method='posterior'.")
    return "factored" if fit is None else method


def _check_no_factors(problem: Problem) -> None:
    if isinstance(problem, ResponseProblem):
        reported = [problem.impulse.shock, *problem.impulse.responses]
        if problem.impulse.in_data(reported) != reported:
            raise SpecificationError(
                "Each window would define a factor anew, so it cannot be the shock or a response here. Make it a "
                "column, from the result's data."
            )


def _size(result: Result) -> int:
    """In bytes."""
    return sum(part.nbytes for part in [result.stored.arrays, *result.stored.groups.values()])


def _windows(plan: _Plan, last_rows: Sequence[int], workers: Workers) -> Iterator[_Window]:
    tasks = [(plan, row) for row in last_rows]
    for window in stream_tasks(_estimated, tasks, len(tasks), workers, "Windows", "processes"):
        if window.result is not None:
            _options.within_memory("All these windows", len(tasks) * _size(window.result))
        yield window


def _smallest_ess(plan: _Plan, last_row: int) -> float:
    """Of one window's chains. Checking every window's would take longer than sampling them."""
    checked = replace(plan.options, sample={**plan.options.sample, "check": True})
    result = _estimated(replace(plan, options=checked), last_row).result
    assert result is not None
    return float(diagnostics(result)["ess_bulk"].min())


def _short_chains(smallest_ess: float) -> Iterator[str]:
    if smallest_ess < _LEAST_ESS:
        yield (
            f"The last window's chain has an effective sample size of only {smallest_ess:.0f}, so the bands are "
            "noisy and too narrow. Pass longer chains, such as sample={'draws': 2000, 'tune': 1000}."
        )


def _failures(errors: Mapping[object, str], windows: int) -> Iterator[str]:
    if errors:
        date, error = next(iter(errors.items()))
        yield f"{len(errors)} of {windows} windows failed and are left out. The first ends in {label(date)}: {error}"


@_options.spell_checked
def rolling(
    self: _Rolls,
    window: int,
    step: int = 1,
    *,
    start: object = None,
    end: object = None,
    method: str = "posterior",
    sample: Mapping[str, object] | None = None,
    fit: Mapping[str, object] | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> Rolling:
    """Estimate anew, selection and scaling included, on each window of the data.

    Parameters
    ----------
    window, step
        The periods in a window, which include those that its lags and horizons use up; and those between two windows.
    start, end
        The earliest and the latest date on which a window ends. Steps are counted back from the latest.
    method
        ``"posterior"``, or ``"frequentist"``, whose bands are the factored ones unless ``fit`` is given.
    sample, fit
        Options for ``sample()`` and ``fit()``. Sampling defaults to one short chain.
    seed
        With the same seed, a window gives the same result whatever the ``step`` and ``n_jobs``.
    """
    _check_no_factors(self.problem)
    plan = _Plan(
        frame=self._inputs_as_given().frame,
        rebuild=self._for_rolling,
        window=_options.integer("window", window, 10),
        method=_method(method, sample, fit),
        options=method_options(sample, fit, chains=self._window_chain()),
        seed=resolve_seed(seed),
    )
    last_rows = _last_rows(plan.dates, plan.window, _options.integer("step", step, 1), start, end)
    dates = plan.dates[last_rows]
    windows = dict(zip(dates, _windows(plan, last_rows, Workers(n_jobs, progress)), strict=True))
    results = {date: each.result for date, each in windows.items() if each.result is not None}
    errors = {date: each.messages[0] for date, each in windows.items() if each.result is None}
    if not results:
        raise DataError(f"No window of {plan.window} periods supports the model. In the last: {errors[dates[-1]]}")

    period = period_name(plan.frame.index)
    lines = [
        f"{self!r}.",
        f"{counted(len(dates), 'window')} of {counted(plan.window, period)}, {counted(step, period)} apart, which end "
        f"from {label(dates[0])} to {label(dates[-1])}. Seed {plan.seed}.",
    ]
    warnings = give_warnings(_failures(errors, len(dates)))
    warnings += give_warnings(window_warnings({date: windows[date].messages for date in results}))
    if plan.method == "posterior":
        smallest_ess = _smallest_ess(plan, plan.dates.get_loc(list(results)[-1]))
        lines.append(f"In the last window, the smallest effective sample size is {smallest_ess:.0f}.")
        warnings += give_warnings(_short_chains(smallest_ess), ConvergenceWarning)
    return self._rolling(results, dates, plan.window, lines, warnings)
