"""Ando, Hoshino and Tsay's Tables F.1 and F.3, and the coverage of 90% bands for coefficient functions.

As in the paper, only the first of the three symmetric equations is estimated.
"""

import sys
from itertools import product

import joblib
import numpy as np
import pandas as pd
from common import publish, show
from scipy import special  # not its functions, which worker processes cannot unpickle from a script

from bayesqlp import simulate
from bayesqlp.bayes.monotone_chain import monotone_sampler
from bayesqlp.data.outcomes import LEVEL
from bayesqlp.data.projection import Term, build_projection
from bayesqlp.estimators.common.spline_checks import constraints_rejected
from bayesqlp.estimators.common.spline_model import SplineModel, checked_basis, natural_weights, spline_model
from bayesqlp.estimators.sqvar.fit import fit_equation
from bayesqlp.estimators.sqvar.posteriors import equation_posterior
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.solvers.regressions import quantile_regressions

REPLICATIONS, TAUS, BANDED = 200, np.arange(1, 100) / 100, np.array([0.1, 0.25, 0.5, 0.75, 0.9])


def first_equation(data: pd.DataFrame, knots: int = 1) -> SplineModel:
    terms = [Term(name, lag) for lag in (1, 2) for name in data]
    projection = build_projection(data, data.columns[0], terms, LEVEL, 0)
    return spline_model(data, projection, checked_basis(knots, 30, "simplex"))


def truth(taus: np.ndarray, weakness: float) -> np.ndarray:
    return np.vstack([simulate.quantile_var_coefficients(taus, weakness).T, np.zeros((3, len(taus)))])


def squared_errors(periods: int, weakness: int, seed: int) -> list[np.ndarray]:
    curves = first_equation(simulate.quantile_var(weakness).sample(periods, seed=seed))
    ours = natural_weights(curves.projection, fit_equation(curves, None).weights)[0] @ curves.splines(TAUS).T
    plain = curves.projection.natural(quantile_regressions(curves.loss.x, curves.loss.y, TAUS))[:, 0].T
    return [np.mean((each - truth(TAUS, weakness)) ** 2, axis=0) for each in (ours, plain)]


def simplex_step(past: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Appendix F.2. The hidden states are each series' running minimum and maximum."""
    u = special.ndtr(errors @ np.linalg.cholesky(0.3 + 0.7 * np.eye(3)).T)
    low = past[:, 0, 3:6]
    high = past[:, 0, 6:]
    shares = (past[:, 0, :3] - low) / (6 * np.maximum(high - low, 1))
    vertices = 3 * u[..., None] + 6 * np.stack([np.sqrt(u), special.ndtr(2 * u - 1), u**2], axis=-1)
    of_origin = 0.2 * special.ndtri(u) * (1 - shares.sum(axis=1, keepdims=True))
    values = of_origin + np.sum(vertices * shares[:, None], axis=2)
    return np.hstack([values, np.minimum(low, values), np.maximum(high, values)])


def selected(periods: int, seed: int) -> dict[str, bool]:
    process = simulate.Process(simplex_step, ["y1", "y2", "y3"], hidden=6, burn_in=1000)
    active = fit_equation(first_equation(process.sample(periods, seed=seed)), None).weights[0, 1:].any(axis=1)
    return {"exact": active[:3].all() and not active[3:].any(), "contains": active[:3].all()}


def covered(design: str, knots: int, seed: int) -> dict[tuple[str, str], float]:
    if design == "gaussian":
        process = simulate.gaussian_var()
        true = np.vstack([special.ndtri(BANDED), np.outer([0.3, -0.5, 0, 0], np.ones(5))])
    else:
        weakness = int(design[-1])
        process = simulate.quantile_var(weakness)
        true = truth(BANDED, weakness)
    curves = first_equation(process.sample(600, seed=seed), knots)
    basis = curves.splines(BANDED).T
    posterior = equation_posterior(curves.in_region("data"), 1.0, calibrated=True)
    weights, _ = monotone_sampler(posterior).chain(300, 100, 2, np.random.default_rng(seed))
    draws = natural_weights(curves.projection, weights)[:, 0] @ basis
    fit = fit_equation(curves, None)
    fitted = natural_weights(curves.projection, fit.weights)[0]
    roots = np.stack([symmetric_root(block) @ basis for block in fit.covariances], axis=1)
    sampled, found = Uncertainty(draws.mean(axis=0), draws), {}
    groups = {"intercept": [0], "active": 1 + np.flatnonzero(true[1:].any(axis=1)), "zero": ~true.any(axis=1)}
    for method, (lower, upper) in {
        "credible": sampled.pointwise(0.9),
        "credible, simultaneous": sampled.simultaneous(0.9),
        "Theorem 4.3": Uncertainty(fitted @ basis, roots, normal=True).pointwise(0.9),
    }.items():
        inside = (lower <= true) & (true <= upper)
        inside = inside.all(axis=1) if "simultaneous" in method else inside
        found |= {(method, name): inside[rows].mean() for name, rows in groups.items()}
    return found | {("warning", "rejected"): float(constraints_rejected([curves])[0].any())}


def repeated(function: object, *design: object) -> list:
    return joblib.Parallel(-1)(joblib.delayed(function)(*design, seed) for seed in range(REPLICATIONS))


def main(parts: list[str]) -> None:
    tables = {}
    if "coverage" in parts:
        designs = [("b = 1", 4), ("b = 1", 1), ("b = 3", 4), ("gaussian", 4)]
        shares = {(*d, *key): v for d in designs for key, v in pd.DataFrame(repeated(covered, *d)).mean().items()}
        tables["coverage"] = pd.Series(shares).rename_axis(["design", "knots", "method", "what"]).to_frame("share")
    if "rmse" in parts:
        rows = {}
        for design in product((200, 600), (1, 3, 6)):
            for method, errors in zip(("SQVAR", "QR"), np.mean(repeated(squared_errors, *design), axis=0), strict=True):
                rows[(*design, method)] = np.sqrt([*errors[[4, 49, 94]], errors.mean()])
        tables["rmse"] = pd.DataFrame(rows, ["0.05", "0.5", "0.95", "all"]).T.rename_axis(["periods", "b", "method"])
    if "selection" in parts:
        rates = {periods: pd.DataFrame(repeated(selected, periods)).mean() for periods in (500, 2000)}
        tables["selection"] = pd.DataFrame(rates).T.rename_axis("periods")
    for name, table in tables.items():
        publish(f"sqvar_{name}", table.reset_index())
        show(name, table)


if __name__ == "__main__":
    main(sys.argv[1:] or ["coverage", "rmse", "selection"])
