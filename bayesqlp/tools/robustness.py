"""Rerunning models over lag lengths and orderings."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, Unpack, cast, overload

import pandas as pd

from bayesqlp import _options
from bayesqlp._parallel import resolve_seed
from bayesqlp._types import Numbers, WholeNumbers
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.impulse import ResponseProblem
from bayesqlp.results.frames import at_horizons, at_quantiles, landmarks
from bayesqlp.results.table_words import Rerun, about_reruns, about_several
from bayesqlp.results.tabulation import TableOptions, tabulated
from bayesqlp.tables.table import Table

Orderings: TypeAlias = Sequence[Sequence[str]] | Mapping[str, Sequence[str]] | None
_METHODS = {"frequentist": "fit", "posterior": "sample", "fit": "fit", "sample": "sample"}


class Robustness:
    """What `robustness` returns."""

    def __init__(self, frame: pd.DataFrame, reruns: Mapping[str, Sequence[Rerun]], level: float) -> None:
        self._frame = frame
        self._reruns = reruns
        self._level = level

    def __repr__(self) -> str:
        return self.table().to_string(float_format="{:.3g}".format)

    def _repr_html_(self) -> str:
        return self.table().to_html(float_format="{:.3g}".format)

    def irf(self) -> pd.DataFrame:
        """Every run's ``irf`` frame, with its ``model``, ``ordering`` and ``lags``."""
        return self._frame.drop(columns="std_error")

    @overload
    def table(  # type: ignore[overload-overlap]
        self, *, quantiles: Numbers | None = None, horizons: WholeNumbers | None = None
    ) -> pd.DataFrame: ...
    @overload
    def table(self, uncertainty: str | None = None, **options: Unpack[TableOptions]) -> Table: ...
    def table(  # type: ignore[misc]
        self,
        uncertainty: str | None = None,
        *,
        quantiles: Numbers | None = None,
        horizons: WholeNumbers | None = None,
        **options: object,
    ) -> pd.DataFrame | Table:
        """Estimates with a row per quantile, horizon and lag length, and a column per model and ordering.

        With any other argument of `Estimate.table`, as in ``table("interval")``, it is a `Table` for a paper.
        """
        if horizons is None:
            horizons = landmarks(sorted(set(self._frame["horizon"])), 5)[-4:]
        rows = at_horizons(at_quantiles(self._frame, quantiles), horizons)
        if uncertainty is not None or options:
            layout = cast(TableOptions, {"rows": ["horizon", "lags"], **options})
            abouts = {name: about_reruns(own, self._level, layout) for name, own in self._reruns.items()}
            return tabulated(_with_states_as_keys(rows), about_several(abouts), uncertainty, layout)
        return self._pivoted(rows)

    def _pivoted(self, rows: pd.DataFrame) -> pd.DataFrame:
        several_orderings = rows.groupby("model")["ordering"].nunique().max() > 1
        columns = ["model", "ordering"] if several_orderings else ["model"]
        index = ["response", "tau", "horizon", "lags"]
        if "state" in rows:
            rows = rows.fillna({"state": ""})  # or the models without states would be dropped
            index.insert(0, "state")
        return rows.pivot_table("estimate", index, columns, sort=False).sort_index()


def _with_states_as_keys(rows: pd.DataFrame) -> pd.DataFrame:
    """Where only some models have states."""
    if "state" not in rows:
        return rows
    return rows.fillna({"state": "All dates"})[["state", *rows.columns.drop("state")]]


def _named_models(models: object) -> dict[str, Estimator]:
    given = list(models.values()) if isinstance(models, Mapping) else _options.listed(models)
    names = list(models) if isinstance(models, Mapping) else [type(model).__name__ for model in given]
    estimators = [each for each in given if isinstance(each, Estimator)]
    if not given or len(estimators) < len(given) or len(set(names)) < len(names):
        raise SpecificationError("models must be estimators; name those of one class, in a dictionary.")
    for model in estimators:
        has_options = {"lags", "variables"} <= model.problem.inputs.arguments.keys()
        if not has_options or not isinstance(model.problem, ResponseProblem):
            raise SpecificationError(f"{type(model).__name__} has no responses with lags and an ordering to vary.")
    return dict(zip(names, estimators, strict=True))


def _named_orderings(orderings: Orderings) -> dict[str, Sequence[str]]:
    given = list(orderings.values() if isinstance(orderings, Mapping) else orderings or ())
    if any(isinstance(ordering, str) for ordering in given):
        raise SpecificationError("orderings must be lists of variables, such as [['y', 'x'], ['x', 'y']].")
    if isinstance(orderings, Mapping):
        return dict(orderings)
    return {", ".join(ordering): ordering for ordering in given}


def _lag_candidates(lags: object) -> list[object]:
    """Lags by variable are one candidate."""
    return [lags] if isinstance(lags, Mapping) else _options.listed(lags)


def _lag_name(lags: object) -> object:
    return ", ".join(f"{name} {count}" for name, count in lags.items()) if isinstance(lags, Mapping) else lags


def _lag_options(model: Estimator, lags: object) -> dict[str, object]:
    """A given length takes the place of any that were to be selected from."""
    if isinstance(lags, str) or "max_lags" not in model.problem.inputs.arguments:
        return {"lags": lags}
    return {"lags": lags, "max_lags": getattr(type(model), "max_lags")}  # noqa: B009


def robustness(
    models: Estimator | Sequence[Estimator] | Mapping[str, Estimator],
    *,
    lags: WholeNumbers | None = None,
    orderings: Orderings = None,
    method: str = "fit",
    level: float = 0.9,
    **options: object,
) -> Robustness:
    """Rerun one model, a list or a dictionary of named ones, for each lag length and ordering.

    Parameters
    ----------
    lags, orderings
        Values for the models' ``lags`` and ``variables``; orderings may be named. By default each model's own.
    method, options
        ``"frequentist"`` or ``"posterior"``, also called ``"fit"`` and ``"sample"``, and its arguments.
        All runs share one seed.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> model = bq.QLP(bq.datasets.load("us_macro"), response="gdp_growth", shock="credit_spread", horizon=4)
    >>> bq.robustness(model, lags=[2, 4]).table(quantiles=0.1, horizons=4).shape
    (2, 1)
    """
    _options.choice("method", method, _METHODS)
    named_models = _named_models(models)
    named_orderings = _named_orderings(orderings)
    if lags is not None and not _options.listed(lags):
        raise SpecificationError("lags is empty.")
    options["seed"] = resolve_seed(options.get("seed"))
    frames = {}
    reruns: dict[str, list[Rerun]] = {name: [] for name in named_models}
    for name, model in named_models.items():
        own_orderings = named_orderings or _named_orderings([model.problem.impulse.ordering])
        own_lags = _lag_candidates(model.problem.inputs.arguments["lags"] if lags is None else lags)
        for label, ordering in own_orderings.items():
            for length in own_lags:
                variant = model.replace(variables=ordering, **_lag_options(model, length))
                result = _options.call(getattr(variant, _METHODS[method]), options)
                frames[name, label, _lag_name(length)] = result.irf(level, std_error=True)
                without_draws = result.stored._replace(groups={})
                reruns[name].append(Rerun(without_draws, result.captions))
    keys = ["model", "ordering", "lags"]
    return Robustness(pd.concat(frames, names=keys).reset_index(keys).reset_index(drop=True), reruns, level)
