"""Less usual ways to lay out times, rewritten as the usual one: a row for each period, with its time in one cell."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise

from ebus_gym._readers.prices._cells import DAY_MIN, Row, clock_text, is_date, parse_moment, period_number
from ebus_gym._readers.prices._period_names import names_hours, names_minutes

_DOTTED = re.compile(r"([01]?\d|2[0-4])(?:\.([0-5]\d?))?")
_FEWEST_PERIODS = 23
_TITLE_ROWS = 20


def _dotted_minute(cell: str) -> int | None:
    """A spreadsheet keeps 06.30 as 6.3."""
    match = _DOTTED.fullmatch(cell)
    return 60 * int(match[1]) + int((match[2] or "").ljust(2, "0")) if match else None


def dotted_times(cells: Iterable[tuple[int, str]]) -> dict[int, dict[str, str]]:
    """Given (column, text) row after row: the columns of times such as 06.30, and each one's times with a colon.

    A price looks the same, so a column counts only if it ticks like a clock, past several full hours.
    """
    columns = defaultdict(list)
    for column, text in cells:
        if len(text) <= 5 and (minute := _dotted_minute(text)) is not None:
            columns[column].append((text, minute))
    found = {}
    for column, times in columns.items():
        steps = Counter(abs(a - b) % DAY_MIN for (_, a), (_, b) in pairwise(times) if a != b)
        ticks = any(steps[step] > 0.9 * steps.total() for step in (5, 10, 15, 30))
        if ticks and len({minute // 60 for _, minute in times}) > 3:
            found[column] = {text: clock_text(minute) for text, minute in times}
    return found


def join_hours_and_minutes(header: list[str], rows: list[Row]) -> None:
    """Put the whole time into a column of hours that has one of minutes after it."""
    for column, (name, next_name) in enumerate(pairwise(header)):
        if not (names_hours(name) and "end" not in name and names_minutes(next_name)):
            continue
        if not all(cell.isdecimal() for _, cells in rows for cell in cells[column : column + 2]):
            continue
        times = [(int(cells[column]), int(cells[column + 1])) for _, cells in rows]
        if len({minute for _, minute in times}) > 1:
            counts_from_one = min(times)[0] == 1 and max(times) > (24, 0)
            for (_, cells), (hour, minute) in zip(rows, times, strict=True):
                cells[column : column + 2] = clock_text(60 * (hour - counts_from_one) + minute), ""


def _lists_a_day(labels: list[str]) -> bool:
    """Whether they are a day's periods in their order, as numbers or as times."""
    if len(labels) < _FEWEST_PERIODS:
        return False
    numbers = [period_number(label) for label in labels]
    counting = any(numbers == list(range(first, first + len(labels))) for first in (0, 1))
    return counting or all(map(parse_moment, labels))


def turned_upright(rows: list[Row]) -> tuple[list[Row], int] | None:
    """Of a table with a column for each period: its titles, then its columns as rows; and the first period's index.

    The first cell of each of its rows becomes the name of a column. So a table with a row for each date is not turned.
    """
    for index, (line, cells) in enumerate(rows[:_TITLE_ROWS]):
        labels = [cell for cell in cells[1:] if cell]
        if cells[1 : len(labels) + 1] == labels and _lists_a_day(labels):
            series = [row + [""] * len(cells) for _, row in rows[index + 1 :] if any(row[1:])]
            if any(is_date(row[0]) for row in series):
                return None
            body = [(place + 1, [label, *(row[place] for row in series)]) for place, label in enumerate(labels, 1)]
            return [*rows[:index], (line, ["period", *(row[0] for row in series)]), *body], index + 1
    return None
