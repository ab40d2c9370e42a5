"""The projection onto the non-crossing region."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from bayesqlp.solvers.uncrossing import _nearest_exactly, region, uncrossed, uncrossing_jacobian


def problem(seed, regressors, splines, bounded):
    """A region, all its walls written out, and a point that is mostly outside."""
    rng = np.random.default_rng(seed)
    size = regressors * splines
    vertices = np.column_stack([np.ones(80), rng.standard_t(3, (80, regressors - 1))])
    root = np.eye(size) + 0.3 * rng.standard_normal((size, size)) / np.sqrt(size)
    bound_rows = np.eye(size)[-2:] * [[1], [-1]]
    floors = np.array([0.05, -0.1 if bounded else -np.inf])
    walls = np.vstack([np.kron(vertices, np.eye(splines)[1:]), bound_rows[: 1 + bounded]])
    least = np.append(np.zeros(80 * (splines - 1)), floors[: 1 + bounded])
    point = 3 * (np.arange(size) < splines) + rng.standard_normal(size)
    return region(vertices, bound_rows, floors, root @ root.T), root, walls, least, point


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.integers(2, 12), st.integers(2, 6), st.booleans())
def test_it_is_the_nearest_point_by_nonnegative_least_squares(seed, regressors, splines, bounded):
    inside, root, walls, least, point = problem(seed, regressors, splines, bounded)
    (found,) = uncrossed(inside, point[None])
    assert (walls @ found - least).min() >= 0
    np.testing.assert_array_equal(uncrossed(inside, found[None])[0], found)

    # Lawson and Hanson's least-distance problem, in whitened coordinates.
    system = np.vstack([(walls @ root).T, least - walls @ point])
    target = np.eye(len(system))[-1]
    residual = system @ optimize.nnls(system, target, maxiter=100_000)[0] - target
    nearest = -residual[:-1] / residual[-1]
    assert np.abs(np.linalg.solve(root, found - point) - nearest).max() < 0.05


def test_the_slow_method_takes_over_where_walls_are_nearly_parallel():
    inside, _, walls, least, point = problem(1, 4, 4, True)
    np.testing.assert_allclose(_nearest_exactly(inside, point), uncrossed(inside, point[None])[0], atol=0.02)
    far = np.array([[1, -1e6, 0, 0], [1, 1e6, 0, 0]])
    wedge = region(np.vstack([inside.vertices.T, far]), inside.bound_rows[:0], least[:0], inside.covariance)
    (found,) = uncrossed(wedge, point[None])
    assert (far @ found.reshape(4, 4)[:, 1:]).min() >= 0 and (walls[:-2] @ found).min() >= 0


def test_its_jacobian_predicts_a_step():
    inside, _, _, _, point = problem(1, 3, 3, False)
    step = 0.05 * np.random.default_rng(0).standard_normal(9)
    before, after = uncrossed(inside, np.array([point, point + step]))
    jacobian = uncrossing_jacobian(inside, point)
    assert np.linalg.matrix_rank(jacobian, 1e-8) < 9
    np.testing.assert_allclose(after - before, jacobian @ step, atol=0.005)
