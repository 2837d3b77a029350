"""Cholesky factors in NumPy, and their inverses and products, with no work spent on zeros.

A whitener is the inverse of a matrix's lower Cholesky factor. Its rows are steps of one standard
error that are independent of each other.
"""

import numpy as np
from scipy.linalg import lapack

_BLOCK = 64


def cholesky(matrix: np.ndarray, ridge: float = 0.0) -> np.ndarray | None:
    """The lower factor of a symmetric matrix plus a ridge, if finite and positive definite."""
    matrix = np.array(matrix.T, float, order="F")
    np.fill_diagonal(matrix, matrix.diagonal() + ridge)
    root, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    return None if failed or not np.isfinite(np.diag(root)).all() else root


def invert_lower(root: np.ndarray) -> np.ndarray:
    """The inverse of a lower triangular matrix."""
    return lapack.dtrtri(root, lower=True)[0] if len(root) else root


def whitener_of(matrix: np.ndarray, ridge: float = 0.0) -> np.ndarray | None:
    """The inverse of `cholesky`, a block of rows at a time.

    A factor has zeros wherever a row of its matrix begins with them. So with a band of years, the
    time grows as the square of their number and not as the cube.
    """
    whitener = np.zeros(matrix.shape)
    for first in range(0, len(matrix), _BLOCK):
        block = slice(first, first + _BLOCK)
        band = slice(np.append(matrix[block, :first].any(axis=0), True).argmax(), first)
        left = matrix[block, band] @ whitener[band, band].T
        corner = cholesky(matrix[block, block] - left @ left.T, ridge)
        if corner is None:
            return None
        whitener[block, block] = corner = invert_lower(corner)
        np.matmul(-corner @ left, whitener[band, :first], out=whitener[block, :first])
    return whitener


def whitened_lengths(whitener: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The length of each column of the product. Neighbouring columns share most of their zeros."""
    squares = np.zeros(columns.shape[1])
    for first in range(0, len(squares), _BLOCK):
        some = columns[:, first : first + _BLOCK]
        used = np.flatnonzero(some.any(axis=1))
        if len(used):
            product = whitener[used[0] :].take(used, axis=1) @ some[used]
            squares[first : first + _BLOCK] = np.einsum("ij,ij->j", product, product)
    return np.sqrt(squares)
