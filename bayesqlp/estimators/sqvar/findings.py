"""What a study of an `SQVAR` has found, in plain sentences."""

import pandas as pd

from bayesqlp._words import counted, number, percent
from bayesqlp.data.dates import label
from bayesqlp.results.findings import interval_words, subject_of
from bayesqlp.results.record import Record
from bayesqlp.tables.layout import excludes_zero


def _with_interval(record: Record, row: pd.Series, level: float, sign: str = "-") -> str:
    return f"{number(row['estimate'], sign)} ({interval_words(record, level, row)})"


def of_stress(record: Record, name: str, risks: pd.DataFrame, level: float) -> list[str]:
    """``risks`` is a ``growth_at_risk`` frame. The sentences are about its first response."""
    own = risks[risks["response"] == risks["response"].iloc[0]]
    differences = own[own["scenario"] == "difference"]
    peak = differences.loc[differences["estimate"].abs().idxmax()]
    stress, baseline, _ = own.loc[own["horizon"] == peak["horizon"], "estimate"]
    verdict = "" if excludes_zero(differences)[peak.name] else ", which is too little to tell from none"
    return [
        f"In the stress test {name}, the {percent(peak['tau'])} quantile of {subject_of(record, peak['response'])} "
        f"lies furthest from its baseline in {label(peak['date'])}, at {number(stress)} against {number(baseline)}.",
        f"The difference there is {_with_interval(record, peak, level, '+')}{verdict}.",
    ]


def of_connectedness(record: Record, table: pd.DataFrame, horizon: int, level: float) -> list[str]:
    """``table`` is a ``connectedness`` frame. The sentences are about its first quantile, or the mean."""
    where = "At the mean"
    if "tau" in table:
        where = f"At the {percent(table['tau'].iloc[0])} quantile"
        table = table[table["tau"] == table["tau"].iloc[0]]
    total = table[table["measure"] == "total"].iloc[0]
    net = table[table["measure"] == "net"]
    giver = net.loc[net["estimate"].idxmax()]
    verdict = "" if giver["lower"] > 0 else ", which is too little to tell from zero"
    return [
        f"{where}, the percentage of the forecast error variance over {counted(horizon, record.period)} that comes "
        f"from other series is {_with_interval(record, total, level)}.",
        f"The largest net transmitter is {record.label(giver['series'])}, with "
        f"{_with_interval(record, giver, level, '+')}{verdict}.",
    ]
