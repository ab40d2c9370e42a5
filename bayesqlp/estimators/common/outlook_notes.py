"""What a forecast says of its last origins: what is missing there, what was filled in, and what is unfamiliar."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from bayesqlp import _options
from bayesqlp.data.dates import label
from bayesqlp.data.panel import is_panel, units_of
from bayesqlp.data.projection import Term
from bayesqlp.errors import BayesQLPWarning, CoverageWarning
from bayesqlp.estimators.common.inputs import give_warnings
from bayesqlp.estimators.common.outlook import Outlook

_FAR_OUTSIDE = 0.1  # of a regressor's range in the fit
_CARRYING = "where other series have come in, ragged='carry' keeps the last ones for up to a year"
Finding = Callable[[int, int], str]  # from a date's and a unit's number to a few words, or to none


def _listed(outlook: Outlook, found: Mapping[int, str]) -> str:
    if not is_panel(outlook.stored.data):
        return found[0]
    labels = units_of(outlook.stored.data)
    by_finding: dict[str, list[str]] = {}
    for unit, finding in found.items():
        by_finding.setdefault(finding, []).append(str(labels[unit]))
    findings = [f"{finding} ({_options.abridged(units, 6)})" for finding, units in by_finding.items()]
    return _options.abridged(findings, 4, "; ")


def _found(outlook: Outlook, units: Sequence[int], finding: Finding) -> str:
    """At the units' last origins, with their names if it is a panel; empty if there is nothing."""
    found = {unit: words for row, unit in outlook.latest(units) if (words := finding(row, unit))}
    return _listed(outlook, found) if found else ""


def _of_ragged_edge(outlook: Outlook, units: Sequence[int]) -> Iterator[str]:
    last_of_any = int(np.flatnonzero(outlook.has_data.any(axis=1))[-1])

    def lacking(row: int, unit: int) -> str:
        if row >= last_of_any:
            return ""
        own_last = int(np.flatnonzero(outlook.has_data[:, unit])[-1])
        edge = own_last if own_last > row else last_of_any
        return f"{label(outlook.dates[edge])} lacks {_options.abridged(outlook.assumed.lacking(edge, unit), 6)}"

    found = _found(outlook, units, lacking)
    if found:
        remedy = "" if outlook.request.ragged == "carry" else f"; {_CARRYING}"
        yield f"The forecast starts before the data end, since {found}. Give late values with scenario={remedy}."


def carried(outlook: Outlook, units: Sequence[int]) -> str:
    return _found(outlook, units, lambda row, unit: _options.abridged(outlook.uncarried.lacking(row, unit), 6))


def _of_factor_gaps(outlook: Outlook, units: Sequence[int], group: str, columns: Sequence[str]) -> Iterator[str]:
    gaps = np.isnan([outlook.assumed.value(Term(name)) for name in columns]).sum(axis=0)
    gaps[gaps == len(columns)] = 0  # then nothing is filled: the factor is assumed, or enters with a lag
    found = _found(outlook, units, lambda row, unit: f"{gaps[row, unit]} of {len(columns)}" if gaps[row, unit] else "")
    if found:
        yield f"Columns of {group} missing at the origin, and filled from the rest: {found}."


def _of_extrapolation(outlook: Outlook, units: Sequence[int]) -> Iterator[str]:
    rules = outlook.fitted.rules
    seen = outlook.fitted.x[outlook.fitted.complete][:, 1:]
    margin = _FAR_OUTSIDE * np.ptp(seen, axis=0)
    lowest = seen.min(axis=0) - margin
    highest = seen.max(axis=0) + margin

    def outside(row: int, unit: int) -> str:
        x = outlook.assumed.x[row, unit, 1:]
        drivers = [rules.driver_of(rules.terms[place].column) for place in np.flatnonzero((x < lowest) | (x > highest))]
        return _options.abridged(list(dict.fromkeys(drivers)), 6)

    found = _found(outlook, units, outside)
    if found:
        yield (
            f"At the origin, these lie well outside anything that the fit has seen: {found}. The forecast extrapolates "
            "along straight lines, and its intervals do not allow for that."
        )


def _of_crossing(outlook: Outlook, units: Sequence[int], crossed: Finding) -> Iterator[str]:
    found = _found(outlook, units, crossed)
    if found:
        yield (
            f"From the origin, the fitted quantiles cross {found}, and are sorted. The fan is then too narrow there: "
            "that certainty is not real. Fewer regressors or quantiles make this rarer."
        )


def outlook_notes(outlook: Outlook, units: Sequence[int], crossed: Finding) -> list[str]:
    """``crossed`` says where a forecast's quantiles cross."""
    request = outlook.request
    notes = []
    if request.data is not None:
        notes.append(f"The coefficients are those fitted on data up to {label(outlook.last_fitted)}.")
    notes += [*outlook.vintage.notes, *outlook.scenario.notes]
    if carried(outlook, units):
        notes.append(f"Missing, and carried forward: {carried(outlook, units)}.")
    for group, components in outlook.fitted.rules.preparation.factors.items():
        notes += _of_factor_gaps(outlook, units, group, components.columns)

    edge = list(_of_ragged_edge(outlook, units)) if request.origin is None else []
    if edge or carried(outlook, units):  # otherwise nothing lags into them
        edge = [*outlook.vintage.gaps, *edge]
    unfamiliar = [*_of_extrapolation(outlook, units), *_of_crossing(outlook, units, crossed)]
    # A forecast from the fit's own data only notes these, so that programs which make warnings errors keep working.
    if request.data is not None:
        give_warnings(edge, BayesQLPWarning)
    if request.data is not None or request.scenario is not None:
        give_warnings(unfamiliar, CoverageWarning)
    return [*notes, *edge, *unfamiliar]
