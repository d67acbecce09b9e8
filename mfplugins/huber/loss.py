"""Huber's loss and the weights that minimise it."""

import numpy as np

from mfcore import Array


def huber_weights(sizes: Array, threshold: float) -> Array:
    """``min(1, threshold / size)``."""
    return np.asarray(threshold / np.maximum(sizes, threshold))


def huber_loss(sizes: Array, threshold: float) -> float:
    """The sum of ``size^2`` up to the threshold and ``2 threshold size - threshold^2`` beyond."""
    clipped = np.minimum(sizes, threshold)
    return float((clipped * (2 * sizes - clipped)).sum())
