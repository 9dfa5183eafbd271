"""Dates for rows that have only a time: from a heading above each day, or for the first day from a title."""

import datetime
import re
from contextlib import suppress

from ebus_gym._readers.prices._cells import Row, dates_in, is_date, parse_date

_MADE_ON = re.compile(
    r"(?:export|updat|creat|generat|print|publish|download|retriev|erstellt|as of|\bstand\b)\w*(?: on| at| am)?\W*$"
)
"""Before the date of the file itself, which is not that of its prices."""


def _days_named(text: str) -> list[str]:
    return list(dict.fromkeys(date[0] for date in dates_in(text) if not _MADE_ON.search(text[: date.start()])))


def _readings(date: str) -> set[datetime.date]:
    """One, or two for a date such as 03/04/2024."""
    readings = set()
    for day_first in (True, False):
        with suppress(ValueError):
            readings.add(parse_date(date, day_first))
    return readings


def title_days(titles: str) -> set[datetime.date]:
    """Every day that the titles may mean."""
    return {day for date in _days_named(titles) for day in _readings(date)}


def heading_date(cells: list[str]) -> str | None:
    """Of a row such as "18.02.2027" or "Thursday, 18 February 2027"."""
    dates = _days_named(" ".join(cells))
    return dates[0] if len(dates) == 1 else None


def _first_day(above: list[Row], headings: list[str]) -> str | None:
    """A date that stands alone; or the titles' date that has no heading, of several the one next to day two."""
    alone = [filled[0] for _, cells in above if len(filled := list(filter(None, cells))) == 1 and is_date(filled[0])]
    if alone or not headings:
        return alone[-1] if alone else None
    headed = {day for heading in headings for day in _readings(heading)}
    named = [date for _, cells in above for date in _days_named(" ".join(cells)) if not _readings(date) <= headed]
    if len(set(named)) == 1:
        return named[0]
    for gap_days in (1, -1):
        for date in named:
            if any((second - first).days == gap_days for first in _readings(date) for second in _readings(headings[0])):
                return date
    return None


def dates_by_line(above: list[Row], headings: dict[int, str], lines: list[int]) -> dict[int, str]:
    """The date of each of `lines` that has one. `headings` are among them, and the rows `above` before them all."""
    headings = {line: date for line, date in headings.items() if line < lines[-1]}
    date, dates = _first_day(above, list(headings.values())), {}
    for line in sorted([*lines, *headings]):
        if line in headings:
            date = headings[line]
        elif date is not None:
            dates[line] = date
    return dates
