"""The matrix Kendall's tau projector: a complete mfcore plugin."""

from typing import ClassVar

import attrs
import numpy as np

import mfcore
from mfcore import linalg


@attrs.frozen
class Kendall:
    """Leading eigenvectors of the mean of ``D D' / |D|^2`` over differences D of two periods.

    It needs no moments and no centre, so neither heavy tails nor a mean disturb it.
    """

    name: ClassVar[str] = "kendall"
    reference: ClassVar[str] = "The matrix Kendall's tau"

    def start(
        self, panel: mfcore.Panel, ranks: mfcore.Ranks, rng: np.random.Generator
    ) -> mfcore.Loadings:
        panel = panel.centered()  # The differences are the same, and lose fewer digits.
        products = panel.inner_products()
        sizes = np.add.outer(np.diag(products), np.diag(products))
        distances = sizes - 2 * products
        weights = 1 / np.where(distances > 1e-12 * sizes, distances, np.inf)
        # The sum over pairs of w_st (X_s - X_t)(X_s - X_t)' has the Laplacian of w as its weights.
        grams = panel.pair_grams(np.diag(weights.sum(axis=1)) - weights)
        return [linalg.leading_eigenpairs(g, r)[1] for g, r in zip(grams, ranks, strict=True)]


@mfcore.hookimpl
def mfcore_parts() -> list[type]:
    return [Kendall]
