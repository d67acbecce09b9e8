"""Opening each kind of file, within the limits on size."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from mfcore.errors import InputError, MfcoreError, listing, require
from mfcore.io.frames import from_frame
from mfcore.io.grid import choose, find_table
from mfcore.io.layout import to_panel
from mfcore.io.settings import ReadOptions
from mfcore.io.text import Row, decode, split_rows
from mfcore.panel import Panel
from mfcore.panel.source import LARGE_BYTES

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_file(path: Path, settings: ReadOptions) -> Panel:
    """Tell the kind of file by its first bytes, whatever its name says."""
    try:
        if path.is_fifo() or path.is_char_device():
            with path.open("rb") as stream:
                return _from_text(stream.read(settings.max_bytes + 1), settings)
        with path.open("rb") as stream:
            magic = stream.read(6)
        if magic == b"\x93NUMPY":
            large = path.stat().st_size > LARGE_BYTES
            return from_array(np.load(path, mmap_mode="r" if large else None), settings)
        if magic.startswith(b"PK\x03\x04"):
            return _from_zip(path, settings)
        _require_small(path.stat().st_size, settings, "the file")
        if magic.startswith(b"PAR1"):
            return _from_parquet(path, settings)
        if magic.startswith(_OLD_EXCEL):
            return _from_old_excel(path, settings)
        if magic.startswith(b"\x1f\x8b"):
            unpacked = zlib.decompressobj(31)
            raw = unpacked.decompress(path.read_bytes(), settings.max_bytes + 1)
            if len(raw) <= settings.max_bytes and (not unpacked.eof or unpacked.unused_data):
                raise InputError("the gzip file is cut short or has several parts; unpack it first")
            return _from_text(raw, settings)
        if path.suffix.lower() in (".npy", ".npz", ".xlsx", ".parquet", ".zip"):
            raise InputError(f"the file is damaged: it does not begin as a {path.suffix} file does")
        return _from_text(path.read_bytes(), settings)
    except MfcoreError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except (
        ValueError,
        EOFError,
        KeyError,
        SyntaxError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path} is damaged or holds no numbers: {error}") from error


def from_array(values: Any, settings: ReadOptions) -> Panel:
    axis: Any = settings.time_axis
    return Panel(values, time_axis=0 if axis is None else axis)


def _require_small(size: int, settings: ReadOptions, what: str) -> None:
    if size > settings.max_bytes:
        raise InputError(
            f"{what} holds more than the limit of {settings.max_bytes:,} bytes; raise max_bytes=, "
            "or save the panel as .npy, which has no limit"
        )


def _from_text(raw: bytes, settings: ReadOptions) -> Panel:
    _require_small(len(raw), settings, "the text")
    rows, separator = split_rows(decode(raw, settings.encoding), settings.separator)
    return to_panel(find_table(rows, settings.table, separator), settings)


def _from_zip(path: Path, settings: ReadOptions) -> Panel:
    with zipfile.ZipFile(path) as archive:
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not member.filename.startswith(("__MACOSX", "."))
        ]
        names = [member.filename for member in members]
        if names and all(name.endswith(".npy") for name in names):
            member = members[_array_choice([name[:-4] for name in names], settings)]
            if member.file_size > 8 * settings.max_cells + 4096:
                raise InputError(
                    f"the array unpacks to {member.file_size:,} bytes, above the limit of "
                    f"{settings.max_cells:,} cells; raise max_cells=, or save it as .npy"
                )
            with archive.open(member) as stream:
                return from_array(np.lib.format.read_array(stream), settings)
        _require_small(sum(member.file_size for member in members), settings, "unpacked, the zip")
        if "xl/workbook.xml" in names:
            return _from_excel(path, settings)
        tables = [name for name in names if name.lower().endswith((".csv", ".tsv"))] or names
        if len(tables) == 1:
            return _from_text(archive.read(tables[0]), settings)
        if settings.table is None:
            raise InputError(
                f"the zip holds {listing(tables) or 'nothing'}; choose one with table="
            )
        raw = archive.read(tables[choose("files", tables, settings.table)])
        return _from_text(raw, attrs.evolve(settings, table=None))


def _array_choice(names: list[str], settings: ReadOptions) -> int:
    if settings.table is None and "X" in names:
        return names.index("X")
    if settings.table is None and len(names) > 1:
        raise InputError(f"it holds the arrays {listing(names, 12)}; choose one with table=")
    return choose("arrays", names, settings.table)


def _from_parquet(path: Path, settings: ReadOptions) -> Panel:
    require("pandas", "io")
    stored = require("pyarrow.parquet", "io").ParquetFile(path)
    if (cells := stored.metadata.num_rows * stored.metadata.num_columns) > settings.max_cells:
        raise InputError(f"it has {cells:,} cells, above the limit; raise max_cells=")
    return from_frame(stored.read().to_pandas(), settings)


def _from_excel(path: Path, settings: ReadOptions) -> Panel:
    openpyxl = require("openpyxl", "io")
    book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    for sheet in sheets:
        sheet.reset_dimensions()
    return _from_sheets(
        {sheet.title: sheet.iter_rows(values_only=True) for sheet in sheets}, settings
    )


def _from_old_excel(path: Path, settings: ReadOptions) -> Panel:
    pandas, xlrd = require("pandas", "io"), require("xlrd", "io")
    try:
        frames = pandas.read_excel(
            path, sheet_name=None, header=None, na_filter=False, engine="xlrd"
        )
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError) as error:
        raise InputError(f"it is not a readable Excel workbook: {error}") from error
    return _from_sheets({name: frame.values.tolist() for name, frame in frames.items()}, settings)


def _from_sheets(sheets: dict[str, Any], settings: ReadOptions) -> Panel:
    """The chosen sheet, or the first that holds a table. In a lone sheet, `table` picks a table."""
    names, table = list(sheets), settings.table
    if table is not None and (len(names) > 1 or str(table).casefold() == names[0].casefold()):
        names, table = [names[choose("sheets", names, table)]], None
    for name in names:
        rows: list[Row] = [
            (number, [_sheet_cell(cell) for cell in cells])
            for number, cells in enumerate(sheets[name], start=1)
        ]
        has_numbers = (
            sum(
                any(isinstance(c, int | float) or c[-1:].isdigit() for c in cells[1:])
                for _, cells in rows
            )
            > 2
        )
        if has_numbers or name == names[-1]:
            return to_panel(find_table(rows, table, None), settings)
    raise InputError("the workbook has no sheets")


def _sheet_cell(cell: Any) -> Any:
    if isinstance(cell, int | float):
        return cell
    return "" if cell is None else str(cell).strip()
