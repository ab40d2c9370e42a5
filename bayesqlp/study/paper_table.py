"""A study's [table]: the checks of its entries, and the table that they ask for."""

from collections.abc import Mapping

from bayesqlp import _options
from bayesqlp.errors import collected_warnings
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.results.base import Result
from bayesqlp.results.frames import landmarks, position
from bayesqlp.results.responses import Responses
from bayesqlp.results.tabulation import TableOptions
from bayesqlp.tables.table import UNCERTAINTIES, Table

_MOST_TERMS = 12  # unless the study chooses them


def check_entries(model: Estimator, entries: Mapping[str, object]) -> None:
    """Their names, and those values that can be judged without a result."""
    has_one_shock = hasattr(model, "shock")
    of_slopes = [] if has_one_shock else ["terms", "shock", "shock_size", "outcome"]
    _options.known_keys("entry in [table]", entries, ["uncertainty", *TableOptions.__annotations__, *of_slopes])
    _options.choice("uncertainty in [table]", entries.get("uncertainty", "none"), UNCERTAINTIES)
    _options.integer("digits in [table]", entries.get("digits", 0))
    if not has_one_shock:
        return
    for horizon in _options.any_listed(entries.get("horizons")):
        position("horizon", horizon, range(getattr(model, "horizon") + 1))  # noqa: B009
    if not getattr(model, "noncrossing", False):
        for tau in _options.any_listed(entries.get("quantiles")):
            position("quantile", tau, model.problem.inputs.quantiles)


def paper_table(result: Result, options: Mapping[str, object]) -> Table:
    """By default at a few horizons, or of the first regressors."""
    defaults: dict[str, object] = {}
    if isinstance(result, Responses):
        defaults["horizons"] = landmarks(result.stored.horizons, 7)
    elif "shock" not in options:
        terms = getattr(result, "coefficients")()["term"].unique()  # noqa: B009
        defaults["terms"] = terms[:_MOST_TERMS].tolist()
    return _options.call(getattr(result, "table"), {**defaults, **options})  # noqa: B009


def try_paper_table(estimate: Result, options: Mapping[str, object]) -> None:
    """Find the remaining mistakes before any time is spent on sampling. An estimate may lack intervals."""
    with collected_warnings():  # they would be about a table that nobody sees
        paper_table(estimate, {**options, "uncertainty": "none", "stars": False})
