"""The euro-area stress test, and 1,000 rolling windows: python benchmarks/stress_speed.py [study] [rolling]

Both need BAYESQLP_DATA, and an idle machine.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd
from common import publish, show, speed, timed

import bayesqlp as bq

WINDOWS = 1000
WINDOW = 200


def study() -> None:
    """The whole command, with its figures and report."""
    with tempfile.TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("bayesqlp"), "run", "euro_area_stress_test", "--out", folder]
        _, seconds = timed(lambda: subprocess.run(command, check=True, capture_output=True))
        speed("stress_study", "The euro-area study", bq.load(Path(folder) / "posterior.nc"), seconds=seconds)


def rolling() -> None:
    data = bq.datasets.load("dy2012_volatility_daily").iloc[-(WINDOWS + WINDOW - 1) :]
    model = bq.SQVAR(data, variables=list(data))
    windows, seconds = timed(lambda: model.rolling(WINDOW, seed=1))
    _, asking = timed(lambda: windows.connectedness(tau=0.05))
    row = {"windows": len(windows), "seconds": seconds, "seconds_for_connectedness": asking}
    publish("rolling_speed", pd.DataFrame([row]))
    show("Posteriors of four series in windows of 200 days", pd.Series(row))
    print(windows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bq.CoverageWarning)
    for part in sys.argv[1:] or ["study", "rolling"]:
        {"study": study, "rolling": rolling}[part]()
