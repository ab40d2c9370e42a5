"""A study's [ratio] table."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOUNDS

import bayesqlp as bq

STUDY = """
[data]
dataset = "us_macro"
[model]
response = ["inflation", "bill_rate"]
shock = "bill_rate"
outcome = "cumulative"
lags = 1
horizon = 2
quantiles = 0.5
[sample]
check = false
thin = 1
[report]
level = 0.68
[ratio]
numerator = "inflation"
"""


def test_a_study_writes_both_results_ratios(command, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY + 'denominator = "bill_rate"')
    assert command("run", "study.toml", "--out", "out", "--jobs", "1")[0] == 0
    table = pd.read_csv(tmp_path / "out" / "ratio.csv")
    for method, name in {"posterior": "posterior.nc", "frequentist": "estimate.nc"}.items():
        expected = bq.load(tmp_path / "out" / name).ratio("inflation", "bill_rate", level=0.68)
        np.testing.assert_allclose(table[table["method"] == method][BOUNDS], expected[BOUNDS])
    assert (tmp_path / "out" / "ratio.png").is_file()


@pytest.mark.parametrize(("entry", "message"), [("", "lacks denominator"), ('denominator = "bill"', "bill_rate")])
def test_mistakes_are_found_before_fitting(command, tmp_path, entry, message):
    (tmp_path / "study.toml").write_text(STUDY + entry)
    status, printed = command("check", "study.toml")
    assert status == 1 and message in printed
