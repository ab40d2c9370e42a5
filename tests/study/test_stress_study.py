"""Studies that ask an SQVAR for responses, stress tests, spillovers and rolling windows."""

import numpy as np
import pandas as pd
import pytest

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.BayesQLPWarning")

MODEL = """
estimator = "SQVAR"
[data]
dataset = "us_macro"
[sample]
draws = 100
chains = 1
tune = 100
check = false
[model]
variables = ["gdp_growth", "credit_spread"]
knots = 1
quantile_grid = 12
penalty = 0
"""
REQUESTS = """
recursive = true
[irf]
shock = "credit_spread"
horizon = 2
draws = 20
[stress.wide]
values = { credit_spread = [nan, 2.5] }
horizon = 3
draws = 20
tau = 0.1
[connectedness]
tau = 0.1
[rolling]
window = 120
step = 50
"""


def test_the_files_hold_what_the_methods_give(command, tmp_path):
    (tmp_path / "s.toml").write_text(MODEL + REQUESTS)
    assert command("run", "s.toml", "--out", "out", "--jobs", "1")[0] == 0
    posterior = bq.load(tmp_path / "out" / "posterior.nc")
    expected = {
        "irf": posterior.irf("credit_spread", horizon=2, draws=20),
        "stress_wide": posterior.stress({"credit_spread": [None, 2.5]}, horizon=3, draws=20).quantiles(),
        "connectedness": posterior.connectedness(tau=0.1),
        "net_spillovers": posterior.net_spillovers(tau=0.1),
    }
    for name, frame in expected.items():
        np.testing.assert_allclose(pd.read_csv(tmp_path / "out" / f"{name}.csv")["upper"], frame["upper"], atol=1e-9)
    rolling = pd.read_csv(tmp_path / "out" / "rolling.csv")
    assert rolling["date"].iloc[-1] == str(posterior.data.index[-1]) and set(rolling["tau"]) == {0.1}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ('[irf]\nshock = "credit_spread"', "needs recursive = true"),
        ("recursive = true\n[stress.a]\nhorizon = 2", "needs values or ranks"),
        ("recursive = true\n[stress.a]\nranks = { spread = [0.9] }", "credit_spread"),
        ("recursive = true\n[stress.a]\nranks = { credit_spread = [1.5] }", "A rank"),
        ('recursive = true\n[stress.a]\nranks = { credit_spread = [0.9] }\norigin = "2030Q1"', "2030Q1"),
        ("[connectedness]\ntau = 2", "between 0 and 1"),
        ("[connectedness]\nlevel = 0.5", "belongs under [report]"),
        ("[rolling]\nstep = 2", "window"),
    ],
)
def test_mistakes_are_found_before_sampling(command, tmp_path, tables, message):
    (tmp_path / "s.toml").write_text(MODEL + tables)
    status, printed = command("check", "s.toml")
    assert status == 1 and message in " ".join(printed.split())
