"""Period weights."""

from math import prod

import numpy as np

from mfcore import Array, Loadings, Panel

QUANTILE = 0.1


def spherical_weights(panel: Panel) -> Array:
    """``1 / |X_t|^2``, relative to a typical period; 0 for a period that is the centre itself."""
    norms, typical = panel.norms(), panel.typical_norm()
    return np.asarray(typical / np.where(norms > 1e-20 * typical, norms, np.inf))


def inverse_variances(squares: Array, free: int, floor: float, quantile: float = QUANTILE) -> Array:
    """``min(1, tau^2 / squares)``, with ``tau^2`` near a low quantile of sums of `free` squares.

    Such sums differ by chance, the more so the fewer their terms, and tau is raised to cover that.
    """
    ordered = np.sort(squares)
    low, median = ordered[int(quantile * (len(ordered) - 1))], ordered[len(ordered) // 2]
    chance = 1 + 6 / np.sqrt(free) + 20 / free
    threshold = max(chance * low, median / (1 + free / 4), floor, np.finfo(float).tiny)
    return np.asarray(threshold / np.maximum(squares, threshold))


def precision_weights(panel: Panel, loadings: Loadings, quantile: float = QUANTILE) -> Array:
    """Each period weighted by the inverse of its residual variance: Huber's weights, squared."""
    free = max(panel.n_cells - prod(matrix.shape[1] for matrix in loadings), 1)
    return inverse_variances(panel.residual_norms(loadings), free, panel.rounding_norm(), quantile)
