"""Which column of a table is time, which hold labels, and which hold numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mfcore.errors import InputError, unknown
from mfcore.io.dates import as_text, is_date, is_period
from mfcore.io.grid import Grid
from mfcore.io.numbers import is_missing, is_number
from mfcore.io.settings import ReadOptions

_TIME_NAMES = (
    *("time", "date", "datetime", "timestamp", "period", "time_period", "yearmonth", "yyyymm"),
    *("year", "quarter", "month", "week", "day", "t"),
)
_SAMPLE = 400


@attrs.frozen(eq=False)
class Roles:
    time_name: str
    time: Sequence[Any]
    keys: list[int]
    values: list[int]


def assign_roles(grid: Grid, settings: ReadOptions) -> Roles:
    keys = None if settings.modes is None else [_find(grid, name) for name in settings.modes]
    values = None if settings.value is None else [_find(grid, name) for name in settings.value]
    free = [at for at in range(len(grid.names)) if at not in (*(keys or ()), *(values or ()))]
    used, time = _time(grid, free, settings.time)
    free = [at for at in free if at not in used and not _is_row_number(grid, at)]
    if keys is None:
        keys = [] if grid.levels else _keys(grid, free, time, settings, values is not None)
    if values is None:
        values = [at for at in free if at not in keys]
    if not values:
        raise InputError(
            f"no column of numbers among {grid.names}; name it with value=, or set decimal= or "
            "missing= if its cells were not recognised"
        )
    return Roles(grid.names[used[0]] or "time", time, keys, values)


def _find(grid: Grid, name: str) -> int:
    folded = [each.casefold() for each in grid.names]
    if name in grid.names:
        return grid.names.index(name)
    if str(name).strip().casefold() not in folded:
        raise InputError(unknown("column", name, grid.names))
    return folded.index(str(name).strip().casefold())


def _sample(column: Any) -> list[Any]:
    """Cells from all over a column; the random stride avoids the panel's own periodicity."""
    if len(column) <= _SAMPLE:
        return list(column)
    return [column[at] for at in np.random.default_rng(0).integers(len(column), size=_SAMPLE)]


def _mostly(column: Any, test: Any) -> bool:
    cells = _sample(column)
    return 2 * sum(map(test, cells)) > len(cells)


def _is_value(cell: Any) -> bool:
    return is_number(cell) or is_missing(cell)


def _is_row_number(grid: Grid, at: int) -> bool:
    """An index that pandas or R wrote in front."""
    if at != 0 or not re.fullmatch(r"|unnamed: 0|index", grid.names[0].lower()):
        return False
    return all(as_text(cell).isdigit() for cell in _sample(grid.columns[0]))


def _time(grid: Grid, free: list[int], wanted: str | None) -> tuple[list[int], Sequence[Any]]:
    """The columns that give the period, and the period of each row."""
    if wanted is not None:
        at = _find(grid, wanted)
        return [at], grid.columns[at]
    named = {grid.names[at].casefold(): at for at in reversed(free)}
    for parts, form in (
        (("year", "month", "day"), "{}-{}-{}"),
        (("year", "month"), "{}-{}"),
        (("year", "quarter"), "{}-Q{}"),
    ):
        if all(part in named for part in parts) and not _mostly(
            grid.columns[named[parts[1]]], is_date
        ):
            used = [named[part] for part in parts]
            cells = zip(*[map(as_text, grid.columns[at]) for at in used], strict=True)
            return used, [form.format(*each).upper().replace("QQ", "Q") for each in cells]
    dated = [at for at in free[:8] + free[-1:] if _mostly(grid.columns[at], is_date)]
    by_name = [named[name] for name in _TIME_NAMES if name in named]
    candidates = [at for at in by_name if at in dated] + dated + by_name
    if not candidates and free:
        # Whole numbers further along could as well be data, so only the front column qualifies,
        # or the next one in a table of labels that has row numbers in front.
        is_long = any(not _mostly(grid.columns[at], _is_value) for at in free[1:8])
        front = free[1:] if is_long and _is_row_number(grid, free[0]) else free[:1]
        candidates = [at for at in front[:8] if _mostly(grid.columns[at], is_period)]
    if not candidates:
        raise InputError(f"no time column among {grid.names[:8]}; name it with time=")
    return candidates[:1], grid.columns[candidates[0]]


def _keys(
    grid: Grid, free: list[int], time: Sequence[Any], settings: ReadOptions, values_known: bool
) -> list[int]:
    """Columns of text, and columns of whole numbers that tell apart the rows of one period."""

    def is_text(column: Any) -> bool:
        cells = [cell for cell in _sample(column) if not is_missing(cell, settings.missing)]
        return 2 * sum(map(is_number, cells)) < len(cells)

    keys = [at for at in free if is_text(grid.columns[at])]
    groups = list(zip(time, *[grid.columns[at] for at in keys], strict=True))
    count = len(set(groups))
    for at in free if values_known else free[:-1]:
        column = grid.columns[at]
        if at in keys or count > 0.9 * len(groups):
            continue
        levels = Counter(column)
        if 2 * len(levels) > len(groups) or not all(
            is_period(cell) or is_text([cell]) for cell in levels
        ):
            continue
        refined = list(zip(groups, column, strict=True))
        # A key multiplies the number of groups by about its number of levels; data do not.
        if (more := len(set(refined))) > count and more >= 0.5 * count * len(levels):
            keys, groups, count = sorted([*keys, at]), refined, more
    return keys
