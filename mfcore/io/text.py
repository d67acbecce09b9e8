"""From the bytes of a text file to rows of fields."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from itertools import islice
from typing import Any, TypeAlias

from mfcore.errors import InputError, MfcoreWarning

#: A row's number in its file, and its cells.
Row: TypeAlias = tuple[int, list[Any]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
# In order of preference: a file with semicolons and decimal commas is regular in both.
_SEPARATORS = "\t;|,"


def decode(raw: bytes, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, as UTF-8, or with a warning as Windows-1252."""
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) // 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"unknown encoding {encoding!r}") from error
    except UnicodeError as error:
        if encoding is not None or b"\0" in raw:
            raise InputError(
                f"the file is not {encoding or 'readable'} text; set encoding="
            ) from error
        row = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        lenient = raw.decode("utf-8", errors="replace")
        if len(re.findall("[^\0-\x7f]", lenient)) > 2 * lenient.count("\ufffd"):
            raise InputError(
                f"row {row} has a byte that is not UTF-8, unlike the rest; correct it, or set "
                "encoding="
            ) from error
        text = raw.decode("cp1252", errors="replace")
        warnings.warn(
            f"row {row} is not UTF-8, so the file is read as Windows-1252; if its labels look "
            "wrong, set encoding=",
            MfcoreWarning,
            stacklevel=2,
        )
    if "\0" in text.rstrip("\0"):
        raise InputError("the file is not text; if it is, set encoding=")
    return _INVISIBLE.sub("", text.rstrip("\0"))


def split_rows(text: str, separator: str | None) -> tuple[list[Row], str]:
    """Return the rows with their fields trimmed, and the separator."""
    if hint := re.match(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', text, re.IGNORECASE):
        separator, text = separator or hint[1], text[hint.end() :]
    separator = {"\\t": "\t", "tab": "\t"}.get(separator or "", separator) or _sniff(text)
    if len(separator) != 1:
        raise InputError(f"separator must be one character, not {separator!r}")
    reader = _reader(text, separator)
    rows, number = [], 1
    try:
        for fields in reader:
            if reader.line_num > number + 10:
                raise InputError(f"row {number} opens a quotation mark that it does not close")
            rows.append((number, [field.strip() for field in fields]))
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {number} cannot be split into fields: {error}") from error
    return rows, separator


def _reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)


def _sniff(text: str) -> str:
    """The separator that cuts the most of the first rows into equally many fields."""

    def regular_rows(separator: str) -> int:
        try:
            widths = Counter(map(len, islice(_reader(text[:1_000_000], separator), 300)))
        except csv.Error:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0)

    scores = {separator: regular_rows(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    if best == 0:
        return " "
    return next(
        separator
        for separator, score in scores.items()
        if score >= 0.6 * best and (score > 1 or best == 1)
    )
