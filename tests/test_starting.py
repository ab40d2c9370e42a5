"""What makes a first result come soon."""

import subprocess
import sys

import numba
import numpy as np
import pytest
from arch.data import default, wti
from numba.core import event
from statsmodels.datasets import macrodata

import bayesqlp as bq
from bayesqlp.bayes import kernel
from bayesqlp.bayes.check_loss_chain import compile_kernel
from bayesqlp.study import warming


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


def test_the_helper_compiles_the_very_kernel_that_a_posterior_runs():
    bq.QLP(bq.datasets.load("us_macro"), response="gdp_growth", shock="bill_rate", horizon=1).sample(seed=1)
    signatures = list(kernel._sample.signatures)
    compile_kernel()
    assert kernel._sample.signatures == signatures


@pytest.mark.parametrize(("jobs", "helpers"), [(None, 1), (1, 0)])
def test_one_helper_starts_with_the_first_compilation_and_ends_with_the_run(monkeypatch, jobs, helpers):
    started = []
    start = subprocess.Popen
    monkeypatch.setattr(warming.joblib, "cpu_count", lambda: 2)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *given, **named: started.append(start(*given, **named)) or started[-1]
    )
    with warming.compiling_ahead(jobs):
        assert numba.njit(lambda: 1)() == 1 and not started  # another library's
        for _ in range(2):
            event.start_event("numba:compile", {"dispatcher": kernel._sample})
    assert [each.poll() is not None for each in started] == [True] * helpers
