"""The default rank selector. Its constants were set on simulations; docs/results.md checks them."""

from functools import partial
from math import prod
from typing import ClassVar

import attrs
import numpy as np

from mfcore import Array, IdentificationWarning, Panel, RankSelection, linalg
from mfplugins.auto.noise import (
    ModeNoise,
    mode_noises,
    placebo_directions,
    row_scales,
    scaled,
)
from mfplugins.auto.weights import inverse_variances, spherical_weights
from mfplugins.auto.working import GENEROUS_RANK
from mfplugins.shared import ratios

_N_PLACEBOS = 4
# A factor's eigenvalue is this far above the next one, and above the noise's largest.
_GAP, _MARGIN = 1.3, 1.2
# The margin grows by these multiples of the relative error of the two estimates of that largest.
_EDGE_ERRORS, _PLACEBO_ERRORS = 2.0, 3.2
# While other modes still have spare axes, which have been fitted to noise, it grows this much more.
_SPARE_AXES = 2.0
# A mode has full rank if its smallest eigenvalue is this many times the placebos' largest.
_FULL_RANK = 5.0
# A ratio of successive eigenvalues that needs no projection to be seen.
_PLAIN_GAP = 2.0


@attrs.frozen
class AutoRanks:
    """Count the eigenvalues of each mode's projected data that stand clear of its noise.

    The data are whitened by the mode's noise covariance, so that uneven or correlated noise does
    not pass for a factor, and periods are weighted, so that a wild one does not. The noise's
    largest eigenvalue is read from the rest of the spectrum and from placebo projections on
    directions without signal. Unlike a largest ratio, the count finds a weak factor beside a strong
    one. Of a panel with more than about eight million numbers, a subsample of periods is used.
    """

    name: ClassVar[str] = "auto"
    default_center: ClassVar[str] = "robust"
    default_filters: ClassVar[tuple[str, ...]] = ("wild_cells", "noisy_cells")

    max_rank: int = ratios.max_rank_option()

    def select(self, panel: Panel, rng: np.random.Generator) -> RankSelection:
        if panel.n_modes > 1:
            panel = panel.subsample(2**22, 100)
        search = _Search(panel, _search_width(panel, self.max_rank), rng)
        found = ratios.iterate_ranks([axes.shape[1] for axes in search.starts], search.update)
        if panel.n_cells > 1 and not search.sees_structure():
            note = IdentificationWarning(
                "the data show no factor structure: no eigenvalue stands clear of the noise, so "
                "rank 1 is used and its loadings may mean nothing"
            )
            return RankSelection((1,) * panel.n_modes, found.spectra, notes=[note])
        if max(found.ranks) <= self.max_rank:
            return found
        ranks = tuple(min(rank, self.max_rank) for rank in found.ranks)
        note = IdentificationWarning(
            f"the data show ranks {found.ranks}, and max_rank={self.max_rank} cuts them to "
            f"{ranks}; raise max_rank"
        )
        return RankSelection(ranks, found.spectra, notes=[*found.notes, note])


def _search_width(panel: Panel, max_rank: int) -> int:
    """Room for every plain factor, as one that is left out would be taken for noise."""
    sample, width = panel.subsample() if panel.n_modes > 1 else panel, max(max_rank, GENEROUS_RANK)
    for mode, values in enumerate(sample.spectra(spherical_weights(sample))):
        last = min(2 * len(values) // 3, ratios.n_fibres(sample.shape, mode) // 2)
        gaps = linalg.eigenvalue_ratios(values, max(last, 1))
        width = max([width, *(np.flatnonzero(gaps > _PLAIN_GAP) + 1).tolist()])
    return width


class _Search:
    """The loadings and counts as the modes take turns."""

    def __init__(self, panel: Panel, max_rank: int, rng: np.random.Generator) -> None:
        self.panel, self.rng, self.widest = panel, rng, ratios.widest(panel, max_rank)
        # Wide enough to hold the signal, and narrow enough to leave fibres that do not.
        widths = [
            min(w, max(1, 2 * size // 3)) for w, size in zip(self.widest, panel.dims, strict=True)
        ]
        sample = panel.subsample() if panel.n_modes > 1 else panel
        self.starts = sample.principal_axes(widths, spherical_weights(sample))
        if (scales := row_scales(panel, self.starts, cap=1.0)) is not None:
            self.panel, sample = scaled(panel, scales), scaled(sample, scales)
            self.starts = sample.principal_axes(widths, spherical_weights(sample))
        self.noises = mode_noises(sample, self.starts)
        self.loadings = list(self.starts)
        self.counts: dict[int, int] = {}

    def update(self, ranks: list[int], mode: int) -> tuple[int, Array]:
        panel, noise, widest = self.panel, self.noises[mode], self.widest[mode]
        if any(ranks[at] > axes.shape[1] for at, axes in enumerate(self.starts) if at != mode):
            # That mode's signal reaches into the fibres which were taken for noise.
            noise = ModeNoise()
        projected = panel.project(self.loadings, mode)
        white = noise.whiten(projected, mode)
        fibres = ratios.n_fibres(white.shape, mode)
        strong, weights, rest = self._strong_fit(white, mode, fibres)
        values = linalg.mode_spectrum(white - _centring_error(rest, weights), mode, weights)
        spare = any(other not in self.counts for other in range(panel.n_modes) if other != mode)
        size, caution = panel.dims[mode], _SPARE_AXES if spare else 1.0
        count_with = partial(_count_clear, values, widest, fibres, size, caution)
        count = count_with(0.0, 0.0)
        # The placebos' largest eigenvalue is at most their whole spectrum, which often settles it.
        if noise.seen and (count != count_with(1.0, 0.0) or size <= widest):
            placebos = self._placebos(ranks, mode, weights)
            if placebos:
                top = float(np.mean([each[0] for each in placebos]))
                count = count_with(np.mean([each[0] / each.sum() for each in placebos]), top)
                if len(values) == size <= widest and values[-1] > _FULL_RANK * top:
                    count = size
        if noise.absent:
            count = min(int((values > 1e-13 * values[0]).sum()), widest)
        elif not noise.seen:
            count = min(count, ratios.largest_ratio(values, widest, fibres))
        self.counts[mode] = count
        self.loadings[mode] = linalg.leading_axes(projected, mode, count or strong, weights)
        return count or strong, values / weights.sum()

    def _strong_fit(self, white: Array, mode: int, fibres: int) -> tuple[int, Array, Array]:
        """The largest-ratio rank, period weights from what lies beyond it, and that residual.

        A doubtful factor thus stays in the residual, so no period can pass for one by itself.
        """
        spherical, size = spherical_weights(self.panel), self.panel.dims[mode]
        strong = ratios.largest_ratio(
            linalg.mode_spectrum(white, mode, spherical), self.widest[mode], fibres
        )
        axes = linalg.leading_axes(white, mode, strong, spherical)
        rest = white - linalg.multiply(linalg.multiply(white, axes, mode), axes.T, mode)
        free = max(1, (size - strong) * white[0].size // size)
        weights = inverse_variances(linalg.squared_norms(rest), free, self.panel.rounding_norm())
        return strong, weights, rest

    def _placebos(self, ranks: list[int], mode: int, weights: Array) -> list[Array]:
        """Spectra of pure noise with the data's own dependence over time and tails."""
        spectra = []
        for _ in range(_N_PLACEBOS):
            noise = self.panel.project(placebo_directions(self.starts, ranks, self.rng), mode)
            share = prod(ranks) / ranks[mode] / (noise[0].size / self.panel.dims[mode])
            spectra.append(
                share * linalg.mode_spectrum(self.noises[mode].whiten(noise, mode), mode, weights)
            )
        return [values for values in spectra if values[0] > 0]

    def sees_structure(self) -> bool:
        """Whether some factor is stronger, in many periods, than any fit to noise could be."""
        panel, loadings = self.panel, self.loadings
        free = panel.n_cells - prod(matrix.shape[1] for matrix in loadings)
        noise = np.maximum(panel.residual_norms(loadings), panel.rounding_norm()) / max(free, 1)
        factors = panel.factors(loadings).reshape(panel.n_periods, -1)
        reach = (1 + np.sqrt((np.array(panel.dims) - 1) / panel.n_periods).sum()) ** 2
        spread = np.minimum(factors**2 / noise[:, None], 3 * reach).mean(axis=0).max()
        return any(self.counts.values()) and bool(spread > _MARGIN * reach)


def _centring_error(residuals: Array, weights: Array) -> Array | float:
    """The noise that wild periods left in the centre, which the others show as a constant factor.

    It is the residuals' weighted mean, unless that is too large for such an error.
    """
    mean = np.tensordot(weights / weights.sum(), residuals, 1)
    chance = linalg.squared_norms(residuals).mean() / len(residuals)
    return mean if np.vdot(mean, mean) < 4 * chance else 0.0


def _count_clear(
    values: Array,
    max_rank: int,
    fibres: int,
    size: int,
    caution: float,
    top_share: float,
    top: float,
) -> int:
    """The last j whose eigenvalue is clear of the noise, if all those after it are noise.

    `top` is a placebo's largest eigenvalue, and `top_share` its share of the placebo's spectrum.
    """
    values = ratios.without_dead_ends(values)
    size = len(values) if fibres >= size else size
    gaps = linalg.eigenvalue_ratios(values, max(1, min(max_rank, fibres // 2)))
    count = 0
    for rank, gap in enumerate(gaps[: len(values) - 1] if values[0] > 0 else [], start=1):
        rest, width = np.maximum(values[rank:], 1e-13 * values[0]), size - rank
        mean = rest.sum() / width
        # Marchenko and Pastur's law: the spread of the eigenvalues gives their effective aspect
        # ratio, whatever the dependence, and that gives their upper edge.
        aspect = max((rest**2).sum() / width / mean**2 - 1, (width + 1) / max(fibres - rank, 1))
        error = np.sqrt(aspect / width)
        noise = max(
            mean * (1 + np.sqrt(aspect)) ** 2 * (1 + _EDGE_ERRORS * error),
            top_share * rest.sum() * (1 + _PLACEBO_ERRORS * error),
            top * (1 + _EDGE_ERRORS * error),
        )
        if gap > _GAP and values[rank - 1] > _MARGIN * caution * noise:
            count = rank
    return count
