"""The eigenvalue-ratio rule that most rank selectors end in."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mfcore import Array, ConvergenceWarning, Panel, RankSelection, linalg, options

_MOST_ROUNDS = 20


def max_rank_option() -> Any:
    return options.integer(8, "The largest rank considered; cut to what the shape allows.")


def demean_option() -> Any:
    doc = "Remove each cell's mean over time, or that and each period's mean over cells."
    return options.choice("none", doc, "none", "mean", "double")


def demeaned(panel: Panel, how: str) -> Panel:
    if how == "none":
        return panel
    if how == "mean":
        return panel.centered()
    cells = tuple(range(1, panel.n_modes + 1))
    return panel.centered().edited(lambda block, _: block - block.mean(cells, keepdims=True))


def n_fibres(shape: Sequence[int], mode: int) -> int:
    """The independent fibres of a mode, allowing for one period lost to centring."""
    return int((shape[0] - 1) * np.prod(shape[1:]) // shape[mode + 1])


def largest_ratio(values: Array, max_rank: int, fibres: int) -> int:
    """``argmax_j value_j / value_(j+1)``.

    Past half the number of fibres, a spectrum falls steeply for lack of data and not of factors.
    """
    limit = max(1, min(max_rank, fibres // 2))
    return int(linalg.eigenvalue_ratios(without_dead_ends(values), limit).argmax()) + 1


def without_dead_ends(values: Array) -> Array:
    """Drop a zero or two that follow a clear gap and a run of noise.

    They come from a constant row or an adding-up constraint, not from an exact fit.
    """
    alive = int((values > 1e-13 * values[0]).sum())
    dead = len(values) - alive
    if 0 < dead <= 2 and alive >= 3 + dead:
        ratios = linalg.eigenvalue_ratios(values[:alive], alive)
        if ratios[:-1].max() > max(4.0, 2 * ratios[-1]):
            return values[:alive]
    return values


def iterate_ranks(
    start: Sequence[int], update: Callable[[list[int], int], tuple[int, Array]]
) -> RankSelection:
    """Let ``update(ranks, mode)`` give each mode its rank and spectrum, until the ranks repeat."""
    ranks, seen = list(start), [tuple(start)]
    spectra: list[Array] = []
    for _ in range(_MOST_ROUNDS):
        spectra = []
        for mode in range(len(ranks)):
            ranks[mode], values = update(ranks, mode)
            spectra.append(values)
        if tuple(ranks) == seen[-1]:
            return RankSelection(ranks, spectra)
        if seen.count(tuple(ranks)) > 1:
            break
        seen.append(tuple(ranks))
    note = ConvergenceWarning(
        f"the ranks did not settle: they move between {seen[-1]} and {tuple(ranks)}, and the "
        "latter is used; look at the spectra, and give the ranks"
    )
    return RankSelection(ranks, spectra, notes=[note])


def sliced(bases: Sequence[Array], ranks: Sequence[int]) -> list[Array]:
    return [basis[:, :rank] for basis, rank in zip(bases, ranks, strict=True)]


def widest(panel: Panel, max_rank: int) -> tuple[int, ...]:
    return tuple(
        min(max_rank, size, max(1, n_fibres(panel.shape, mode)))
        for mode, size in enumerate(panel.dims)
    )
