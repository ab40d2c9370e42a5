"""The optional tables of a study of an `SQVAR`, and their checks, which run before anything is sampled."""

import re
from collections.abc import Callable, Mapping
from typing import TypeAlias

import pandas as pd

from bayesqlp import _options
from bayesqlp.data.ranges import during, periods, row_of
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.impulse import checked_size
from bayesqlp.estimators.sqvar.assumptions import checked_entry
from bayesqlp.estimators.sqvar.model import SQVAR
from bayesqlp.estimators.sqvar.results import SQVARPosterior
from bayesqlp.results.exhibits import RISK_ENTRIES, risk_measures

Table: TypeAlias = Mapping[str, object]
STRESS_ENTRIES = (*RISK_ENTRIES, "responses")  # those of a stress test's table that are no arguments of stress()


def _named_tables(group: str, table: Table, method: Callable[..., object], *further: str) -> dict[str, Table]:
    named = {}
    for name, options in table.items():
        if not re.fullmatch(r"[\w-]+", name):
            raise SpecificationError(f"The scenario {name!r} names a file, so use only letters, digits, _ and -.")
        named[name] = _options.check_table(f"{group}.{name}", options, method, *further)
    return named


def scenario_tables(table: Table) -> dict[str, Table]:
    return _named_tables("scenarios", table, SQVARPosterior.scenario)


def stress_tables(table: Table) -> dict[str, Table]:
    if table.keys() & {"values", "ranks"}:
        raise SpecificationError("A stress test needs a name, as in [stress.adverse].")
    for name in table:
        if f"{name}_risk" in table:
            raise SpecificationError(f"[stress.{name}] writes the files of [stress.{name}_risk] too. Rename one.")
    return _named_tables("stress", table, SQVARPosterior.stress, *STRESS_ENTRIES)


def _check_recursive(model: SQVAR, name: str) -> None:
    if len(model.variables) > 1 and not model.recursive:
        raise SpecificationError(f"[{name}] needs recursive = true in [model], with the variables in their order.")


def _check_responses(model: SQVAR, table: Table) -> None:
    for name in _options.names("responses", table.get("responses", model.variables)):
        _options.choice("response", name, model.variables)


def _check_no_bands(name: str, table: Table) -> None:
    for entry in ("level", "band"):
        if entry in table:
            raise SpecificationError(f"{entry} belongs under [report], not [{name}].")


def _check_span(model: SQVAR, table: Table, least_horizon: int) -> None:
    _options.integer("horizon", table.get("horizon", 1), least_horizon)
    if "origin" in table:
        row_of(model.problem.inputs.frame.index, table["origin"])


def _check_paths(kind: str, paths: Table, dates: pd.Index) -> None:
    for path in paths.values():
        if isinstance(path, str):
            during(dates, periods(kind, path))
            continue
        for entry in _options.listed(path):
            checked_entry(kind, entry)


def _check_irf(model: SQVAR, table: Table) -> None:
    _check_recursive(model, "irf")
    _check_no_bands("irf", table)
    _options.check_table("irf", table, SQVARPosterior.irf, "responses")
    _options.choice("shock", table["shock"], model.variables)
    _check_responses(model, table)
    _check_span(model, table, 0)
    checked_size(table.get("shock_size", 1))


def _check_girf(model: SQVAR, table: Table) -> None:
    if table:  # an empty one asks for the default
        _options.check_table("girf", table, SQVARPosterior.girf)
        _options.choice("shock", table["shock"], model.variables)


def _check_scenarios(model: SQVAR, table: Table) -> None:
    scenario_tables(table)


def _check_stress(model: SQVAR, table: Table) -> None:
    _check_recursive(model, "stress")
    columns = {"values": model.problem.inputs.frame.columns, "ranks": model.variables}
    for name, options in stress_tables(table).items():
        risk_measures(options)
        _check_responses(model, options)
        _check_span(model, options, 1)
        if not columns.keys() & options.keys():
            raise SpecificationError(f"[stress.{name}] needs values or ranks.")
        for kind, valid in columns.items():
            if isinstance(paths := options.get(kind), Mapping):
                _options.known_keys(f"series in {kind}", paths, valid)
                _check_paths(kind, paths, model.problem.inputs.frame.index)


def _check_connectedness(model: SQVAR, table: Table) -> None:
    _check_no_bands("connectedness", table)
    _options.check_table("connectedness", table, SQVARPosterior.connectedness)
    _check_span(model, table, 1)
    _options.quantiles(table.get("tau", 0.5))


def _check_forecast(model: SQVAR, table: Table) -> None:
    _options.check_table("forecast", table, SQVARPosterior.forecast, *RISK_ENTRIES)


def _check_backtest(model: SQVAR, table: Table) -> None:
    _options.check_table("backtest", table, SQVAR.backtest)


REQUESTS = {
    "irf": _check_irf,
    "girf": _check_girf,
    "scenarios": _check_scenarios,
    "stress": _check_stress,
    "connectedness": _check_connectedness,
    "forecast": _check_forecast,
    "backtest": _check_backtest,
}
