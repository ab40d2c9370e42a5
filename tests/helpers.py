"""Independent oracles and small builders that several test files use."""

import io
import itertools
import re
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import bayesqlp as bq
from bayesqlp.bayes import compat
from bayesqlp.study import cli

QUICK = {"draws": 200, "chains": 2, "tune": 200, "thin": 3, "check": False, "seed": 1}
BOUNDS = ["estimate", "lower", "upper"]
ROOT = Path(__file__).parent.parent


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def run_command(*arguments):
    """The exit status of the ``bayesqlp`` command, and all that it printed."""
    printed = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["bayesqlp", *map(str, arguments)]),
        redirect_stdout(printed),
        redirect_stderr(printed),
        pytest.raises(SystemExit) as stopped,
    ):
        cli.main()
    return stopped.value.code, printed.getvalue()


def qlp(data, **options):
    defaults = {"response": "y", "shock": "x", "variables": ["y", "x"], "lags": 2, "horizon": 6}
    return bq.QLP(data, **defaults | options)


def has_one_shock(result):
    """Whether irf() needs no argument."""
    return "shock" in result.specification


def rho(residuals, tau):
    return np.maximum(tau * residuals, (tau - 1) * residuals)


def linear_program(design, y, above, below):
    """The minimum of the asymmetric absolute loss, from HiGHS."""
    n, p = design.shape
    equations = sparse.hstack([sparse.csr_array(design), sparse.eye(n), -sparse.eye(n)])
    costs = np.concatenate([np.zeros(p), np.broadcast_to(above, n), np.broadcast_to(below, n)])
    solution = linprog(costs, A_eq=equations, b_eq=y, bounds=[(None, None)] * p + [(0, None)] * (2 * n))
    assert solution.status == 0
    return solution.fun, solution.x[:p]


def lagged(data, lags):
    """The regressors of `qlp`, built with pandas, in the order of coefficients()."""
    columns = [data["y"]] + [data[name].shift(lag) for lag in range(1, lags + 1) for name in "yx"] + [data["x"]]
    return np.column_stack([np.ones(len(data)), *columns])


def outcome(series, h, kind):
    if kind == "cumulative":
        return sum(series.shift(-lead) for lead in range(h + 1)).to_numpy()
    return (series.shift(-h) - (series.shift(1) if kind == "long_difference" else 0)).to_numpy()


def complete(x, y):
    keep = ~np.isnan(x).any(axis=1) & ~np.isnan(y)
    return x[keep], y[keep]


def table(result, tau, column="estimate"):
    """coefficients() at one quantile as an array (horizon, regressor)."""
    rows = result.coefficients().query("tau == @tau")
    return rows[column].to_numpy().reshape(rows["horizon"].nunique(), -1)


def all_paths(points, horizons):
    return np.array(list(itertools.product(range(points), repeat=horizons)))


def roughness_of(paths, difference, long_run, impact):
    whole = paths if impact is None else np.insert(paths.astype(float), 0, impact, axis=1)
    return np.abs(np.diff(whole, difference)).sum(axis=1) + long_run * np.abs(whole[:, -1] - whole[:, -2])


def assert_same_posterior(first, second):
    """Means and variances agree within 4.5 Monte Carlo standard errors."""
    center, deviation = first.mean(["chain", "draw"]), first.std(["chain", "draw"])
    for power in (1, 2):
        moments = [(((draws - center) / deviation) ** power).to_dataset(name="v") for draws in (first, second)]
        values = [each["v"].mean(["chain", "draw"]).to_numpy() for each in moments]
        error = np.hypot(*(compat.dataset(compat.arviz().mcse(each))["v"].to_numpy() for each in moments))
        assert np.all(np.abs(values[0] - values[1]) < 4.5 * error)
        assert np.all(error < 0.1 * power)


def pooled(posterior, name="irf"):
    """A variable's draws (draw, cell)."""
    draws = posterior.idata.posterior[name].to_numpy()
    return draws.reshape(draws.shape[0] * draws.shape[1], -1)
