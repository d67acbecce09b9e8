"""`read_panel`: the one way in for files, frames and arrays."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from mfcore.errors import ConfigError
from mfcore.io.files import from_array, read_file
from mfcore.io.frames import from_frame, from_xarray
from mfcore.io.settings import NAMES, ReadOptions
from mfcore.panel import Panel


def read_panel(source: Any, **options: Any) -> Panel:
    """Read a labelled panel, with time first and NaN in missing cells.

    Parameters
    ----------
    source : path, DataFrame, DataArray or array-like
        A CSV, Excel, Parquet, zip, ``.npy`` or ``.npz`` file. A table is long (time, one column
        per mode, value), has one column per variable, or is wide (one column per cell).
    **options
        Needed only where the source is ambiguous; the error then names the one to set.
        ``time``, ``modes``, ``value``, ``table``, ``time_axis``, ``encoding``, ``separator``,
        ``decimal``, ``date_order``, ``first_year``, ``missing``, ``duplicates``, ``gaps``,
        ``max_cells`` and ``max_bytes`` are described in ``docs/input.md``.
    """
    settings = ReadOptions.parse(options)
    if isinstance(source, str | os.PathLike):
        return read_file(Path(source).expanduser(), settings)
    library = _library(source)
    if library == "pandas":
        return from_frame(source, settings)
    if library == "xarray":
        return from_xarray(source, settings)
    if unused := sorted(options.keys() - {"time_axis"}):
        raise ConfigError(f"{unused[0]}= applies to files and frames; an array takes time_axis=")
    return source if isinstance(source, Panel) and not options else from_array(source, settings)


def _library(source: Any) -> str | None:
    packages = {cls.__module__.partition(".")[0] for cls in type(source).__mro__}
    return next(iter(packages & {"pandas", "xarray"}), None)


def as_panel(data: Any, **options: Any) -> Panel:
    if type(data) is np.ndarray and not options:
        return Panel(data)
    return read_panel(data, **options)


def split_read_options(data: Any, options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Separate the options that say how to read the data from those of the method."""
    is_table = not isinstance(data, np.ndarray) and (
        isinstance(data, str | os.PathLike) or _library(data)
    )
    names = NAMES if is_table else ("time_axis",)
    reading = {key: value for key, value in options.items() if key in names}
    return reading, {key: value for key, value in options.items() if key not in names}
