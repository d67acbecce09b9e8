"""What the noise of a mode looks like, seen in directions that hold no signal."""

from collections.abc import Sequence

import attrs
import numpy as np

from mfcore import Array, Loadings, Panel, linalg
from mfplugins.auto.weights import precision_weights
from mfplugins.shared import ratios

_LEAST_FIBRES, _CHANCE = 4, 2.0


@attrs.frozen(eq=False)
class ModeNoise:
    """Whether a mode's noise could be seen, or is absent; and an inverse root of its covariance."""

    seen: bool = False
    absent: bool = False
    whitener: Array | None = None

    def whiten(self, series: Array, mode: int) -> Array:
        return series if self.whitener is None else linalg.multiply(series, self.whitener, mode)


def mode_noises(panel: Panel, loadings: Loadings) -> list[ModeNoise]:
    """Each mode's noise, from the fibres orthogonal to the other modes' loadings."""
    if panel.n_modes == 1:
        return [ModeNoise()]
    projections, weights = panel.projections(loadings), precision_weights(panel, loadings)
    rounding, noises = 1e-6 if panel.is_single_precision else 1e-13, []
    for mode, (gram, projected) in enumerate(zip(panel.grams(weights), projections, strict=True)):
        fibres, size = _fibres_outside(panel, projected, mode), len(gram)
        covariance = gram - linalg.mode_gram(projected, mode, weights)
        if fibres < _LEAST_FIBRES or np.trace(covariance) <= rounding * np.trace(gram):
            noises.append(ModeNoise(absent=fibres >= _LEAST_FIBRES))
            continue
        # Shrunk to the identity, wholly unless it is more uneven than chance makes a Gram matrix.
        covariance *= size / np.trace(covariance)
        chance = _CHANCE * (size + 1) / fibres
        shrink = chance / max(np.vdot(covariance, covariance) / size - 1, chance)
        whitener = None
        if shrink < 1:
            covariance = (1 - shrink) * covariance + (shrink + 1e-3) * np.eye(size)
            whitener = np.linalg.inv(np.linalg.cholesky(covariance)).T
        noises.append(ModeNoise(seen=True, whitener=whitener))
    return noises


def _fibres_outside(panel: Panel, projected: Array, mode: int) -> int:
    return ratios.n_fibres(panel.shape, mode) - ratios.n_fibres(projected.shape, mode)


def row_scales(panel: Panel, loadings: Loadings, cap: float) -> Loadings | None:
    """Per mode, scales that cut each row's noise variance to `cap` times the median row's.

    ``None`` if no row exceeds that by more than chance.
    """
    if panel.n_modes == 1:
        return None
    sample = panel.subsample(2**18, 8)
    projections, weights = sample.projections(loadings), precision_weights(sample, loadings)
    squares = sample.sum_blocks(lambda block, at: [np.tensordot(weights[at], block**2, 1)])[0]
    rounding, scales = 1e-5 if panel.is_single_precision else 1e-12, []
    for mode, projected in enumerate(projections):
        totals = linalg.unfold(squares[None], mode).sum(axis=1)
        variances = totals - (linalg.unfold(projected, mode, weights) ** 2).sum(axis=1)
        fibres = _fibres_outside(sample, projected, mode)
        alive = variances[variances > rounding * totals.max()]
        if fibres < _LEAST_FIBRES or not len(alive):
            scales.append(np.ones(len(totals)))
            continue
        limit = cap * np.median(alive) * (1 + 6 / np.sqrt(fibres))
        scales.append(np.sqrt(limit / np.maximum(variances, limit)))
    return scales if min(map(np.min, scales)) < 1 else None


def scaled(panel: Panel, scales: Loadings) -> Panel:
    cells = linalg.khatri_rao([scale[:, None] for scale in scales]).reshape(panel.dims)
    return panel.edited(lambda block, _: block * cells.astype(block.dtype))


def placebo_directions(
    signal: Loadings, ranks: Sequence[int], rng: np.random.Generator
) -> Loadings:
    """Random directions, as many as the ranks, orthogonal to one signal axis more than that."""
    directions = []
    for axes, rank in zip(signal, ranks, strict=True):
        avoided = axes[:, : min(rank + 1, len(axes) - 1)]
        draws = rng.standard_normal((len(axes), min(rank, len(axes) - avoided.shape[1])))
        directions.append(np.linalg.qr(draws - avoided @ (avoided.T @ draws))[0])
    return directions
