"""Coverage studies: simulate, estimate, and keep every replication's bands, in parallel and resumably."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import cast

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._files import PathLike
from bayesqlp._parallel import Workers, generator, stream_tasks
from bayesqlp._types import Array, Names, Numbers
from bayesqlp._version import __version__
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.impulse import ResponseProblem
from bayesqlp.estimators.common.methods import FITS, MethodOptions, chosen_methods, method_options, one_replication
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.results.chains import response_draws
from bayesqlp.results.frames import BANDS
from bayesqlp.results.responses import Responses
from bayesqlp.simulate.checkpoint import Checkpoint
from bayesqlp.simulate.process import Process
from bayesqlp.simulate.tally import CoverageStudy
from bayesqlp.simulate.truth import true_response

METHODS = ("posterior", "raw", *FITS)
_BATCH = 10


@dataclass(frozen=True)
class _Experiment:
    process: Process
    model: Callable[[pd.DataFrame], Estimator]
    periods: int
    methods: tuple[str, ...]
    levels: tuple[float, ...]
    sample: Mapping[str, object]
    fit: Mapping[str, object]
    seed: int


def _seed(experiment: _Experiment, replication: int, purpose: str) -> int:
    return int(generator(experiment.seed, purpose, replication).integers(2**62))


def _data(experiment: _Experiment, replication: int) -> pd.DataFrame:
    return experiment.process.sample(experiment.periods, seed=_seed(experiment, replication, "data"))


def _bands(result: Responses, levels: Sequence[float], raw: bool) -> Array:
    """(level, [estimate, pointwise bounds, simultaneous bounds], response, tau, horizon), per unit shock."""
    estimate = result.stored.values("irf")
    if raw:
        draws = response_draws(result.stored, "irf_raw")
        estimate = draws.mean(axis=0)

    def bounds(level: float, band: str) -> Array:
        if raw:
            return np.array(Uncertainty(estimate, draws).band(level, band))
        return result.irf(level, band)[["lower", "upper"]].to_numpy().T.reshape(2, *estimate.shape)

    size = result.stored.shock_size
    by_level = []
    for level in levels:
        pointwise, simultaneous = (np.sort(bounds(level, band) / size, axis=0) for band in BANDS)
        by_level.append([estimate / size, *pointwise, *simultaneous])
    return np.array(by_level)


def _replicate(experiment: _Experiment, replication: int) -> Array:
    """The `_bands` of each method."""
    model = experiment.model(_data(experiment, replication))
    seed = _seed(experiment, replication, "method")
    options = MethodOptions(experiment.sample, experiment.fit)
    run_for = {method: "posterior" if method == "raw" else method for method in experiment.methods}
    runs = {run: cast(Responses, options.result(model, run, seed)) for run in set(run_for.values())}
    return np.array([_bands(runs[run], experiment.levels, method == "raw") for method, run in run_for.items()])


def _batch(experiment: _Experiment, numbers: range) -> Array:
    results = []
    for replication in numbers:
        with one_replication(f"Replication {replication}"):
            results.append(_replicate(experiment, replication))
    return np.array(results)


def _all_replications(experiment: _Experiment, count: int, checkpoint: Checkpoint, workers: Workers) -> Array:
    batches = [range(start, min(start + _BATCH, count)) for start in range(0, count, _BATCH)]
    done = {numbers: checkpoint.load(numbers) for numbers in batches}
    missing = [numbers for numbers, batch in done.items() if batch is None]
    tasks = [(experiment, numbers) for numbers in missing]
    results = stream_tasks(_batch, tasks, len(tasks), workers, "Replications", "processes")
    for numbers, batch in zip(missing, results, strict=True):
        checkpoint.save(numbers, batch)
        done[numbers] = batch
    return np.concatenate([batch for batch in done.values() if batch is not None])


def _simulated_truth(process: Process, problem: ResponseProblem) -> pd.DataFrame:
    impulse = problem.impulse
    if impulse.estimand is None:
        raise SpecificationError("true_response does not simulate what this model estimates, so pass truth.")
    return pd.concat(
        true_response(
            process,
            response=name,
            shock=impulse.shock,
            horizon=impulse.horizon,
            quantiles=problem.inputs.quantiles,
            outcome=impulse.outcome_of(name).kind,
            kind=impulse.estimand,
        )
        for name in impulse.responses
    )


def _truth_by_cell(table: pd.DataFrame, problem: ResponseProblem) -> pd.Series:
    keys = ["response", "tau", "horizon"]
    labels = [problem.impulse.responses, problem.inputs.quantiles, range(problem.impulse.horizon + 1)]
    if {*keys, "truth"} <= set(table):
        truth = table.set_index(keys)["truth"].reindex(pd.MultiIndex.from_product(labels, names=keys))
        if truth.notna().all():
            return truth
    raise SpecificationError("truth needs a 'truth' for each 'response', 'tau' and 'horizon' of the model.")


def _identity(experiment: _Experiment, first_model: Estimator) -> dict[str, object]:
    """What decides a study's replications. The process and the model are functions, known by what they first give."""
    options = {field.name: getattr(experiment, field.name) for field in fields(experiment) if field.name != "process"}
    return options | {
        "model": repr(first_model),
        "data": _data(experiment, 0).round(8).to_csv(),
        "version": __version__,
    }


@_options.spell_checked
def coverage(
    process: Process,
    model: Callable[[pd.DataFrame], Estimator],
    *,
    periods: int,
    replications: int = 500,
    methods: Names = ("posterior", "raw", "frequentist"),
    level: Numbers = 0.9,
    truth: pd.DataFrame | None = None,
    sample: Mapping[str, object] | None = None,
    fit: Mapping[str, object] | None = None,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> CoverageStudy:
    """Measure how often each kind of band covers the true response.

    Parameters
    ----------
    process, periods
        What to simulate, and how long each sample is.
    model
        Builds the estimator from one simulated sample.
    methods
        Any of ``"posterior"``, ``"raw"`` (its unadjusted draws), ``"frequentist"`` (the default ``fit()``),
        ``"factored"`` (its corrected closed form), and the values of ``fit(bands=)``.
    level
        One nominal level or several.
    truth
        A frame like `true_response`'s, per unit shock. By default it is simulated.
    sample, fit
        Options for ``sample()`` and ``fit()``. Sampling defaults to one chain of 500 draws, two sweeps each.
    seed
        Each replication's data and draws depend on the seed and its number alone, not on ``n_jobs``.
    checkpoint
        A folder for finished replications. The same call then resumes an interrupted study, or extends one.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> study = bq.simulate.coverage(
    ...     bq.simulate.gaussian_var(),
    ...     lambda data: bq.QLP(data, response="y", shock="x", variables=["y", "x"], lags=1, horizon=2),
    ...     periods=200, replications=10, n_jobs=1)
    >>> list(study.table())[:7]
    ['method', 'level', 'response', 'tau', 'horizon', 'truth', 'coverage']
    """
    if not isinstance(process, Process) or not callable(model):
        raise SpecificationError("coverage takes a Process, and a function that builds an estimator from a sample.")
    replications = _options.count("replications", replications, 2, most=10**6)
    options = method_options(sample, fit, "bands")
    experiment = _Experiment(
        process=process,
        model=model,
        periods=_options.integer("periods", periods, 1),
        methods=chosen_methods(methods, METHODS),
        levels=tuple(_options.probability("level", value) for value in _options.listed(level)),
        sample=options.sample,
        fit=options.fit,
        seed=_options.integer("seed", seed),
    )
    first = model(_data(experiment, 0))
    problem = first.problem if isinstance(first, Estimator) else None
    if not isinstance(problem, ResponseProblem) or problem.inputs.arguments.get("state"):
        raise SpecificationError("coverage measures the bands of irf(), for models without a state.")
    store = Checkpoint(checkpoint, _identity(experiment, first))
    true_responses = _truth_by_cell(_simulated_truth(process, problem) if truth is None else truth, problem)
    bands = _all_replications(experiment, replications, store, Workers(n_jobs, progress))
    return CoverageStudy(
        bands, true_responses, experiment.methods, experiment.levels, f"{first!r} on {periods} periods"
    )
