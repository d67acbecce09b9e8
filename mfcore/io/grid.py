"""Finding a table among the rows of a file: its header, its body, and the notes around it."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import attrs

from mfcore.errors import InputError, MfcoreWarning, listing
from mfcore.io.dates import as_text, is_date, is_period
from mfcore.io.numbers import is_number
from mfcore.io.text import Row

_REMARK = re.compile(
    r"#(?!n/?a)|//|\*|\u00a9|(?:sources?|notes?)\s*:|(?:copyright|exported|generated)\b",
    re.IGNORECASE,
)


@attrs.frozen(eq=False)
class Grid:
    """Named columns of raw cells. A header of several rows gives each column several `levels`."""

    names: list[str]
    columns: list[Any]
    rows: Sequence[int]
    levels: list[tuple[str, ...]] | None = None
    level_names: tuple[str, ...] = ()
    notes: str = ""
    separator: str | None = None


def choose(what: str, names: Sequence[str], wanted: str | int | None) -> int:
    """The position of the first entry, of one counted from 1, or of the one whose name matches."""
    if wanted is None:
        return 0
    key = " ".join(str(wanted).casefold().split())
    folded = [" ".join(name.casefold().split()) for name in names]
    if key in folded:
        return folded.index(key)
    if key.isdigit() and 1 <= int(key) <= len(names):
        return int(key) - 1
    matches = [at for at, name in enumerate(folded) if all(word in name for word in key.split())]
    if len(matches) != 1:
        shown = [f"{at + 1}: {names[at]!r:.90}" for at in matches or range(len(names))]
        raise InputError(
            f"table={wanted!r} matches {'several' if matches else 'none'} of the {what}; choose "
            f"from {listing(shown, 12)}"
        )
    return matches[0]


def _filled(cells: list[Any]) -> int:
    return len(cells) - cells.count("")


def _is_data(cells: list[Any], width: int) -> bool:
    if _filled(cells) >= width and not as_text(cells[0]).startswith("#"):
        return True
    first = next(cell for cell in cells if cell != "")
    if _REMARK.match(as_text(first)):
        return False
    return any(map(_is_datum, cells))


def _is_datum(cell: Any) -> bool:
    return is_number(cell) or is_period(cell)


def _folded(cells: list[Any]) -> list[str]:
    return [" ".join(as_text(cell).casefold().split()) for cell in cells if cell != ""]


def find_table(rows: list[Row], table: str | int | None, separator: str | None) -> Grid:
    """Return one table of a file that may hold several, each under a title and the same header."""
    rows = [row for row in rows if _filled(row[1])]
    counts = Counter(_filled(cells) for _, cells in rows)
    width = max(
        (count for count, times in counts.items() if times > 1), default=max(counts, default=0)
    )
    if width < 2 or len(rows) < 2:
        raise InputError(
            "no table found: one needs a header row, a time column and a column of numbers; if the "
            "fields are separated in an unusual way, set separator="
        )
    start = next(at for at, (_, cells) in enumerate(rows) if _is_header(cells, width))
    header = rows[start][1]
    if any(map(is_date, header[:1])) and any(map(is_number, header[1:])):
        raise InputError(
            f"row {rows[start][0]} holds data where the header belongs; name every column"
        )
    titles, sections = _sections(rows, start, width)
    (_, header), *body = sections[choose("tables", titles, table)]
    headers = [header]
    # Names that repeat are one level of a header of several rows. Merged cells put a level above.
    for _, cells in reversed(rows[max(start - 2, 0) : start]):
        if not _are_distinct(headers) and _filled(cells) > 1:
            level = [*cells, *[""] * (len(header) - len(cells))]
            for at in range(2, len(level)):
                level[at] = level[at - 1] if level[at] == "" else level[at]
            headers.insert(0, level)
    while body and len(headers) < 4 and not (_are_distinct(headers) or is_period(body[0][1][0])):
        headers.append(body.pop(0)[1])
    if not body:
        raise InputError(f"the table under the header in row {rows[start][0]} has no rows")
    notes = " ".join(as_text(cell) for _, cells in (*rows[:start], *rows[-2:]) for cell in cells)
    return _columns(headers, body, notes, separator)


def _is_header(cells: list[Any], width: int) -> bool:
    """The first row as wide as the table; the time column's name may be left out."""
    filled = _filled(cells)
    return filled >= width or (
        filled == width - 1 and cells[0] == "" and (filled > 1 or len(cells) == 2)
    )


def _are_distinct(headers: list[list[Any]]) -> bool:
    names = [name for name in list(zip_longest(*headers))[1:] if any(name)]
    return len(set(names)) == len(names)


def _sections(rows: list[Row], start: int, width: int) -> tuple[list[str], list[list[Row]]]:
    """Each table's title, and its header and body. A header repeated with no title is skipped."""
    header = rows[start][1]
    pending: list[Row] = []
    titles, sections = [_title(rows[:start])], [[rows[start]]]
    second, names = _folded(header[1:2]), _folded(header[1:])
    for row in rows[start + 1 :]:
        cells = row[1]
        if pending and _is_header(cells, width) and not any(map(_is_datum, cells)):
            titles.append(_title(pending))
            sections.append([row])
        elif _folded(cells[1:2]) == second and _folded(cells[1:]) == names:
            continue
        elif _is_data(cells, width) or (len(sections[-1]) < 5 and not _are_distinct([header])):
            if stray := [each for each in pending if not _REMARK.match(_title([each]))]:
                raise InputError(
                    f"row {stray[0][0]}: the text {_title(stray[:1])!r:.60} stands inside the "
                    "table; remove it, or start it with #"
                )
            sections[-1].append(row)
        else:
            pending.append(row)
            continue
        pending = []
    return titles, sections


def _title(rows: list[Row]) -> str:
    """The last unbroken run of text rows."""
    run = rows[-1:]
    for row in reversed(rows[:-1]):
        if row[0] != run[0][0] - 1:
            break
        run.insert(0, row)
    return " ".join(as_text(cell) for _, cells in run for cell in cells if cell != "")


def _columns(headers: list[list[Any]], body: list[Row], notes: str, separator: str | None) -> Grid:
    if len(headers) > 1 and _filled(body[0][1]) == 1 and not is_period(body[0][1][0]):
        body = body[1:]
    levels = [
        tuple(" ".join(as_text(cell).split()) for cell in head)
        for head in zip_longest(*headers, fillvalue="")
    ]
    width = len(levels)
    columns = list(zip_longest(*[cells[:width] for _, cells in body], fillvalue=""))
    columns += [("",) * len(body)] * (width - len(columns))
    used = [at for at in range(width) if any(levels[at]) or columns[at].count("") < len(body)]
    unnamed = [at for at in used[1:] if not any(levels[at])]
    for number, cells in body:
        for at in (*unnamed, *range(width, len(cells))):
            if at < len(cells) and cells[at] != "":
                raise InputError(
                    f"row {number}: {cells[at]!r:.40} stands in column {at + 1}, which has no "
                    "name; name the column, or quote fields that contain the separator"
                )
    if separator and (short := [row for row in body if len(row[1]) <= used[-1]]):
        warnings.warn(
            f"row {short[0][0]} has {len(short[0][1])} fields and the header {used[-1] + 1}; "
            f"the cells that {len(short)} short row(s) lack at their ends are read as missing",
            MfcoreWarning,
            stacklevel=2,
        )
    names = [" ".join(levels[at]).strip() for at in used]
    kept, numbers = [columns[at] for at in used], [number for number, _ in body]
    if len(headers) == 1:
        return Grid(names, kept, numbers, notes=notes, separator=separator)
    return Grid(
        ["time", *names[1:]],
        kept,
        numbers,
        [levels[at] for at in used],
        levels[used[0]],
        notes,
        separator,
    )
