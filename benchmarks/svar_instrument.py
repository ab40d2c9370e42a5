"""QuantileSVAR's 90% bands under an external instrument, for levels and sums: python benchmarks/svar_instrument.py"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import CHECKPOINTS, publish, show

import bayesqlp as bq

TAUS = [0.05, 0.5, 0.95]
HORIZON = 4
METHODS = ["posterior", "frequentist", "block_bootstrap", "weighted_bootstrap"]
# Those of bq.simulate.simultaneous_svar, over x and y.
CURRENT = np.array([[1.0, -0.8], [0.5, 1.0]])
LAGGED = np.array([[0.6, 0.0], [-0.2, 0.5]])


class Design(NamedTuple):
    strength: float
    outcome: str
    kind: str


DESIGNS = [Design(0.7, "level", "qirf2"), Design(0.7, "cumulative", "qirf1"), Design(0.35, "level", "qirf2")]


def truth(outcome: str) -> pd.DataFrame:
    """Of y, which is the same at all quantiles."""
    impact = np.linalg.inv(CURRENT)[:, 0]
    reduced = np.linalg.solve(CURRENT, LAGGED)
    path = np.array([(np.linalg.matrix_power(reduced, h) @ impact)[1] / impact[0] for h in range(HORIZON + 1)])
    if outcome == "cumulative":
        path = path.cumsum()
    index = pd.MultiIndex.from_product([["y"], TAUS, range(HORIZON + 1)], names=["response", "tau", "horizon"])
    return pd.DataFrame({"truth": np.tile(path, len(TAUS))}, index).reset_index()


def main() -> None:
    tables = []
    shared = {"variables": ["x", "y"], "shock": "x", "response": "y", "instrument": "z", "lags": 4, "horizon": HORIZON}
    for design in DESIGNS:
        study = bq.simulate.coverage(
            bq.simulate.simultaneous_svar(design.strength),
            partial(bq.QuantileSVAR, **shared, quantiles=TAUS, outcome=design.outcome, kind=design.kind),
            periods=170,
            replications=150,
            methods=METHODS,
            truth=truth(design.outcome),
            fit={"replications": 100},
            seed=2026,
            checkpoint=CHECKPOINTS,
        )
        tables.append(study.table().assign(**design._asdict()))
    table = pd.concat(tables)
    publish("svar_instrument", table)
    show("Coverage", table.groupby([*Design._fields, "method"])["coverage"].agg(["mean", "min", "max"]))


if __name__ == "__main__":
    main()
