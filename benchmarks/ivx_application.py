"""Lee's (2016) Tables 5 to 8: our p-values, how many decisions at 5% agree with his, and Table 5's time."""

import warnings

import numpy as np
import pandas as pd
from common import publish, show, timed

import bayesqlp as bq

TAUS = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]
# The paper's decisions at 5%, one character for each quantile: * rejects.
PAPER = {
    5: {"dp": "***....*..*", "de": "*****...***", "bm": "****...****", "tbl": "...****.**.", "dfy": "*****.*****",
        "ep": "........*..", "ntis": ".**........", "tms": ".........**"},
    6: {"bm, tbl": "****.******", "de, tbl": "*****.*.***"},
    7: {"dp": "......**...", "de": ".*****...*.", "bm": "*..........", "tbl": ".******....", "dfy": "......*****"},
    8: {"bm, tbl": "**********.", "de, tbl": ".*******.*."},
}  # fmt: skip


def p_values(number: int, kind: str = "quick", covariance: str = "iid") -> pd.DataFrame:
    data = bq.datasets.load("us_return_predictors_1927_2005_monthly", start="1952-01" if number > 6 else None)
    names = list(PAPER[number])
    models = (
        [{"predictors": pair.split(", ")} for pair in names]
        if number in (6, 8)
        else [{"predictors": names, "separately": True}]
    )
    tests = pd.concat(
        bq.IVXQR(data, response="exret", quantiles=TAUS, **model).fit(covariance=covariance).test(kind=kind)
        for model in models
    )
    return 100 * tests.pivot(index="predictors", columns="tau", values="p_value").loc[names]


def agreeing(number: int, table: pd.DataFrame) -> str:
    same = (table < 5).to_numpy() == np.array([[mark == "*" for mark in marks] for marks in PAPER[number].values()])
    return f"{same.sum()} of {same.size}"


def main() -> None:
    warnings.simplefilter("ignore", bq.CoverageWarning)
    tables = {number: p_values(number) for number in PAPER}
    for number, table in tables.items():
        literal = agreeing(number, p_values(number, "dequantiled"))
        show(
            f"Table {number}: {agreeing(number, table)} decisions agree ({literal} with literal dequantiling)",
            table.round(1),
        )
    factored = {number: p_values(number, "score", "factored") for number in PAPER}
    for number, table in factored.items():
        show(f"Table {number} with clustered hits: {agreeing(number, table)} decisions agree", table.round(1))
    both = {"iid": pd.concat(tables, names=["table"]), "factored": pd.concat(factored, names=["table"])}
    publish("ivx_application", pd.concat(both, names=["covariance"]).reset_index())
    print(f"\nTable 5, reading the file included: {timed(lambda: p_values(5))[1]:.2f} s")


if __name__ == "__main__":
    main()
