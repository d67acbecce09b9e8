"""Data and literal formulas that the tests share. None of it calls mfcore."""

import os
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]


def reference(name):
    return np.load(ROOT / "tests" / "reference" / f"{name}.npz")


def real_data(name):
    path = Path(os.environ.get("MFCORE_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(
            f"{name} is Kenneth French's data, not redistributed; set MFCORE_DATA to its folder"
        )
    return path


def times(series, matrix, mode):
    return np.moveaxis(np.tensordot(series, matrix, (mode + 1, 1)), -1, mode + 1)


def simulate(shape=(60, 12, 10), ranks=(2, 3), noise=0.3, seed=0, persistence=0.7):
    """Return the data, orthonormal true loadings and the signal."""
    rng = np.random.default_rng(seed)
    signal = rng.standard_normal((shape[0], *ranks))
    for t in range(1, len(signal)):
        signal[t] += persistence * signal[t - 1]
    loadings = [
        np.linalg.qr(rng.standard_normal(size))[0] for size in zip(shape[1:], ranks, strict=True)
    ]
    for mode, matrix in enumerate(loadings):
        signal = times(signal, matrix * np.sqrt(len(matrix) / matrix.shape[1]), mode)
    return signal + noise * rng.standard_normal(shape), loadings, signal


def mat(period, mode):
    return np.moveaxis(period, mode, 0).reshape(period.shape[mode], -1)


def top(matrix, count):
    return np.linalg.eigh(matrix)[1][:, ::-1][:, :count]


def gap(first, second):
    """The largest spectral distance between the modes' projectors."""
    pairs = zip(first, second, strict=True)
    return max(np.linalg.norm(a @ np.linalg.pinv(a) - b @ np.linalg.pinv(b), 2) for a, b in pairs)


def table_gap(loadings, table):
    """The largest difference from a table of unit columns times 30, up to sign and order."""
    rows, table = np.round(30 * loadings.T), np.array(table)
    return min(
        max(
            min(abs(row - printed).max(), abs(row + printed).max())
            for row, printed in zip(order, table, strict=True)
        )
        for order in permutations(rows)
    )
