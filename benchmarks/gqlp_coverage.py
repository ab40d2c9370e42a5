"""Wojciechowski's (2026) Table 3: coverage in the endogenous-volatility SVAR, with T = 500 and blocks of 7."""

from functools import partial

from common import CHECKPOINTS, publish, show

import bayesqlp as bq


def main() -> None:
    study = bq.simulate.coverage(
        bq.simulate.endogenous_volatility_svar(),
        partial(bq.GQLP, response="y", shock="x", variables=["y", "x"], lags=1, horizon=10),
        periods=500,
        replications=300,
        methods=["block_bootstrap", "posterior", "factored", "closed_form"],
        level=[0.68, 0.9, 0.95],
        fit={"replications": 300, "block_length": 7},
        sample={"draws": 1000, "thin": 3},
        seed=2026,
        checkpoint=CHECKPOINTS,
    )
    table = study.table().query("horizon in (1, 5, 10)")
    publish("gqlp_coverage", table)
    show("Coverage", table.pivot_table("coverage", ["tau", "horizon"], ["method", "level"]))
    show("Average", table.pivot_table("coverage", "method", "level"))
    show(
        "Truth and bias",
        table.query("level == 0.9 and method == 'block_bootstrap'")[["tau", "horizon", "truth", "bias", "rmse"]],
    )


if __name__ == "__main__":
    main()
