"""A start that no period can dominate, and an updater that weights by precision."""

from collections.abc import Iterator
from itertools import count
from typing import ClassVar

import attrs
import numpy as np

from mfcore import Array, Loadings, Panel, Ranks, Sweep, linalg, options
from mfplugins.shared.sweeps import sweep


def spherical_weights(panel: Panel) -> Array:
    """``1 / |X_t|^2``, relative to a typical period; 0 for a period that is the centre itself."""
    norms = panel.norms()
    typical = np.median(norms) or norms.mean()
    return np.asarray(typical / np.where(norms > 1e-20 * typical, norms, np.inf))


def precision_weights(panel: Panel, loadings: Loadings, quantile: float) -> Array:
    """``min(1, tau^2 / |residual_t|^2)``, with tau a quantile of the residual norms.

    With few cells outside the fit, small norms are small by chance, so tau is raised.
    """
    residuals, norms = panel.residual_norms(loadings), panel.norms()
    free = max(panel.n_cells - int(np.prod([matrix.shape[1] for matrix in loadings])), 1)
    rounding = (1e-10 if panel.is_single_precision else 1e-24) * (np.median(norms) or norms.mean())
    threshold = max(
        float(np.quantile(residuals, quantile)) * (1 + 6 / np.sqrt(free) * (1 + 3 / free)),
        1e-3 * np.median(residuals),
        rounding,
    )
    return np.asarray(threshold / np.maximum(residuals, threshold))


@attrs.frozen
class Spherical:
    """Leading eigenvectors of ``sum_t X_t X_t' / |X_t|^2``, in which every period counts alike."""

    name: ClassVar[str] = "spherical"

    subsample: bool = options.flag(False, "Of a large panel, use only some periods.")

    def start(self, panel: Panel, ranks: Ranks, rng: np.random.Generator) -> Loadings:
        if self.subsample and panel.n_modes > 1:
            panel = panel.subsample()
        return panel.principal_axes(ranks, spherical_weights(panel))


@attrs.frozen
class Adaptive:
    """Projection with each period, and each direction of the other modes, weighted by its worth.

    A period's weight is the square of Huber's, so a noisy one counts as the inverse of its
    variance. A direction with strength s counts ``s / (s + c noise)``: a weak one carries as much
    noise as a strong one, and little signal.
    """

    name: ClassVar[str] = "adaptive"

    quantile: float = options.number(
        0.25,
        "Periods with residual norms up to about this quantile keep the weight 1.",
        minimum=0,
        maximum=1,
    )
    caution: float = options.number(4.0, "c; 0 weights all directions alike.", minimum=0)

    def sweeps(self, panel: Panel, loadings: Loadings) -> Iterator[Sweep]:
        panel.projections(loadings)  # One pass serves both the residuals and the first sweep.
        weights = precision_weights(panel, loadings, self.quantile)
        for step in count():
            loadings = self._sweep(panel, loadings, weights, step == 0)
            weights = precision_weights(panel, loadings, self.quantile)
            yield Sweep(loadings, weights=weights)

    def _sweep(self, panel: Panel, loadings: Loadings, weights: Array, first: bool) -> Loadings:
        def solve(projected: Array, mode: int, rank: int) -> Array:
            return linalg.leading_axes(
                self._discounted(projected, mode, loadings[mode], weights), mode, rank, weights
            )

        return sweep(panel, loadings, first, solve)

    def _discounted(self, projected: Array, mode: int, current: Array, weights: Array) -> Array:
        """The projected data with each other mode's directions scaled by the root of their weight."""
        if self.caution == 0 or projected.ndim == 2:
            return projected
        core = linalg.multiply(projected, current, mode)
        fibres = linalg.unfold(projected, mode, weights)
        fibres = fibres - current @ (current.T @ fibres)
        gram = fibres @ fibres.T if len(fibres) <= fibres.shape[1] else fibres.T @ fibres
        # The noise's eigenvalue-weighted mean eigenvalue: near its largest when a few dominate.
        noise = np.vdot(gram, gram) / max(np.trace(gram), np.finfo(float).tiny)
        for other in range(projected.ndim - 1):
            if other != mode:
                strengths, axes = np.linalg.eigh(linalg.mode_gram(core, other, weights))
                strengths = np.maximum(strengths, 1e-13 * strengths[-1]) + np.finfo(float).tiny
                worth = strengths / (strengths + self.caution * noise)
                projected = linalg.multiply(projected, axes * np.sqrt(worth / worth[-1]), other)
        return projected
