"""The time zone that a price file names, and the days on which clocks change."""

import datetime
import re
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

_PREVAILING = {
    "cet|cest|mez|mesz": "Europe/Berlin",
    "eet|eest": "Europe/Athens",
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
    "edt|ept": "America/New_York",
    "cdt|cpt": "America/Chicago",
    "mdt|mpt": "America/Denver",
    "pdt|ppt": "America/Los_Angeles",
    "aedt": "Australia/Sydney",
}
"""Clocks with summer time. Europe's markets write CET all year."""
_FIXED_HOURS = {"est": -5, "pst": -8, "mst": -7, "aest": 10, "jst": 9, "utc|gmt": 0}
_MARKETS = ("Europe/Berlin", "America/New_York", "Pacific/Auckland", "Australia/Sydney")
"""Clocks to try for a file that names none."""
_HOUR = datetime.timedelta(hours=1)


class ClockChange(NamedTuple):
    minute: int
    """The start of the hour that is skipped or repeated."""
    forward: bool


def _has(names: str, text: str) -> bool:
    return re.search(rf"(?<![a-z])({names})(?![a-z])", text) is not None


def named_zone(text: str) -> datetime.tzinfo | None:
    """`text` is in lower case. An abbreviation that several zones share, such as CST, names none."""
    if "/" in text and (names := [name for name in available_timezones() if "/" in name and name.lower() in text]):
        return ZoneInfo(max(names, key=len))
    for abbreviations, name in _PREVAILING.items():
        if _has(abbreviations, text):
            return ZoneInfo(name)
    if offset := re.search(r"(?:utc|gmt) ?([-+])(\d\d?)(?::?([0-5]\d))?", text):
        minutes = min(60 * int(offset[2]) + int(offset[3] or 0), 14 * 60)
        return datetime.timezone(datetime.timedelta(minutes=-minutes if offset[1] == "-" else minutes))
    for abbreviations, hours in _FIXED_HOURS.items():
        if _has(abbreviations, text):
            return datetime.timezone(datetime.timedelta(hours=hours))
    return None


def is_utc(name: str) -> bool:
    return named_zone(name.replace("utc", " utc")) == datetime.UTC


def clock_change(
    day: datetime.date, forward: bool, zones: list[datetime.tzinfo], half_hourly: bool
) -> ClockChange | None:
    """In the first of `zones` that changes so on `day`, or else in a market. Europe's half hours are Britain's."""
    markets = ("Europe/London", *_MARKETS) if half_hourly else _MARKETS
    for zone in (*zones, *map(ZoneInfo, markets)):
        for hour in range(24):
            time = datetime.datetime.combine(day, datetime.time(hour), zone)
            before, after = time.utcoffset(), time.replace(fold=1).utcoffset()
            if before is not None and after == before + (_HOUR if forward else -_HOUR):
                return ClockChange(60 * hour, forward)
    return None
