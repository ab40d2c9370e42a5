"""A `GQLP`'s factored covariance. Lists run over the responses."""

import numpy as np

from bayesqlp._arrays import spread_over_time
from bayesqlp._types import Array
from bayesqlp.estimators.common.instruments import Factors, instrument_persistence, joint_covariance
from bayesqlp.estimators.common.secant import secant_error
from bayesqlp.estimators.gqlp.cell import Cell
from bayesqlp.estimators.gqlp.solve import GQLPSolution, ResponseCells
from bayesqlp.inference.corrected import TIED
from bayesqlp.inference.factored import factored_covariance
from bayesqlp.inference.longrun import correlations, symmetric_root

_LEAN = 0.3  # chosen on the development outcomes of benchmarks/placebo.py


def _factors(cell: Cell) -> tuple[Array, Array]:
    """The slope's combination of the instruments (row), and the scores (row) scaled as `Factors` holds them."""
    rows = cell.rows
    count, controls = rows.controls.shape
    degrees_of_freedom = count * (1 - controls / rows.count)
    # Heavy rows may have more than their share of the hits, so the scores' variance is a weighted one too.
    scores = cell.surprises * rows.weights / np.sqrt(np.mean(rows.weights**2))
    return rows.weights * (cell.instruments @ cell.to_slopes[-1]), scores / np.sqrt(degrees_of_freedom)


def _slope_error(cell: Cell, persistence: Array) -> float:
    combination, signs = _factors(cell)
    dated_rows, dated_signs = (spread_over_time(each[:, None], cell.rows.times) for each in (combination, signs))
    by_kernel = np.sqrt(factored_covariance(dated_rows, dated_signs, persistence).item())
    criterion = cell.criterion_of((combination / cell.rows.weights)[:, None] / by_kernel)
    edges, moments = criterion.along(cell.slopes, cell.directions[0])
    by_secant = secant_error(edges, moments[:, 0], _LEAN)
    return by_kernel if by_kernel > TIED * by_secant else by_secant


def _response_factors(response: ResponseCells) -> Factors:
    projection = response.projection
    rows = np.zeros((len(projection.x), *response.slopes.shape[:2]))
    signs = np.zeros(rows.shape)
    for q, h in np.ndindex(rows.shape[1:]):
        used = projection.used[h]
        rows[used, q, h], signs[used, q, h] = _factors(response.cells[q][h])
    return Factors(rows, signs)


def factored_roots(solution: GQLPSolution) -> list[Array]:
    """Of the slopes' joint covariance, each (component, tau, horizon)."""
    projection = solution[0].projection
    persistence = instrument_persistence(projection)
    errors = [np.array([[_slope_error(cell, persistence) for cell in row] for row in own.cells]) for own in solution]
    root = symmetric_root(correlations(joint_covariance(projection, list(map(_response_factors, solution)))))
    parts = np.split(root, np.cumsum([own.size for own in errors])[:-1], axis=1)
    return [part.reshape(-1, *own.shape) * own for part, own in zip(parts, errors, strict=True)]
