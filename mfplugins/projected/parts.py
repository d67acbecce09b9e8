"""The projection updater and the iterative eigenvalue ratio."""

from collections.abc import Iterator
from itertools import count
from typing import ClassVar

import attrs
import numpy as np

from mfcore import Array, Loadings, Panel, RankSelection, Sweep, linalg
from mfplugins.shared import ratios, references
from mfplugins.shared.sweeps import sweep


@attrs.frozen
class Projection:
    """Leading eigenvectors of ``sum_t X_t C C' X_t'``, and likewise for every other mode."""

    name: ClassVar[str] = "projection"
    reference: ClassVar[str] = f"{references.PROJECTED}, Algorithm 1"
    least_squares: ClassVar[bool] = True

    def sweeps(self, panel: Panel, loadings: Loadings) -> Iterator[Sweep]:
        for step in count():
            loadings = sweep(panel, loadings, step == 0, linalg.leading_axes)
            yield Sweep(loadings, loss=panel.residual_norms(loadings).sum())


@attrs.frozen
class IterativeRatio:
    """The eigenvalue ratio of each mode, projected on the other modes' current number of axes.

    The axes are those of `pca`; they are sliced to the current ranks and never updated.
    """

    name: ClassVar[str] = "iterative_ratio"
    reference: ClassVar[str] = f"{references.PROJECTED}, Algorithm 2"

    max_rank: int = ratios.max_rank_option()
    demean: str = ratios.demean_option()

    def select(self, panel: Panel, rng: np.random.Generator) -> RankSelection:
        panel = ratios.demeaned(panel, self.demean)
        widest = ratios.widest(panel, self.max_rank)
        bases = panel.principal_axes(widest)

        def update(ranks: list[int], mode: int) -> tuple[int, Array]:
            projected = panel.project(ratios.sliced(bases, ranks), mode)
            values = linalg.mode_spectrum(projected, mode) / panel.n_periods
            fibres = ratios.n_fibres(projected.shape, mode)
            return ratios.largest_ratio(values, widest[mode], fibres), values

        return ratios.iterate_ranks(widest, update)
