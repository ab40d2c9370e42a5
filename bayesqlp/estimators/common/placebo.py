"""Placebo studies: the real outcomes, and in place of the shock a simulated series that cannot affect them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self, cast

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._parallel import Workers, generator, resolve_seed, stream_tasks
from bayesqlp._types import Names, Numbers
from bayesqlp.data.panel import by_unit, is_panel
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.impulse import Impulse
from bayesqlp.estimators.common.inputs import Problem, as_window, give_warnings
from bayesqlp.estimators.common.methods import FITS, MethodOptions, chosen_methods, method_options, one_replication
from bayesqlp.estimators.common.surrogates import Autoregression, autoregression, panel_surrogates, surrogates
from bayesqlp.results.base import Result
from bayesqlp.results.placebo import CELL_COLUMNS, Placebo
from bayesqlp.results.responses import Responses

_BATCH = 10  # replications per task


@dataclass(frozen=True)
class PlaceboDesign:
    """What a placebo study needs to know of a model. Frames have some of the `CELL_COLUMNS`."""

    replaced: Sequence[str]
    bands: Callable[[Result, float], pd.DataFrame]  # ``lower`` and ``upper`` at a level, wherever the truth is zero
    tests: Callable[[Result], pd.DataFrame] | None = None  # the ``p_value`` of any test that is no such band


class _Model(Protocol):
    @property
    def problem(self) -> Problem: ...

    @property
    def fit(self) -> Callable[..., Result]: ...

    @property
    def sample(self) -> Callable[..., Result]: ...

    def replace(self, **changes: object) -> Self: ...

    def _placebo_design(self, columns: Names | None) -> PlaceboDesign: ...


def chosen_columns(columns: Names | None, valid: Sequence[str], default: Sequence[str]) -> list[str]:
    chosen = default if columns is None else _options.names("columns", columns)
    if not chosen:
        raise SpecificationError("A placebo needs a column to replace, other than the response.")
    return [_options.choice("column to replace", name, valid) for name in chosen]


@dataclass(frozen=True)
class _RealResponses:
    replaced: Sequence[str]

    def __call__(self, result: Result, level: float) -> pd.DataFrame:
        responses = cast(Responses, result).irf(level)
        return responses[~responses["response"].isin(self.replaced)]


def response_design(impulse: Impulse, columns: Names | None) -> PlaceboDesign:
    """The shock goes, and any instruments with it."""
    replaced = list(dict.fromkeys([impulse.shock, *impulse.instruments]))
    if columns is not None:
        raise SpecificationError(f"columns is for IVXQR and SQVAR. Here a placebo replaces {', '.join(replaced)}.")
    if impulse.in_data(replaced) != replaced:
        raise SpecificationError("A placebo cannot replace a factor. Make it a column, from the result's data.")
    if set(impulse.responses) <= set(replaced):
        raise SpecificationError("A placebo needs a response other than the shock, which it replaces.")
    return PlaceboDesign(replaced, _RealResponses(replaced))


@dataclass(frozen=True)
class _Experiment:
    model: _Model
    design: PlaceboDesign
    fits: Sequence[Sequence[Autoregression]]  # by unit, of the replaced columns
    methods: Sequence[str]
    levels: Sequence[float]
    options: MethodOptions
    seed: int


def _autoregressions(frame: pd.DataFrame, columns: Sequence[str]) -> list[list[Autoregression]]:
    by_column = [by_unit(frame[name]) for name in columns]
    return [list(map(autoregression, own)) for own in zip(*by_column, strict=True)]


def _placebo_model(experiment: _Experiment, replication: int) -> _Model:
    inputs = experiment.model.problem.inputs
    replaced = list(experiment.design.replaced)
    frame = inputs.frame.copy()
    rng = generator(experiment.seed, "placebo", replication)
    values = frame[replaced].to_numpy()
    if is_panel(frame):
        by_units = values.reshape(len(experiment.fits), -1, len(replaced))
        frame[replaced] = panel_surrogates(by_units, experiment.fits, rng).reshape(values.shape)
    else:
        frame[replaced] = surrogates(values, experiment.fits[0], rng)
    return experiment.model.replace(data=as_window(frame, inputs))


def _verdicts(experiment: _Experiment, method: str, result: Result, level: float) -> pd.DataFrame:
    """Whether each cell ``missed`` zero, as an empty confidence set does, and its band's ``width``."""
    design = experiment.design
    if method == "test" and design.tests is not None:
        cells = design.tests(result)
        cells = cells.assign(missed=~(cells["p_value"] >= 1 - level), width=np.nan)
    else:
        cells = design.bands(result, level)
        holds_zero = (cells["lower"] <= 0) & (cells["upper"] >= 0)
        cells = cells.assign(missed=~holds_zero, width=cells["upper"] - cells["lower"])
    return cells.filter([*CELL_COLUMNS, "missed", "width"]).assign(method=method, level=level)


def _replicate(experiment: _Experiment, replication: int) -> pd.DataFrame:
    model = _placebo_model(experiment, replication)
    seed = int(generator(experiment.seed, "method", replication).integers(2**62))
    frames = []
    for method in experiment.methods:
        run = "frequentist" if method == "test" else method
        options = experiment.options if run == "frequentist" else replace(experiment.options, fit={})
        result = options.result(model, run, seed)
        frames += [_verdicts(experiment, method, result, level) for level in experiment.levels]
    return pd.concat(frames).assign(replication=replication)


def _batch(experiment: _Experiment, numbers: range) -> pd.DataFrame:
    frames = []
    for replication in numbers:
        with one_replication(f"Placebo {replication}"):
            frames.append(_replicate(experiment, replication))
    return pd.concat(frames)


def _description(experiment: _Experiment, replications: int) -> list[str]:
    replaced = []
    for name, fit in zip(experiment.design.replaced, experiment.fits[0], strict=True):
        how = f"an AR({len(fit.slopes)}) with largest root {fit.root:.3f}" if len(fit.slopes) else "its own values"
        if len(experiment.fits) > 1:
            how = "each unit's own autoregression, with innovations that the units share as the real ones do"
        replaced.append(f"{name} by draws of {how}")
    return [
        f"{experiment.model!r}.",
        f"Each of {replications} placebos replaces {', and '.join(replaced)}. These are independent of the real "
        f"series, so every true effect is zero. Seed {experiment.seed}.",
    ]


@_options.spell_checked
def placebo(
    self: _Model,
    replications: int = 200,
    *,
    methods: Names | None = None,
    level: Numbers = 0.9,
    columns: Names | None = None,
    sample: Mapping[str, object] | None = None,
    fit: Mapping[str, object] | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> Placebo:
    """How often the bands miss zero on your own data, when the shock or the predictors are pure noise.

    They are replaced by independent simulated series of like persistence. Everything else keeps its real tails, breaks
    and volatility, so a 90% band should miss in 10% of the placebos.

    Parameters
    ----------
    methods
        By default ``"posterior"``, ``"factored"`` and for `IVXQR` its default ``"test"``. The others are
        ``"frequentist"``, which is ``fit()`` with any options in ``fit`` and is then the default, and the
        values of ``fit(bands=)``.
    level
        One or several; a test's size is one minus it.
    columns
        Which of `IVXQR`'s predictors or of `SQVAR`'s variables to replace: by default all, and the last.
    sample, fit
        Options for ``sample()`` and ``fit()``. Sampling defaults to one chain of 500 draws, two sweeps each.
    seed
        The same seed gives the same placebos with any ``n_jobs``.
    """
    inputs = self.problem.inputs
    design = self._placebo_design(columns)
    replications = _options.count("replications", replications, 2, most=10**6)
    tests = [] if design.tests is None else ["test"]
    if methods is None:
        methods = ["posterior", "factored" if fit is None else "frequentist", *tests]
    levels = sorted({_options.probability("level", each) for each in _options.listed(level)})
    if not levels:
        raise SpecificationError("level is empty.")
    experiment = _Experiment(
        model=self,
        design=design,
        fits=_autoregressions(inputs.frame, design.replaced),
        methods=chosen_methods(methods, ["posterior", *FITS, *tests]),
        levels=levels,
        options=method_options(sample, fit),
        seed=resolve_seed(seed),
    )
    numbers = range(replications)
    tasks = [(experiment, numbers[first : first + _BATCH]) for first in numbers[::_BATCH]]
    verdicts = pd.concat(stream_tasks(_batch, tasks, len(tasks), Workers(n_jobs, progress), "Placebos", "processes"))
    study = Placebo(verdicts, _description(experiment, replications), inputs.labels)
    give_warnings(study.warnings)
    return study
