"""This tree's speed beside another's, in one run: python benchmarks/against_release.py CHECKOUT [JOB ...]

Each job runs in a process of its own for each tree, at default settings on all cores. Effective draws are those of the
worst reported response, and seconds those of the whole call, from building the model to checking its chains.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import tomllib
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from common import HERE, publish, show, timed

import bayesqlp as bq

SEEDS = (1, 2, 3)
QUANTILES = [0.1, 0.25, 0.5, 0.75, 0.9]


def paper_model(**options: Any) -> bq.QLP:
    data = bq.datasets.load("us_gar_quarterly", end="2015Q4")
    names = {"response": "gdp_growth", "shock": "nfci", "variables": ["gdp_growth", "nfci"]}
    return bq.QLP(data, **names, quantiles=QUANTILES, smooth=bq.Smooth(), **options)


def study_model(name: str) -> Any:
    """By the public names alone, since the two trees differ in the others."""
    study = tomllib.loads((HERE.parent / "models" / f"{name}.toml").read_text(encoding="utf-8"))
    return getattr(bq, study["estimator"])(pd.read_pickle(Path(os.environ["TABLES"], name)), **study["model"])


def write_tables(folder: str) -> None:
    from bayesqlp.study.definition import Study

    for name in ("romer_monetary_policy", "credit_risk"):
        Study.open(name).data()[0].to_pickle(Path(folder, name))


def sampling(model: Callable[[], Any], seeds: Sequence[int] = SEEDS) -> dict[str, float]:
    model().replace(horizon=4).sample(seed=0, draws=50, tune=50)  # compiles and imports
    rows = []
    for seed in seeds:
        posterior, seconds = timed(lambda seed=seed: model().sample(seed=seed))
        checks = posterior.diagnostics()
        sizes = checks[["ess_bulk", "ess_tail"]].min()
        rows.append({"seconds": seconds, "r_hat": checks["r_hat"].max(), **sizes})
    return pd.DataFrame(rows).median().to_dict()


def gqlp_fit() -> dict[str, float]:
    model = study_model("credit_risk")
    model.replace(horizon=2).fit(seed=0)
    return {"seconds": statistics.median(timed(partial(model.replace().fit, seed=seed))[1] for seed in SEEDS)}


def command(first_use: bool) -> dict[str, float]:
    """On first use nothing of ours is compiled; Python's and Matplotlib's own caches are there."""

    def seconds(folder: str) -> float:
        call = [sys.executable, "-m", "bayesqlp", "run", "growth_at_risk"]
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        return timed(lambda: subprocess.run(call, env=environment, cwd=folder, check=True, capture_output=True))[1]

    with tempfile.TemporaryDirectory() as folder:
        if first_use:
            return {"seconds": statistics.median(seconds(tempfile.mkdtemp(dir=folder)) for _ in SEEDS)}
        seconds(folder)
        return {"seconds": statistics.median(seconds(folder) for _ in SEEDS)}


JOBS: dict[str, Callable[[], dict[str, float]]] = {
    "smoothed": partial(sampling, paper_model),
    "state": partial(sampling, partial(paper_model, state="nfci")),
    "noncrossing": partial(sampling, partial(paper_model, noncrossing=True), SEEDS[:1]),
    "svar": partial(sampling, partial(study_model, "romer_monetary_policy")),
    "gqlp_fit": gqlp_fit,
    "first_run": partial(command, first_use=True),
    "later_run": partial(command, first_use=False),
}


def measured(tree: Path, job: str) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(tree.resolve())}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installation has its bytecode
    return json.loads(subprocess.check_output([sys.executable, __file__, "--job", job], env=environment))


def main(checkout: str, *jobs: str) -> None:
    rows = []
    for job in jobs or JOBS:
        theirs = measured(Path(checkout), job)
        ours = measured(HERE.parent, job)
        ratios = {"ratio": theirs["seconds"] / ours["seconds"]}
        if "ess_bulk" in ours:
            ratios["tail_ratio"] = ratios["ratio"] * ours["ess_tail"] / theirs["ess_tail"]
            ratios["ratio"] *= ours["ess_bulk"] / theirs["ess_bulk"]
        rows.append({"job": job, **ours, **{f"release_{name}": value for name, value in theirs.items()}, **ratios})
        show(job, pd.Series(rows[-1]).drop("job").astype(float))
    if not jobs:
        publish("against_release", pd.DataFrame(rows))


if __name__ == "__main__":
    if sys.argv[1] == "--job":
        warnings.simplefilter("ignore")
        print(json.dumps(JOBS[sys.argv[2]]()))
    else:
        with tempfile.TemporaryDirectory() as tables:
            os.environ["TABLES"] = tables
            write_tables(tables)
            main(*sys.argv[1:])
