"""Panels from pandas and xarray objects."""

from typing import Any

import attrs
import numpy as np

from mfcore.errors import InputError, unknown
from mfcore.io.axes import time_axis
from mfcore.io.dates import as_text
from mfcore.io.grid import Grid, choose
from mfcore.io.layout import to_panel
from mfcore.io.settings import ReadOptions
from mfcore.panel import Labels, Panel
from mfcore.panel.labels import Label

_TIME_DIMENSIONS = ("time", "date", "period", "month", "quarter", "year", "day", "t")


def from_frame(frame: Any, settings: ReadOptions) -> Panel:
    """Rows count from 1. An index gives the first columns; row positions can serve as time."""
    if not hasattr(frame, "columns"):
        frame = frame.to_frame(frame.name if frame.name is not None else "value")
    if frame.empty:
        raise InputError(f"the data are empty: the frame has shape {frame.shape}")
    index = frame.index
    fronts = [index.get_level_values(level) for level in range(index.nlevels)]
    names = ["" if front.name is None else str(front.name) for front in fronts]
    if index.nlevels > 1:
        names = [name or f"level{level}" for level, name in enumerate(names)]
    elif not names[0] and index.dtype.kind not in "iu":
        names = ["time"] if "time" not in frame.columns else ["index"]
    heads = [head if isinstance(head, tuple) else (head,) for head in frame.columns]
    levels = [tuple(as_text(part).strip() for part in head) for head in heads]
    series = [frame.iloc[:, at] for at in range(frame.shape[1])]
    grid = Grid(
        [*names, *[" ".join(parts).strip() for parts in levels]],
        [_cells(column) for column in (*fronts, *series)],
        range(1, len(frame) + 1),
    )
    if frame.columns.nlevels > 1:
        level_names = tuple(as_text(name) for name in frame.columns.names)
        grid = attrs.evolve(grid, levels=[*[()] * len(fronts), *levels], level_names=level_names)
    return to_panel(grid, settings)


def _cells(column: Any) -> Any:
    kind = getattr(column.dtype, "kind", "O")
    if kind == "c":
        raise InputError(f"the column {column.name!r} is complex; pass real numbers")
    if kind in "iu" and not column.isna().any():
        return column.to_numpy(np.int64)
    if kind in "iufb":
        return column.to_numpy(np.float64, na_value=np.nan)
    codes, distinct = column.factorize()
    cells = [cell if isinstance(cell, int | float) else str(cell).strip() for cell in distinct]
    cells.append("")
    return [cells[code] for code in codes]


def from_xarray(array: Any, settings: ReadOptions) -> Panel:
    if hasattr(array, "data_vars"):
        names = [str(name) for name in array.data_vars]
        if settings.table is not None or len(names) == 1:
            array = array[list(array.data_vars)[choose("variables", names, settings.table)]]
        else:
            array = array.to_array("variable").transpose(..., "variable")
    time = _time_dimension(array, settings)
    array = array.transpose(time, ...)
    labels = [_coordinate(array, dimension) for dimension in array.dims]
    values = array.data
    if time in array.indexes:
        cells = _cells(array.indexes[time])
        axis = time_axis(str(time), cells, range(1, len(cells) + 1), settings)
        if len(set(axis.codes.tolist())) < len(cells):
            repeated = axis.labels[int(np.bincount(axis.codes).argmax())]
            raise InputError(f"duplicate keys: {time} holds {repeated} more than once")
        if not np.array_equal(axis.codes, np.arange(len(axis.labels))):
            placed = array.assign_coords({time: axis.codes})
            values = placed.reindex({time: np.arange(len(axis.labels))}).data
        labels[0] = axis.labels
    return Panel(values, Labels(labels[0], tuple(labels[1:]), tuple(map(str, array.dims))))


def _time_dimension(array: Any, settings: ReadOptions) -> Any:
    wanted = settings.time if settings.time is not None else settings.time_axis
    if isinstance(wanted, int) and -array.ndim <= wanted < array.ndim:
        return array.dims[wanted]
    if wanted is not None:
        if wanted not in array.dims:
            raise InputError(unknown("dimension", wanted, array.dims))
        return wanted
    if array.ndim < 2:
        raise InputError(f"the data have shape {array.shape}: too few axes for a panel")
    dated = [name for name in array.dims if array[name].dtype.kind == "M"]
    named = [name for word in _TIME_DIMENSIONS for name in array.dims if str(name).lower() == word]
    return [*dated, *named, array.dims[0]][0]


def _coordinate(array: Any, dimension: Any) -> "range | tuple[Label, ...]":
    if dimension not in array.indexes:
        return range(array.sizes[dimension])
    return tuple(
        cell if type(cell) is int else as_text(cell) for cell in array.indexes[dimension].tolist()
    )
