"""The convergence and the time of every shipped study's posterior, as its file asks for it."""

import warnings
from functools import partial

import pandas as pd
from common import HERE, publish, show, timed

import bayesqlp as bq
from bayesqlp.study.definition import Study


def main() -> None:
    rows = []
    for path in sorted((HERE.parent / "models").glob("*.toml")):
        study = Study.open(path.stem)
        model = study.model(study.data()[0])
        posterior, seconds = timed(partial(model.sample, **study.file.tables["sample"]))
        checks = posterior.diagnostics()
        sizes = checks[["ess_bulk", "ess_tail"]].min()
        rows.append({"study": path.stem, "seconds": seconds, "r_hat": checks["r_hat"].max(), **sizes})
        print(rows[-1], flush=True)
    publish("studies", pd.DataFrame(rows))
    show("Shipped studies", pd.DataFrame(rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    warnings.simplefilter("error", bq.ConvergenceWarning)
    main()
