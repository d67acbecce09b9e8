"""The conventions of portfolio files from the Kenneth R. French Data Library."""

import re
from collections.abc import Sequence
from itertools import product

MISSING_CODES = ("-99.99", "-999")

_LEVEL = re.compile(r"([a-z]+?)(\d+)", re.IGNORECASE)
_CORNER = re.compile(r"(small|big)|(lo|hi)([a-z]+)", re.IGNORECASE)
_NOTES = re.compile(r"kenneth r\.? french|crsp database|indicated by -99\.99", re.IGNORECASE)


def is_french(names: Sequence[str], notes: str) -> bool:
    sorted_by_size = all(re.match(r"me\d+ [a-z]+\d+", name, re.IGNORECASE) for name in names)
    return bool(_NOTES.search(notes)) or sorted_by_size or portfolio_levels(names) is not None


def portfolio_levels(names: Sequence[str]) -> tuple[list[tuple[str, ...]], tuple[str, ...]] | None:
    """Each portfolio's level in each sort, with ``SMALL HiBM`` as ``(ME1, BM5)``, and the sorts."""
    split = [name.split() for name in names]
    if len({len(words) for words in split}) != 1 or len(split[0]) < 2:
        return None
    sorts, columns, tops, corners = [], [], [], 0
    for words in zip(*split, strict=True):
        found = [_level(word) for word in words]
        parsed = [level for level in found if level is not None]
        if len(parsed) < len(found) or len({sort for sort, _ in parsed}) != 1:
            return None
        corners += sum(not _LEVEL.fullmatch(word) for word in words)
        sorts.append(parsed[0][0])
        columns.append([level for _, level in parsed])
        tops.append(max(2, *[level or 0 for _, level in parsed]))
    if not corners:
        return None
    # The top level is the highest one named, unless it occurs only in corners, as in 2 x 3 sorts.
    for extras in sorted(product((0, 1), repeat=len(sorts)), key=sum):
        axes = [
            [f"{sort}{level or top + extra}" for level in column]
            for sort, column, top, extra in zip(sorts, columns, tops, extras, strict=True)
        ]
        if len(set(levels := list(zip(*axes, strict=True)))) == len(names):
            return levels, tuple(sorts)
    return None


def _level(word: str) -> tuple[str, int | None] | None:
    """The sort and the level; ``None`` stands for the top level."""
    if match := _LEVEL.fullmatch(word):
        return match[1].upper(), int(match[2])
    if match := _CORNER.fullmatch(word):
        lowest = (match[1] or match[2]).lower() in ("small", "lo")
        return (match[3] or "ME").upper(), 1 if lowest else None
    return None
