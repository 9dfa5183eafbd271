"""Reading one cell of a price table: a date, a time, a range of them, or a number."""

import datetime
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from ebus_gym._readers.prices._currencies import split_amount

DAY_MIN = 1440
UNDATED = datetime.date(2001, 1, 1)
"""The day on which rows without a date are put."""
Row = tuple[int, list[str]]
"""Its line in the file, and its cleaned cells."""

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?\.?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
    r"|20\d\d(?:0[1-9]|1[0-2])[0-3]\d)"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?|\d\d? ?[ap]m"
_ZONE = r"z|utc|gmt|\+\d\d(?::?\d\d)?"
_MOMENT = (
    rf"(?:(?P<date>{_DATE})(?:,? |t))?(?P<clock>{_CLOCK}) ?"
    rf"(?P<zone>{_ZONE}|(?(date)-(?:0\d|1[0-2]):?[03]0(?!:)|(?!)))? ?(?:\(?[a-z]{{1,3}}t\)?)?"
)
_MOMENT_OR_RANGE = re.compile(rf"{_MOMENT}(?: ?(?:-|to) ?(?P<end>.+))?")
_OTHER_CLOCK = re.compile(r"(?<![\d.:/])(?:klo? |kl\. ?)?(\d\d?)[.h]([0-5]\d)(?:\.00)?(?![\d./])")
"""As in 06.30, klo 6.30 or 06h30."""
_HOURS = re.compile(r"(\d\d?) ?- ?(\d\d?)")
_PERIOD = re.compile(r"(?:(?:hour|period|h|he|q|qh|p|sp) ?)?(\d{1,3})(?:[.,]0*| ?[abh*])?")
"""As in 7, H07, 7.0, or 3B for a repeated hour."""
_HOUR_AND_QUARTER = re.compile(r"h(\d\d?) ?q([1-4])")
_DATE_IN_TEXT = re.compile(rf"(?<![\d./]){_DATE}(?![./]?\d)")
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?")
MISSING = frozenset(("", "-", "n/a", "n/e", "na", "nan", "null", "none", "#n/a"))


class NumericCell(str):
    """A workbook's number. It has its value, whatever decimal mark the texts around it have."""


class Moment(NamedTuple):
    date: str
    """As written; empty if the cell has none."""
    minute: int
    offset_min: int | None
    """From UTC, if the cell gives it."""
    length_min: int | None


def clean(cell: str) -> str:
    """Lower case, with plain spaces and dashes."""
    cell = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", cell).replace("\u200b", ""))
    return " ".join(cell.lower().removeprefix("'").split())


def is_date(cell: str) -> bool:
    return re.fullmatch(_DATE, cell) is not None


def dates_in(text: str) -> Iterator[re.Match[str]]:
    return _DATE_IN_TEXT.finditer(text)


def period_number(cell: str) -> int | None:
    if re.fullmatch(r"\d(?:\.\d+)?e\+?0?[0-2]", cell):  # a spreadsheet's 1.20E+01
        cell = f"{float(cell):g}"
    if match := _HOUR_AND_QUARTER.fullmatch(cell):  # H1Q1 is the day's first quarter of an hour
        return 4 * (int(match[1]) - 1) + int(match[2])
    match = _PERIOD.fullmatch(cell)
    return int(match[1]) if match else None


def clock_text(minute: int) -> str:
    return f"{minute // 60:02d}:{minute % 60:02d}"


def _minute(clock: str) -> int | None:
    hour, minute = (int(part) for part in [*re.findall(r"\d+", clock), "0"][:2])
    if clock.endswith("m"):
        hour = hour % 12 + 12 * ("p" in clock) if hour <= 12 else 99
    return 60 * hour + minute if hour < 48 and minute < 60 else None


def _with_colons(cell: str) -> str:
    """Times written 06.30 or 06h30 as 06:30. With no other digits, 06.30 may be a price and 06.03.00 a date."""
    if ":" in cell or re.fullmatch(r"[\d.]*\D*", cell):
        return cell
    date = re.match(rf"{_DATE}(?=,? |t)", cell)
    start = date.end() if date else 0
    return cell[:start] + _OTHER_CLOCK.sub(r"\1:\2", cell[start:])


def parse_moment(cell: str) -> Moment | None:
    if hours := _HOURS.fullmatch(cell):
        first, last = int(hours[1]), int(hours[2])
        return Moment("", 60 * first, None, 60 * ((last - first) % 24 or 24)) if max(first, last) <= 24 else None
    match = _MOMENT_OR_RANGE.fullmatch(_with_colons(cell))
    if match is None or (minute := _minute(match["clock"])) is None:
        return None
    offset = None
    if zone := match["zone"]:
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        offset = (-1 if zone[0] == "-" else 1) * (60 * int(digits[:2]) + int(digits[2:]))
    if match["end"] is None:
        return Moment(match["date"] or "", minute, offset, None)
    end = parse_moment(match["end"])
    return end and Moment(match["date"] or "", minute, offset, length_min(minute, end.minute))


def length_min(start: int, end: int) -> int:
    """An end such as 06:59 means up to 07:00."""
    return (end + (end % 5 == 4) - start) % 1440 or 1440


def day_or_month_first(date: str) -> tuple[int, int] | None:
    """The two leading numbers of a date such as 03/04/2024, whose order the date alone may not tell."""
    match = re.fullmatch(r"(\d\d?)[-/](\d\d?)[-/]\d+", date)
    return (int(match[1]), int(match[2])) if match else None


def parse_date(date: str, day_first: bool) -> datetime.date:
    """Raises ValueError if there is no such day."""
    numbers = [int(part) for part in re.findall(r"\d+", date)]
    if name := re.search("[a-z]{3}", date):
        day, month, year = numbers[0], _MONTHS.index(name[0]) + 1, numbers[1]
    elif date.isdigit():
        year, month, day = int(date[:4]), int(date[4:6]), int(date[6:])
    elif re.match(r"\d{4}", date):
        year, month, day = numbers
    else:
        day, month, year = numbers if day_first or "." in date else (numbers[1], numbers[0], numbers[2])
    return datetime.date(year + 2000 * (year < 100), month, day)


def bare_number(cell: str) -> str | None:
    """A number without currency, spaces and brackets, its dots and commas still in it."""
    bare = split_amount(re.sub("[ '’]", "", cell))[0]
    bare = re.sub(r"^\((.+)\)$|^(\d.*)-$", lambda match: f"-{match[1] or match[2]}", bare)
    return bare if _NUMBER.fullmatch(bare) and not is_date(cell) else None


def decimal_mark(bare: str) -> str | None:
    """What a number proves its decimal mark to be. 1,234 and 1.234 prove nothing."""
    marks = re.findall("[.,]", bare)
    if not marks or re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", bare):
        return None
    return str(marks[-1] if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","])


def parse_number(bare: str, mark: str) -> float:
    """Raises ValueError unless the other mark only groups thousands."""
    group = ",."[mark == ","]
    if group in bare and not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:\{group}\d{{3}})+(?:\{mark}\d*)?", bare):
        raise ValueError(bare)
    return float(bare.replace(group, "").replace(mark, "."))
