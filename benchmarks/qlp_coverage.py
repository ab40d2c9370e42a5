"""Coverage, width and RMSE of QLP's 90% bands: python benchmarks/qlp_coverage.py [main] [held_out] ...

About 40 minutes on two cores; an interrupted run resumes.
"""

import sys
from functools import cache, partial
from itertools import product

import pandas as pd
from common import CHECKPOINTS, publish, show

import bayesqlp as bq
from bayesqlp import simulate

REPLICATIONS, HORIZONS, SEED = 200, [1, 4, 8, 20], 2026
SAMPLE = {"draws": 300, "tune": 100}
METHODS = ["posterior", "raw", "factored", "closed_form"]
DESIGN = ["process", "periods", "outcome", "smoothed"]
MAIN = {
    "gaussian": simulate.gaussian_var(),
    "persistent": simulate.persistent_var(),
    "heavy_tailed": simulate.heavy_tailed(),
    "heteroskedastic": simulate.heteroskedastic_svar(),
}
# Played no part in choosing the calibration: GARCH errors, two lags, and a response that peaks late.
HUMP = simulate.gaussian_var([[1, 0], [-0.2, 1]], [[[0.6, -0.2], [0, 1.0]], [[-0.1, -0.3], [0, -0.3]]])
HELD_OUT = {"garch_hump": simulate.garch(HUMP)}


@cache
def truth_of(process: str, outcome: str, horizon: int) -> pd.DataFrame:
    return simulate.true_response((MAIN | HELD_OUT)[process], response="y", shock="x", horizon=horizon, outcome=outcome)


def run(name: str, processes: dict, designs: list[tuple], horizon: int = 20, **options: object) -> None:
    cells, paths = [], []
    for design in designs:
        process, periods, outcome, smoothed = design
        model = partial(
            bq.QLP, response="y", shock="x", variables=["y", "x"], horizon=horizon, outcome=outcome, smooth=smoothed
        )
        study = simulate.coverage(
            processes[process],
            model,
            periods=periods,
            replications=REPLICATIONS,
            truth=truth_of(process, outcome, horizon),
            seed=SEED + periods,
            checkpoint=CHECKPOINTS,
            **options,
        )
        labels = dict(zip(DESIGN, design, strict=True))
        table = study.table()
        cells.append(table[table["horizon"].isin(HORIZONS)].assign(**labels))
        paths.append(study.paths().assign(**labels))
        print(*design, f"worst cell {cells[-1].groupby('method')['coverage'].min().round(3).to_dict()}", flush=True)
    table, whole = (pd.concat(parts).drop(columns=["level", "response"]) for parts in (cells, paths))
    publish(f"qlp_coverage_{name}", table.set_index(DESIGN).reset_index())
    publish(f"qlp_paths_{name}", whole.set_index(DESIGN).reset_index())

    table = table.assign(error=(table["coverage"] - 0.9).abs(), ratio=table["width"] / table["oracle_width"])
    overall = table.groupby("method").agg(
        coverage=("coverage", "mean"),
        error=("error", "mean"),
        worst=("coverage", "min"),
        width_to_oracle=("ratio", "mean"),
        rmse=("rmse", "mean"),
    )
    show(name, overall.join(whole.groupby("method")["coverage"].agg(paths="mean", worst_path="min")))
    for by in (["process", "periods"], ["outcome", "smoothed", "horizon"], ["tau"]):
        show(f"Coverage by {', '.join(by)}", table.pivot_table("coverage", by, "method"))


def against_the_projection() -> None:
    """The heteroskedastic quantiles are not quite linear. This is the coverage of their best linear approximation."""
    process, options = MAIN["heteroskedastic"], {"response": "y", "shock": "x", "variables": ["y", "x"]}
    model = partial(bq.QLP, **options, horizon=20, outcome="level", smooth=False)
    limit = bq.QLP(process.sample(400_000, seed=SEED), **options, lags=1, horizon=1).fit().irf()
    truth = simulate.true_response(process, response="y", shock="x", horizon=20)
    truth.loc[truth["horizon"] == 1, "truth"] = limit.query("horizon == 1")["estimate"].to_numpy()
    same = {"replications": REPLICATIONS, "seed": SEED + 500, "checkpoint": CHECKPOINTS, "sample": SAMPLE}
    study = simulate.coverage(process, model, periods=500, methods=METHODS, truth=truth, **same)
    publish("qlp_coverage_projection", table := study.table().query("horizon == 1 and method == 'posterior'"))
    show("Against the projection", table)


def main(parts: list[str]) -> None:
    for name, processes in (("main", MAIN), ("held_out", HELD_OUT)):
        if name in parts:
            designs = product((172, 500), processes, ("level", "cumulative"), (False, True))
            ordered = [(process, periods, *rest) for periods, process, *rest in designs]
            run(name, processes, ordered, methods=METHODS, sample=SAMPLE)
    if "default_chains" in parts:  # the samples of "main", whose short chains are plain random walks
        designs = [("gaussian", 172, "cumulative", True), ("heavy_tailed", 172, "level", False)]
        run("default_chains", MAIN, designs, methods=["posterior"], sample={"draws": 500, "tune": 400, "thin": None})
    if "projection" in parts:
        against_the_projection()
    if "bootstrap" in parts:
        designs = [("gaussian", 172, "cumulative", False), ("heteroskedastic", 172, "level", False)]
        methods = ["block_bootstrap", "weighted_bootstrap", "closed_form"]
        run("bootstrap", MAIN, designs, horizon=8, methods=methods, fit={"replications": 200})


if __name__ == "__main__":
    main(sys.argv[1:] or ["main", "held_out", "default_chains", "projection", "bootstrap"])
