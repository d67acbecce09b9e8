"""What the noise of a mode looks like, seen in directions that hold no signal."""

from collections.abc import Sequence

import numpy as np

from mfcore import Array, Loadings, Panel, linalg
from mfplugins.auto.weights import precision_weights
from mfplugins.shared import ratios

_LEAST_FIBRES = 4


def noise_covariances(panel: Panel, loadings: Loadings) -> list[Array | None]:
    """Per mode, the Gram matrix of the fibres orthogonal to the other modes' loadings.

    It is ``None`` where there are too few such fibres, and zero where the data have no noise.
    """
    if panel.n_modes == 1:
        return [None]
    projections, weights = panel.projections(loadings), precision_weights(panel, loadings)
    rounding = 1e-6 if panel.is_single_precision else 1e-13
    covariances: list[Array | None] = []
    for mode, (gram, projected) in enumerate(zip(panel.grams(weights), projections, strict=True)):
        fibres = ratios.n_fibres(panel.shape, mode) - ratios.n_fibres(projected.shape, mode)
        noise, size = gram - linalg.mode_gram(projected, mode, weights), len(gram)
        if fibres < _LEAST_FIBRES:
            covariances.append(None)
        elif np.trace(noise) <= rounding * np.trace(gram):
            covariances.append(0 * noise)
        else:
            # With few fibres for its size, only the diagonal can be trusted.
            shrink = min(1.0, 2 * size / fibres + 1e-3)
            variances = np.diag(noise).clip(min=0) + 1e-6 * np.trace(noise) / size
            covariances.append(
                ((1 - shrink) * noise + shrink * np.diag(variances)) / variances.mean()
            )
    return covariances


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
        fibres = ratios.n_fibres(sample.shape, mode) - ratios.n_fibres(projected.shape, mode)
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
