"""TIPUP and TOPUP as starts, as updaters, and inside a rank selector."""

from collections.abc import Iterator
from itertools import count
from typing import ClassVar

import attrs
import numpy as np

from mfcore import Array, Loadings, Panel, Ranks, RankSelection, Sweep, linalg, options
from mfplugins.autocovariance.moments import inner_moments, outer_moments
from mfplugins.shared import ratios, waivers
from mfplugins.shared.sweeps import sweep

_STARTS, _ITERATIONS = "Chen, Yang and Zhang (2022)", "Han, Chen, Yang and Zhang (2020)"


@attrs.frozen
class _Lagged:
    waives: ClassVar[dict[str, str]] = waivers.USES_TIME_ORDER
    _outer: ClassVar[bool] = False

    lags: int = options.integer(1, "Moments at lags 1 to this are used.")

    def _moments(self, panel: Panel) -> list[Array]:
        return (outer_moments if self._outer else inner_moments)(panel, self.lags)

    def _axes(self, panel: Panel, ranks: Ranks) -> list[Array]:
        pairs = zip(self._moments(panel), ranks, strict=True)
        return [linalg.leading_eigenpairs(moment, rank)[1] for moment, rank in pairs]


@attrs.frozen
class _Start(_Lagged):
    def start(self, panel: Panel, ranks: Ranks, rng: np.random.Generator) -> Loadings:
        return self._axes(panel, ranks)


@attrs.frozen
class _Update(_Lagged):
    def sweeps(self, panel: Panel, loadings: Loadings) -> Iterator[Sweep]:
        def solve(projected: Array, mode: int, rank: int) -> Array:
            return linalg.leading_eigenpairs(self._moments(Panel(projected))[mode], rank)[1]

        for step in count():
            loadings = sweep(panel, loadings, step == 0, solve)
            yield Sweep(loadings)


@attrs.frozen
class TipupStart(_Start):
    """Leading eigenvectors of ``sum_h O_h O_h'``, with ``O_h = sum_t Y_(t-h) Y_t' / (T - h)``."""

    name: ClassVar[str] = "tipup"
    reference: ClassVar[str] = _STARTS


@attrs.frozen
class TopupStart(_Start):
    """As `tipup`, with the outer product ``Y_(t-h) (x) Y_t``, in which signs cannot cancel."""

    name: ClassVar[str] = "topup"
    reference: ClassVar[str] = _STARTS
    _outer: ClassVar[bool] = True


@attrs.frozen
class TipupUpdate(_Update):
    """TIPUP on the data projected on the other modes' loadings."""

    name: ClassVar[str] = "tipup"
    reference: ClassVar[str] = _ITERATIONS


@attrs.frozen
class TopupUpdate(_Update):
    """TOPUP on the data projected on the other modes' loadings."""

    name: ClassVar[str] = "topup"
    reference: ClassVar[str] = _ITERATIONS
    _outer: ClassVar[bool] = True


@attrs.frozen
class ItipRatio(_Lagged):
    """The eigenvalue ratio inside the iTIPUP iteration.

    Each projection keeps one axis more than the current rank, so that a rank can also grow.
    """

    name: ClassVar[str] = "itip_ratio"
    reference: ClassVar[str] = "Han, Chen and Zhang (2022)"

    max_rank: int = ratios.max_rank_option()

    def select(self, panel: Panel, rng: np.random.Generator) -> RankSelection:
        widest = ratios.widest(panel, self.max_rank)
        bases = self._axes(panel, widest)

        def update(ranks: list[int], mode: int) -> tuple[int, Array]:
            projected = panel.project(ratios.sliced(bases, [rank + 1 for rank in ranks]), mode)
            moment = self._moments(Panel(projected))[mode]
            bases[mode] = linalg.leading_eigenpairs(moment, widest[mode])[1]
            values = linalg.spectrum(moment)
            # The moment is a square, so its lower half falls steeply even when it is all noise.
            fibres = min(ratios.n_fibres(projected.shape, mode), max(len(values), 4))
            return ratios.largest_ratio(values, widest[mode], fibres), values

        return ratios.iterate_ranks(widest, update)
