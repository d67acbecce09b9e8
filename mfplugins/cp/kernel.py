"""The matrices whose joint diagonalization finds the rank-one members of a space of matrices."""

import numpy as np

from mfcore import Array

# The kernel counts as found when the next singular value of Omega is this many times larger.
_CLEAR_GAP = 1.5


def omega(patterns: Array) -> Array:
    """One column ``Psi(W_a, W_b)`` per pair a <= b, keeping each 2 x 2 minor once (equation 20)."""
    (i, j), (k, m) = (np.triu_indices(size, 1) for size in patterns.shape[1:])
    i, j = i[:, None], j[:, None]
    first, second = (patterns[index] for index in np.triu_indices(len(patterns)))
    psi = (
        first[:, i, k] * second[:, j, m]
        + first[:, j, m] * second[:, i, k]
        - first[:, i, m] * second[:, j, k]
        - first[:, j, k] * second[:, i, m]
    )
    return np.asarray(psi.reshape(len(first), -1).T)


def kernel_matrices(patterns: Array) -> tuple[Array, bool]:
    """The symmetric ``H_m`` of equation 21, and whether the kernel has no further dimension."""
    count, matrix = len(patterns), omega(patterns)
    padding = np.zeros((max(0, matrix.shape[1] - len(matrix)), matrix.shape[1]))
    _, singular, right = np.linalg.svd(np.vstack([matrix, padding]), full_matrices=False)
    upper = np.zeros((count, count, count))
    upper[(slice(None), *np.triu_indices(count))] = right[-count:]
    separated = singular[-count - 1] > max(_CLEAR_GAP * singular[-count], 1e-7)
    return (upper + upper.transpose(0, 2, 1)) / 2, bool(separated)


def rotated(matrices: Array) -> Array:
    """The basis turned by Pi (equation 23), or as it is if the sample makes Pi indefinite."""
    count = len(matrices)
    smallest = np.linalg.svd(matrices, compute_uv=False)[:, -1]
    pivot = matrices[smallest.argmax()]
    if smallest.max() < 1e-8:
        pivot = np.tensordot(np.random.default_rng(0).standard_normal(count), matrices, 1)
    try:
        inverse = np.linalg.inv(pivot)
        plain, left, right = (
            m.reshape(count, -1).T for m in (matrices, inverse @ matrices, matrices @ inverse)
        )
        square = (
            2 * plain.T @ right @ np.linalg.solve(left.T @ right + right.T @ left, right.T @ plain)
        )
        values, vectors = np.linalg.eigh((square + square.T) / 2)
    except np.linalg.LinAlgError:
        return matrices
    if values[0] <= 1e-12 * values[-1]:
        return matrices
    return np.tensordot(vectors / np.sqrt(values) @ vectors.T, matrices, 1)
