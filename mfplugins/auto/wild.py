"""Pulling in wild cells, where there are any."""

from typing import ClassVar

import attrs
import numpy as np

from mfcore import Array, Loadings, Panel, linalg, options
from mfplugins.auto.weights import spherical_weights
from mfplugins.shared import ratios

_MAD_TO_SD = 1.4826
_ROUNDS, _WORKING_RANK, _LEAST_CELLS = 3, 8, 64


@attrs.frozen
class WildCells:
    """If single cells are wild, clip their residuals from a fit of generous rank, and recentre.

    Cells count as wild when a typical period's residuals have a high kurtosis after each row and
    column is scaled. Otherwise the panel is left exactly as it is.
    """

    name: ClassVar[str] = "wild_cells"
    default_center: ClassVar[str] = "robust"

    min_kurtosis: float = options.number(
        9.0, "The kurtosis from which cells count as wild.", above=0
    )
    reach: float = options.number(
        2.5, "Residuals are clipped at this many robust standard deviations.", above=0
    )

    def filter(self, panel: Panel, rng: np.random.Generator) -> Panel:
        if panel.n_modes == 1 or panel.n_cells < _LEAST_CELLS:
            return panel
        floor = np.sqrt(panel.rounding_norm() / panel.n_cells)
        few = panel.subsample(2**17, 4).to_array("the search for wild cells")
        if _kurtosis(few, floor) < self.min_kurtosis * 2 / 3:
            return panel
        # At first nothing is fitted, so the clipping is wide enough to spare the signal.
        location = np.median(panel.subsample().to_array("the search for wild cells"), axis=0)
        clipped = _clipped(panel.shifted(location), [], None, 2 * self.reach, floor)
        for step in range(_ROUNDS):
            shift = clipped.mean(np.minimum(spherical_weights(clipped), 1.0))
            location, clipped = location + shift, clipped.shifted(shift)
            loadings = _generous_axes(clipped)
            if step == 0:
                outside = few - location
                outside -= linalg.expand(linalg.contract(outside, loadings), loadings)
                if _kurtosis(outside, floor) < self.min_kurtosis or _is_noiseless(panel):
                    return panel
            clipped = _clipped(
                panel.shifted(location), loadings, clipped.factors(loadings), self.reach, floor
            )
        return clipped.shifted(clipped.mean(np.minimum(spherical_weights(clipped), 1.0)))


def _generous_axes(panel: Panel) -> Loadings:
    sample = panel.subsample()
    widest = ratios.widest(sample, _WORKING_RANK)
    widths = [
        max(1, min(width, size // 3 + 1, size - 1))
        for width, size in zip(widest, panel.dims, strict=True)
    ]
    return sample.principal_axes(widths, spherical_weights(sample))


def _is_noiseless(panel: Panel) -> bool:
    """Whether the unclipped data already fit closely, so that large cells are signal."""
    sample = panel.subsample()
    shares = sample.residual_norms(_generous_axes(panel)) * spherical_weights(sample)
    return bool(np.median(shares) < 0.01 * np.median(sample.norms()))


def _cell_scales(sizes: Array, floor: float) -> Array:
    """A product over the modes of each row's typical size, for absolute values with time first."""
    sizes, axes = sizes + floor, range(1, sizes.ndim)
    scales = np.ones(sizes.shape[1:])
    for axis in axes:
        others = tuple(other for other in axes if other != axis)
        scales = (
            scales * np.median(np.sqrt(sizes / scales).mean(others, keepdims=True), axis=0) ** 2
        )
    return scales


def _kurtosis(residuals: Array, floor: float) -> float:
    sizes = np.abs(residuals)
    squares = ((sizes + floor) / _cell_scales(sizes, floor)).reshape(len(sizes), -1) ** 2
    return float(
        np.median(linalg.squared_norms(squares) * squares.shape[1] / squares.sum(axis=1) ** 2)
    )


def _clipped(
    panel: Panel, loadings: Loadings, core: Array | None, reach: float, floor: float
) -> Panel:
    """The fit plus the residuals, clipped at a scale that each period, row and column sets."""

    def fit(at: slice) -> Array | float:
        return 0.0 if core is None else linalg.expand(core[at], loadings)

    residuals = panel.edited(lambda block, at: block - fit(at))
    scales = _cell_scales(np.abs(residuals.subsample().to_array("clipping")), floor)

    def spread(block: Array, _: slice) -> list[Array]:
        sizes = (np.abs(block) / scales).reshape(len(block), -1)
        # Where most cells are exactly typical, as in sparse counts, the median says nothing.
        return [
            np.maximum(_MAD_TO_SD * np.median(sizes, axis=1), np.quantile(sizes, 0.9, axis=1) / 2)
        ]

    limits = reach * residuals.map_blocks(spread)[0]

    def edit(block: Array, at: slice) -> Array:
        fitted, limit = fit(at), np.multiply.outer(limits[at], scales)
        return np.asarray(fitted + np.clip(block - fitted, -limit, limit))

    return panel.edited(edit)
