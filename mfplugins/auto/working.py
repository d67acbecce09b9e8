"""Working fits, from which the filters read residuals before the ranks are known."""

from collections.abc import Callable

import attrs
import numpy as np

from mfcore import Array, Loadings, Panel, Ranks, linalg
from mfplugins.auto.noise import row_scales, scaled
from mfplugins.auto.weights import spherical_weights
from mfplugins.shared import ratios

GENEROUS_RANK = 8
# An axis is clear if its eigenvalue is this many times the next, or the first beyond that rank.
_CLEAR = 2.5
# Cleaning has settled when a round moves the data by this share of the residuals' sum of squares.
_SETTLED, _MOST_ROUNDS = 1e-3, 60


@attrs.frozen(eq=False)
class WorkingFit:
    """Loadings of any scale, with every period's factors; by default nothing is fitted."""

    loadings: Loadings = ()
    core: Array | None = None

    def __call__(self, periods: slice | Array) -> Array | float:
        return 0.0 if self.core is None else linalg.expand(self.core[periods], self.loadings)


@attrs.frozen(eq=False)
class Evened:
    """A panel with its noisy rows scaled down, so that none of them passes for an axis."""

    panel: Panel
    scales: Loadings

    @classmethod
    def of(cls, panel: Panel) -> "Evened":
        if (scales := row_scales(panel, generous_axes(panel), cap=1.0)) is None:
            return cls(panel, [np.ones(size) for size in panel.dims])
        return cls(scaled(panel, scales), scales)

    def fit(self, axes: Loadings) -> WorkingFit:
        """The projection on these axes, in the original units."""
        pairs = zip(axes, self.scales, strict=True)
        return WorkingFit([a / scale[:, None] for a, scale in pairs], self.panel.factors(axes))

    def fit_ranks(self, ranks: Ranks) -> WorkingFit:
        if not any(ranks):
            return WorkingFit()
        sample = self.panel.subsample()
        axes = [
            linalg.leading_axes(projected, mode, max(ranks[mode], 1), spherical_weights(sample))
            for mode, projected in enumerate(sample.projections(generous_axes(self.panel)))
        ]
        return self.fit(axes)

    def next_ranks(self, ranks: Ranks) -> Ranks:
        """Up to each mode's largest gap beyond `ranks`; with none, all axes clear of the noise."""
        sample, generous = self.panel.subsample(), generous_axes(self.panel)
        weights, wider = spherical_weights(sample), []
        for mode, projected in enumerate(sample.projections(generous)):
            values, width = linalg.mode_spectrum(projected, mode, weights), generous[mode].shape[1]
            gaps = linalg.eigenvalue_ratios(values, max(width, len(values) // 2))
            gaps[: ranks[mode]] = 0
            clear = int((values > _CLEAR * values[min(width, len(values) - 1)]).sum())
            wider.append(int(gaps.argmax()) + 1 if gaps.max() > _CLEAR else max(clear, ranks[mode]))
        return tuple(wider)


def generous_axes(panel: Panel) -> Loadings:
    """More axes than a factor model is likely to have, so that no signal stays in the residual."""
    sample = panel.subsample()
    widest = ratios.widest(sample, GENEROUS_RANK)
    widths = [
        max(1, min(width, size // 3 + 1, size - 1))
        for width, size in zip(widest, panel.dims, strict=True)
    ]
    return panel.remember(
        "generous axes", lambda: sample.principal_axes(widths, spherical_weights(sample))
    )


def settle(cleaned: Panel, clean: Callable[[WorkingFit], Panel]) -> tuple[Panel, WorkingFit]:
    """Fit the cleaned panel and clean by that fit, until a round changes little against the noise.

    A poor fit bends the signal as it cleans, and the less noise there is, the more that shows. The
    ranks grow only when the rounds have settled, as a spare axis would take up the bend or the very
    cells that are to be pulled in, and shield them.
    """
    periods, even = cleaned.sample_periods(), Evened.of(cleaned)
    before, ranks = cleaned.take(periods).to_array(), even.next_ranks((0,) * cleaned.n_modes)
    for _ in range(_MOST_ROUNDS):
        fit = even.fit_ranks(ranks)
        cleaned = clean(fit)
        after, even = cleaned.take(periods).to_array(), Evened.of(cleaned)
        noise = linalg.squared_norms(after - fit(periods)) + cleaned.rounding_norm()
        if np.mean(linalg.squared_norms(after - before) / noise) < _SETTLED:
            if (wider := even.next_ranks(ranks)) == ranks:
                break
            ranks = wider
        before = after
    return cleaned, fit


def cell_scales(sizes: Array, floor: float) -> Array:
    """A product over the modes of each row's typical size, for absolute values with time first."""
    sizes, axes = sizes + floor, range(1, sizes.ndim)
    scales = np.ones(sizes.shape[1:])
    for axis in axes:
        others = tuple(other for other in axes if other != axis)
        scales = (
            scales * np.median(np.sqrt(sizes / scales).mean(others, keepdims=True), axis=0) ** 2
        )
    return scales
