"""The spellings of a period."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any

import attrs

from mfcore.errors import InputError
from mfcore.io.calendar import Period, first_gap

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_CLOCK = (
    r"(?:[t ,]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[ap]m)?"
    r"(?P<zone>z| ?utc|[+-]\d\d:?\d\d)?)?"
)
_YEAR, _ANY_YEAR, _NAME = r"(?P<year>\d{4})", r"'?(?P<year>\d{4}|\d\d)", r"(?P<name>[a-z]{3,9})\.?"
_DAY, _GAP = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"[-/. ]"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/.:_ ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/.:_ ]?{_ANY_YEAR}",
        rf"(?P<quarter>[1-4])q[-/. ]?{_ANY_YEAR}",
        rf"{_YEAR}-?w(?P<week>\d\d)",
        rf"{_YEAR}(?:[-/_ ]|[-:_ ]?m)(?P<month>\d\d?)",
        rf"{_YEAR}[.:](?P<month>\d\d)",
        rf"(?P<month>\d\d?){_GAP}{_YEAR}",
        rf"{_YEAR}{_GAP}?{_NAME}",
        rf"{_NAME}{_GAP}?{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}(?P<month>\d\d?){_GAP}{_DAY}{_CLOCK}",
        rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}{_CLOCK}",
        rf"{_DAY}{_GAP}?{_NAME}[-/., ]*{_ANY_YEAR}{_CLOCK}",
        rf"{_NAME}{_GAP}{_DAY},? {_YEAR}{_CLOCK}",
        rf"(?P<first>\d\d?){_GAP}(?P<second>\d\d?){_GAP}{_ANY_YEAR}{_CLOCK}",
    )
]
_COMPACT = re.compile(r"(?P<year>[12]\d{3})(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)?")
_INTEGER = re.compile(r"([+-]?\d+)(?:\.0)?")
_COUNTER = re.compile(r"(?:t|p|period|time|day|week|wave|year|fy)[ _-]?(\d+)")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")


def as_text(cell: Any) -> str:
    """A cell of a frame or a spreadsheet as the text a CSV file would hold."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None or cell != cell else str(cell)


def _fields(text: str) -> dict[str, Any] | None:
    text = _WEEKDAY.sub("", " ".join(text.lower().lstrip("'").split()))
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            fields = {key: value for key, value in match.groupdict().items() if value}
            if "name" in fields:
                months = [at for at, m in enumerate(_MONTHS, 1) if m.startswith(fields["name"])]
                if not months:
                    continue
                fields["month"] = months[0]
            return fields
    return None


def is_date(cell: Any) -> bool:
    """Whether a cell is spelled as a date, and not as a number."""
    text = as_text(cell)
    return not re.fullmatch(r"[\d]*\.?\d*", text) and _fields(text) is not None


def is_period(cell: Any) -> bool:
    text = as_text(cell).lower()
    return bool(_INTEGER.fullmatch(text) or _COUNTER.fullmatch(text) or _fields(text))


@attrs.frozen
class _Column:
    cells: Sequence[str]
    rows: Sequence[int] | None
    first_year: int | None

    def error(self, at: int, problem: str) -> InputError:
        where = "" if self.rows is None else f"row {self.rows[at]}: "
        return InputError(f"{where}the period {self.cells[at]!r:.40} {problem}")

    def read(self, fields: Sequence[dict[str, Any]], order: str) -> list[Period]:
        periods = []
        for at, found in enumerate(fields):
            if len(found["year"]) == 2 and self.first_year is None:
                raise self.error(at, "has a two-digit year; set first_year= to the earliest year")
            try:
                periods.append(self._period(found, order))
            except ValueError as error:
                raise self.error(at, f"is not a date ({error}); correct it") from error
        return periods

    def _period(self, found: dict[str, Any], order: str) -> Period:
        year = int(found["year"])
        if self.first_year is not None and len(found["year"]) == 2:
            year = self.first_year + (year - self.first_year) % 100
        if "quarter" in found:
            return Period("quarter", 4 * year + int(found["quarter"]) - 1)
        if "week" in found:
            return Period.at(datetime.fromisocalendar(year, int(found["week"]), 1))
        day, month = found.get("day"), found.get("month")
        if "first" in found:
            day, month = (found["first"], found["second"])[:: 1 if order == "dmy" else -1]
        start = date(year, int(month or 0), int(day or 1))
        if day is None:
            return Period("month", 12 * year + start.month - 1)
        hour, _, rest = found.get("clock", "0:00").partition(":")
        hours = int(hour) % 12 + 12 * (found["half"] == "pm") if "half" in found else int(hour)
        zone = found.get("zone", "").strip().replace("utc", "z").upper()
        moment = datetime.fromisoformat(f"{start}T{hours:02d}:{rest}{zone}")
        return Period.at(moment.astimezone(UTC) if zone and self._has_clock else moment)

    @property
    def _has_clock(self) -> bool:
        """Midnights in one time zone are days; other moments are compared in UTC."""
        return not all("00:00:00" in cell for cell in self.cells[:3])


def parse_periods(
    cells: Sequence[str],
    rows: Sequence[int] | None = None,
    date_order: str | None = None,
    first_year: int | None = None,
) -> list[Period]:
    """Read a time column, in which one cell's spelling may settle another's."""
    column = _Column(cells, rows, first_year)
    plain = [_INTEGER.fullmatch(cell) for cell in cells]
    compact = [match and _COMPACT.fullmatch(match[1]) for match in plain]
    if all(plain) and (sum(map(bool, compact)) < 0.9 * len(cells)):
        return [Period("count", int(match[1])) for match in plain if match]
    counters = [_COUNTER.fullmatch(cell.lower()) for cell in cells]
    if all(counters):
        return [
            Period("count", int(match[1]), cell)
            for match, cell in zip(counters, cells, strict=True)
            if match
        ]
    fields = []
    for at, (cell, match) in enumerate(zip(cells, compact, strict=True)):
        if (found := match.groupdict() if match else _fields(cell)) is None:
            odd = next((i for i, other in enumerate(cells) if not is_period(other)), at)
            raise column.error(
                odd, "is not a date like the others; correct it, or name the time column with time="
            )
        fields.append(found)
    periods = _in_best_order(column, fields, date_order)
    if len({period.unit for period in periods}) == 1:
        return periods
    if {period.unit for period in periods} == {"day", "second"}:
        return [Period("second", p.count * (86400 if p.unit == "day" else 1)) for p in periods]
    odd = next(at for at, period in enumerate(periods) if period.unit != periods[0].unit)
    raise column.error(
        odd, f"is a {periods[odd].unit} and {cells[0]!r} a {periods[0].unit}; write them alike"
    )


def _in_best_order(
    column: _Column, fields: list[dict[str, Any]], order: str | None
) -> list[Period]:
    """Day first or month first: the one that gives real dates, or else an unbroken series."""
    doubtful = [
        at for at, f in enumerate(fields) if "first" in f and int(f["first"]) != int(f["second"])
    ]
    if order is not None or not doubtful:
        return column.read(fields, order or "dmy")
    for key, settled in (("first", "dmy"), ("second", "mdy")):
        if any(int(fields[at][key]) > 12 for at in doubtful):
            return column.read(fields, settled)
    readings = [column.read(fields, candidate) for candidate in ("dmy", "mdy")]
    unbroken = [periods for periods in readings if first_gap(sorted(set(periods))) is None]
    if len(unbroken) != 1:
        raise column.error(doubtful[0], "is ambiguous; set date_order='dmy' or date_order='mdy'")
    return unbroken[0]
