"""The moves of the sampler of non-crossing curves: directions in which its posterior is about standard."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesqlp._arrays import inverse_of_positive
from bayesqlp._types import Array
from bayesqlp.inference.longrun import symmetric_root

_MOST_PATH_ROUNDS = 6  # since each evaluates the losses of all outcomes


class Moves(NamedTuple):
    """Move m adds ``sizes[m, e] * columns[e, column_of[m]]`` to the weights of each outcome e."""

    columns: Array  # (outcome, column, weight)
    column_of: Array  # (move,)
    sizes: Array  # (move, outcome)
    # The moves that one evaluation of their outcomes' losses accepts or undoes together.
    rounds: Array  # (round, [first move, end of moves, first outcome, end of outcomes])


def single_outcome_moves(covariance: Array) -> Moves:
    """Whitened directions."""
    weight_count = len(covariance)
    return Moves(
        columns=np.linalg.cholesky(covariance).T[None],
        column_of=np.arange(weight_count),
        sizes=np.ones((weight_count, 1)),
        rounds=np.array([[0, weight_count, 0, 1]]),
    )


def path_moves(precision: Array, covariance: Array, reported: Array) -> Moves:
    """The reported weights move along whole paths over the outcomes, and the other weights follow them.

    ``reported`` (outcome, reported weight) holds their places in both matrices, last in each outcome.
    First each outcome has a round for its other weights. Then come rounds for the paths of the shapes, which are
    directions among an outcome's reported weights.
    """
    outcomes, shape_count = reported.shape
    weight_count = len(precision) // outcomes
    other_count = weight_count - shape_count

    reported_covariance = covariance[np.ix_(reported.ravel(), reported.ravel())]
    marginal = inverse_of_positive(reported_covariance).reshape(outcomes, shape_count, outcomes, shape_count)
    shapes = _shapes(marginal)
    path_precisions = np.einsum("ja,eafb,jb->jef", shapes, marginal, shapes)  # (shape, outcome, outcome)
    own_precisions = np.einsum("eaeb->eab", precision.reshape(outcomes, weight_count, outcomes, weight_count))

    column_of: list[int] = []
    sizes = []
    rounds = []
    if other_count:
        for outcome, alone in enumerate(np.eye(outcomes)):
            rounds.append([len(column_of), len(column_of) + other_count, outcome, outcome + 1])
            column_of.extend(range(other_count))
            sizes.append(np.tile(alone, (other_count, 1)))
    for group in np.array_split(np.arange(shape_count), min(shape_count, _MOST_PATH_ROUNDS)):
        rounds.append([len(column_of), len(column_of) + len(group) * outcomes, 0, outcomes])
        column_of.extend((other_count + group).repeat(outcomes).tolist())
        sizes.extend(symmetric_root(np.linalg.inv(path_precisions[shape])) for shape in group)
    return Moves(
        columns=np.array([_outcome_columns(own, shapes) for own in own_precisions]),
        column_of=np.array(column_of),
        sizes=np.vstack(sizes),
        rounds=np.array(rounds),
    )


def _shapes(marginal: Array) -> Array:
    """(shape, reported weight), independent both in one outcome's moves and in those of all outcomes alike.

    The second are free of any roughness prior, which may govern the first.
    """
    _, vectors = linalg.eigh(np.einsum("eafb->ab", marginal), np.einsum("eaeb->ab", marginal))
    return vectors.T


def _outcome_columns(precision: Array, shapes: Array) -> Array:
    """One outcome's (column, weight): its other weights whitened, then each shape with their conditional mean."""
    other_count = len(precision) - len(shapes)
    others = slice(None, other_count)
    reported = slice(other_count, None)
    columns = np.zeros(precision.shape)
    columns[reported, reported] = shapes
    if other_count:
        covariance = inverse_of_positive(precision[others, others])
        columns[others, others] = np.linalg.cholesky(covariance).T
        columns[reported, others] = -shapes @ precision[reported, others] @ covariance
    return columns
