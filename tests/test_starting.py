"""What a first result does not need is not imported."""

import subprocess
import sys

import numpy as np
from arch.data import default, wti
from statsmodels.datasets import macrodata

import bayesqlp as bq


def test_a_posterior_needs_none_of_the_slow_imports():
    program = """
import sys
import bayesqlp as bq
import bayesqlp.study.runner
bq.QLP(bq.datasets.load("us_macro"), response="gdp_growth", shock="bill_rate", horizon=1).sample(seed=1)
print(*{"arviz", "pymc", "arch", "statsmodels", "scipy.stats", "scipy.signal", "scipy.optimize"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []


def test_the_built_in_data_are_what_their_packages_load():
    macro = bq.datasets.load("us_macro")
    np.testing.assert_array_equal(macro["bill_rate"], macrodata.load_pandas().data["tbilrate"][1:])
    spread = default.load().loc["2008-10":"2008-12"].eval("BAA - AAA").mean()
    np.testing.assert_allclose(macro.loc["2008Q4", "credit_spread"], spread)
    oil = 100 * np.log(wti.load()["DCOILWTICO"]).diff()
    np.testing.assert_allclose(bq.datasets.load("us_daily").loc["2008-10-07", "oil"], oil["2008-10-07"])
