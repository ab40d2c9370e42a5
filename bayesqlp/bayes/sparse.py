"""Sparse matrices in the form that the kernels read."""

import numpy as np
from scipy import sparse

from bayesqlp._types import Array
from bayesqlp.solvers.basics import dense


def by_column(matrix: Array | sparse.sparray) -> tuple[Array, Array, Array]:
    """Where each column's entries start, their rows, and their values."""
    compressed = sparse.csc_array(matrix)
    compressed.eliminate_zeros()
    return compressed.indptr.astype(np.uint64), compressed.indices.astype(np.uint64), dense(compressed.data)


def block_diagonal(blocks: Array) -> sparse.csr_array:
    """From (block, row, column)."""
    count = len(blocks)
    return sparse.bsr_array((np.ascontiguousarray(blocks), np.arange(count), np.arange(count + 1))).tocsr()
