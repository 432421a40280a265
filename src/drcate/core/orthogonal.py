"""The QR decomposition, which for a long and regular matrix is several times quicker by its cross-products."""

import numpy as np

from drcate.core.arrays import Matrix

LONG = 5000  # rows
LARGEST_CONDITION = 1e6  # of the cross-products, which then lose six of their sixteen digits


def orthonormal_and_triangle(matrix: Matrix) -> tuple[Matrix, Matrix]:
    if (root := _root_of_products(matrix)) is None:
        columns, root = np.linalg.qr(matrix)
        return columns, root
    return matrix @ np.linalg.inv(root), root


def triangle_of(matrix: Matrix) -> Matrix:
    root = _root_of_products(matrix)
    return np.asarray(np.linalg.qr(matrix, mode="r")) if root is None else root


def _root_of_products(matrix: Matrix) -> Matrix | None:
    if len(matrix) < LONG or not matrix.size:
        return None
    products = matrix.T @ matrix
    least, largest = np.linalg.eigvalsh(products)[[0, -1]]
    return np.linalg.cholesky(products).T if largest < LARGEST_CONDITION * least else None
