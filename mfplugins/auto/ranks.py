"""The default rank selector."""

from typing import ClassVar

import attrs
import numpy as np

from mfcore import Array, IdentificationWarning, Loadings, Panel, RankSelection, linalg
from mfplugins.auto.loadings import precision_weights, spherical_weights
from mfplugins.shared import ratios

_QUANTILE = 0.25
GAP, SMALL, EDGE = 1.6, 1.0, 1.0


@attrs.frozen
class AutoRanks:
    """The last clear gap in each mode's projected spectrum, measured against that mode's noise.

    The noise covariance of a mode comes from the fibres orthogonal to the other modes' loadings,
    which hold no signal. Whitening by it keeps uneven or correlated noise from passing for a
    factor. Periods are weighted as in `adaptive`. The rank is never below the largest-ratio one.
    """

    name: ClassVar[str] = "auto"
    default_center: ClassVar[str] = "robust"

    max_rank: int = ratios.max_rank_option()

    def select(self, panel: Panel, rng: np.random.Generator) -> RankSelection:
        widest = ratios.widest(panel, self.max_rank)
        sample = panel.subsample() if panel.n_modes > 1 else panel
        bases = sample.principal_axes(widest, spherical_weights(sample))
        generous = [
            min(width, max(1, 2 * size // 3))
            for width, size in zip(widest, panel.dims, strict=True)
        ]
        whiteners = _whiteners(sample, ratios.sliced(bases, generous))
        structured = [False] * panel.n_modes

        def update(ranks: list[int], mode: int) -> tuple[int, Array]:
            loadings = ratios.sliced(bases, ranks)
            projected = panel.project(loadings, mode)
            weights = precision_weights(panel, loadings, _QUANTILE)
            fibres = ratios.n_fibres(projected.shape, mode)
            values = linalg.mode_spectrum(projected, mode, weights) / weights.sum()
            bases[mode] = linalg.leading_axes(projected, mode, widest[mode], weights)
            rank, white = ratios.largest_ratio(values, widest[mode], fibres), values
            if (whitener := whiteners[mode]) is not None:
                white = linalg.mode_spectrum(
                    linalg.multiply(projected, whitener, mode), mode, weights
                )
            clear = _last_clear_gap(white, widest[mode], fibres, panel.dims, mode)
            structured[mode] = clear > 0
            return (rank if whitener is None else max(rank, clear)), values

        selection = ratios.iterate_ranks(generous, update)
        if any(structured) or panel.n_cells == 1:
            return selection
        note = IdentificationWarning(
            "the data show no factor structure: no eigenvalue stands clear of the noise, so rank 1 "
            "is used and its loadings may mean nothing"
        )
        return RankSelection((1,) * panel.n_modes, selection.spectra, notes=[note])


def _whiteners(panel: Panel, loadings: Loadings) -> list[Array | None]:
    """Per mode, an inverse root of the noise covariance, if any fibres lie outside the signal."""
    if panel.n_modes == 1:
        return [None]
    projections = panel.projections(loadings)
    weights = precision_weights(panel, loadings, _QUANTILE)
    whiteners: list[Array | None] = []
    for mode, (gram, projected) in enumerate(zip(panel.grams(weights), projections, strict=True)):
        size = panel.dims[mode]
        fibres = ratios.n_fibres(panel.shape, mode) - ratios.n_fibres(projected.shape, mode)
        noise = gram - linalg.mode_gram(projected, mode, weights)
        if fibres < 4 or np.trace(noise) <= 1e-10 * np.trace(gram):
            whiteners.append(None)
            continue
        scales = np.sqrt(np.diag(noise).clip(min=0) + 1e-6 * np.trace(noise) / size)
        shrink = min(1.0, 2 * size / fibres)
        correlation = (1 - shrink) * noise / np.outer(scales, scales) + shrink * np.eye(size)
        whiteners.append(np.linalg.inv(np.linalg.cholesky(correlation)).T / scales[:, None])
    return whiteners


def _last_clear_gap(
    values: Array, max_rank: int, fibres: int, dims: tuple[int, ...], mode: int
) -> int:
    """The last j whose eigenvalue is far above the next, and above what fitting noise can reach."""
    values = ratios.without_dead_ends(values)[:fibres]
    gaps = linalg.eigenvalue_ratios(values, max(1, min(max_rank, fibres // 2)))
    size, clear = dims[mode], 0
    for rank, gap in enumerate(gaps[: len(values) - 1], start=1):
        level = values[rank:].sum() / ((size - rank) * max(fibres - rank, 1))
        edge = (np.sqrt(fibres) + sum(np.sqrt(dims) - 1) + 1) ** 2
        if gap > GAP * (1 + SMALL * 3 / np.sqrt(fibres)) and values[rank - 1] > EDGE * edge * level:
            clear = rank
    return clear
