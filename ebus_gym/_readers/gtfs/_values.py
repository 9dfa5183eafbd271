"""Reading one value of a feed. Each function raises ValueError for what it cannot read."""

import datetime
import math
import re

_BLANKS = ("", "na", "nan", "n/a", "null")


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def number(text: str) -> float:
    """NaN for a blank. GTFS has no thousands separators, so a comma is a spreadsheet's decimal mark."""
    if is_blank(text):
        return math.nan
    value = float("".join(text.split()).replace(",", ".").replace("−", "-"))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def degrees(text: str) -> float:
    if abs(number(text)) > 180:
        raise ValueError(text)
    return number(text)


def whole(text: str) -> int:
    value = float(text)
    if not (value.is_integer() and 0 <= value < 1e15):
        raise ValueError(text)
    return int(value)


def seconds(text: str) -> float:
    match = re.fullmatch(r"(\d{1,3}):([0-5]?\d)(?::([0-5]?\d|60))?", text)
    if match is None and not is_blank(text):
        raise ValueError(text)
    return 3600.0 * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0) if match else math.nan


def flag(text: str) -> int:
    return (0, 1).index(whole(text))


def is_allowed(text: str) -> bool:
    """A pickup_type or drop_off_type. Only 1 forbids it: blank and 0 are regular, and 2 and 3 are on request."""
    return is_blank(text) or (0, 1, 2, 3).index(whole(text)) != 1


def calendar_date(text: str) -> datetime.date:
    if not re.fullmatch(r"\d{8}(\.0+)?|\d{4}-\d\d-\d\d", text):
        raise ValueError(text)
    return datetime.date.fromisoformat(text.partition(".")[0])
