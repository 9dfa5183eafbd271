"""The table on a sheet as plain rows: merged cells are spelled out, and what stands beside or under it is left out."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import islice
from typing import NamedTuple

from ebus_gym._readers.prices._cells import Row, bare_number, is_date, parse_moment, period_number
from ebus_gym._readers.prices._excel import Merge, Sheet
from ebus_gym._readers.prices._headings import heading_date
from ebus_gym._readers.prices._layouts import dotted_times
from ebus_gym._readers.prices._period_names import names_periods

_SAMPLE_ROWS = 500
_HEADER_ROWS = 4
_WIDEST_GAP = 50
"""Empty columns within a table, or before it."""
_LIKE_A_TIME = re.compile(r"\d+[-:./]\d[^a-z]*(?: ?[ap]m)?|\d+[-:./]\d\S*")
Cells = dict[int, dict[int, str]]


class SheetTable(NamedTuple):
    rows: list[Row]
    """Titles, the header and the body."""
    first: int
    """The index of the body's first row."""
    notes: tuple[str, ...]


def _key_column(cells: Cells) -> int | None:
    """The first that tells the time in many rows, or else the first that counts periods."""
    columns = defaultdict(list)
    for row in islice(cells.values(), _SAMPLE_ROWS):
        for column, text in row.items():
            columns[column].append(text)
    times, counts = {}, {}
    for column, texts in sorted(columns.items()):
        moments = [moment for text in texts if (moment := parse_moment(text))]
        times[column] = len(moments) if len({moment.minute for moment in moments}) > 1 else min(len(moments), 1)
        numbers = [number for text in texts if (number := period_number(text)) is not None]
        counts[column] = len(numbers) if {1, 2, 3} <= set(numbers) or any(map(names_periods, texts[:20])) else 0
    scores = times if 2 * max(times.values(), default=0) >= max(counts.values(), default=0) else counts
    most = max(scores.values(), default=0)
    return next((column for column, score in scores.items() if 2 * score >= most > 0), None)


def _fill_down(cells: Cells, merges: list[Merge]) -> None:
    """Only into lines that hold something, as a merge may reach to the sheet's end."""
    lines = list(cells)
    for merge in merges:
        if text := cells.get(merge.top, {}).get(merge.left):
            for line in lines[bisect_right(lines, merge.top) : bisect_right(lines, merge.bottom)]:
                cells[line][merge.left] = text


def _fill_across(cells: Cells, merges: list[Merge], columns: list[int], key: int) -> None:
    """A merge that covers the times is a title or a heading, and stays one cell."""
    lines = list(cells)
    for merge in merges:
        if (text := cells.get(merge.top, {}).get(merge.left)) and not merge.left <= key <= merge.right:
            covered = columns[bisect_right(columns, merge.left) : bisect_right(columns, merge.right)]
            for line in lines[bisect_right(lines, merge.top - 1) : bisect_right(lines, merge.bottom)]:
                cells[line] |= dict.fromkeys(covered, text)


def _has_number(row: dict[int, str], key: int) -> bool:
    return any(bare_number(text) for column, text in row.items() if column != key)


def _runs(cells: Cells, key: int) -> list[list[int]]:
    """The unbroken stretches of lines with a time, even a mistyped one, that have prices."""
    moments = {line: moment for line, row in cells.items() if (moment := parse_moment(row.get(key, "")))}
    dated = 2 * sum(bool(moment.date) for moment in moments.values()) > len(moments)
    numbered = sum(period_number(row.get(key, "")) is not None for row in cells.values()) > len(moments)
    runs: list[list[int]] = []
    for line, row in cells.items():
        text = row.get(key, "")
        if line in moments:
            timed = not numbered and (bool(moments[line].date) == dated or _has_number(row, key))
        elif is_date(text):
            timed = dated and not numbered and _has_number(row, key)  # midnight, or else a heading
        elif numbered:
            timed = period_number(text) is not None
        else:
            timed = bool(_LIKE_A_TIME.fullmatch(text)) and _has_number(row, key)
        if timed and runs and runs[-1][-1] == line - 1:
            runs[-1].append(line)
        elif timed:
            runs.append([line])
    return [run for run in runs if any(_has_number(cells[line], key) for line in run)]


def _time_of(row: dict[int, str], key: int) -> tuple[str, int]:
    """The row's date, if it has one, and its minute or period."""
    moment = parse_moment(row[key])
    date = (moment and moment.date) or next((text for text in row.values() if is_date(text)), "")
    return date, moment.minute if moment else period_number(row[key]) or 0


def _body(cells: Cells, key: int) -> list[int]:
    """The table's lines with a time. A short list under it that adds no time, such as its peak hours, is not of it."""
    runs = _runs(cells, key)
    longest = max(map(len, runs), default=0)
    body: list[int] = []
    seen = set[tuple[str, int]]()
    for run in runs:
        times = {_time_of(cells[line], key) for line in run}
        if body and 2 * len(run) < longest <= len(body) and times <= seen:
            between = (cells[line] for line in range(body[-1] + 1, run[0]) if line in cells)
            starts_a_day = cells[run[0]][key] == cells[body[0]][key]
            if not (starts_a_day and any(heading_date(list(row.values())) for row in between)):
                continue
        body += run
        seen |= times | {("", time) for _, time in times}
    return body


def _named_columns(cells: Cells, merges: list[Merge], first_line: int, key: int) -> set[int]:
    """Those with a text just above the body, or under a merged one that is no title."""
    above = [line for line in cells if line < first_line][-_HEADER_ROWS:]
    named = {column for line in above for column, text in cells[line].items() if not bare_number(text)}
    for merge in merges:
        if merge.top in above and merge.left in cells[merge.top] and not merge.left <= key <= merge.right:
            named.update(range(merge.left, min(merge.right, merge.left + _WIDEST_GAP) + 1))
    return named


def _has_own_name(cells: Cells, column: int, first_line: int) -> bool:
    return any(column in row for line, row in cells.items() if line < first_line)


def _table_columns(cells: Cells, named: set[int], body: list[int], key: int) -> list[int]:
    """Those with a name that adjoin the times, and those that are filled as the table is."""
    filled = Counter(column for line in body for column in cells[line])
    full = {column for column, count in filled.items() if 2 * count > len(body)}
    dated = {column for column, text in cells[body[0]].items() if is_date(text)}
    last = max((named & full) - {key}, default=0)
    if last > key or (last and key in named):  # the header ends there, and unnamed numbers beyond it are someone's sums
        full = {c for c in full if c < max(last, key) or c in named or not bare_number(cells[body[0]].get(c, "0"))}
    columns = [key]
    for step in (-1, 1):
        edge = key
        for column in sorted(c for c in full | named | dated if (c - key) * step > 0)[::step]:
            if column == edge + step or (column in full and abs(column - edge) <= _WIDEST_GAP):
                columns.append(column)
                edge = column
    return sorted(column for column in columns if filled[column] or _has_own_name(cells, column, body[0]))


def _join_header(cells: Cells, merges: list[Merge], line: int, columns: list[int], key: int) -> None:
    """Move into the header on `line` the lines above that merges tie to it, such as "Price" over two zones."""
    for upper in range(line - 1, line - _HEADER_ROWS, -1):
        own = [merge for merge in merges if merge.top <= upper <= merge.bottom and merge.left in columns]
        tied = any(merge.bottom > upper or not merge.left <= key <= merge.right for merge in own)
        if not tied or upper not in cells:
            return
        for column in columns:
            top, name = cells[upper].pop(column, ""), cells[line].get(column, "")
            if not name.startswith(top):
                cells[line][column] = f"{top} {name}".strip()


def _texts(row: dict[int, str], columns: list[int]) -> list[str]:
    """Each cell keeps its number for `--column`, unless the table stands far out."""
    first = 1 if columns[0] <= _WIDEST_GAP else columns[0]
    texts = [""] * (columns[-1] - first + 1)
    for column in columns:
        texts[column - first] = row.get(column, "")
    return texts


def _header_lines(cells: Cells, above: list[int], columns: list[int], key: int) -> list[int]:
    """Those that name a column beside the times. A day's heading under the header does not."""
    lines: list[int] = []
    for line in above:
        names = [text for column, text in cells[line].items() if column in columns and column != key]
        is_heading = lines and heading_date(names) and all(heading_date([name]) for name in names)
        if names and not is_heading:
            lines.append(line)
    return lines


def _rows_above(cells: Cells, merges: list[Merge], first_line: int, columns: list[int], key: int) -> list[Row]:
    """A title is one cell, wherever it stands."""
    above = [line for line in cells if line < first_line]
    headers = _header_lines(cells, above, columns, key)
    if headers:
        _join_header(cells, merges, headers[-1], columns, key)
    rows: list[Row] = []
    for line in above:
        if line in headers[-2:]:
            rows.append((line, _texts(cells[line], columns)))
        if line not in headers[-1:]:
            rest = [text for column, text in cells[line].items() if line not in headers[-2:] or column not in columns]
            rows.append((line, [" ".join(rest)]))
    return rows


def _body_rows(cells: Cells, body: list[int], columns: list[int]) -> list[Row]:
    """With the days' headings, and any line without a time that stands between two with one."""
    timed, rows = set(body), list[Row]()
    for line, row in cells.items():
        if line in timed:
            rows.append((line, _texts(row, columns)))
        elif body[0] < line < body[-1]:
            if date := heading_date([text for column, text in row.items() if column <= columns[-1]]):
                rows.append((line, [date]))
            elif {line - 1, line + 1} <= timed:
                rows.append((line, _texts(row, columns)))
    return rows


def find_table(sheet: Sheet) -> SheetTable | None:
    cells, merges = sheet
    _fill_down(cells, merges)
    for column, times in dotted_times(cell for row in cells.values() for cell in row.items()).items():
        for row in cells.values():
            if row.get(column) in times:
                row[column] = times[row[column]]
    key = _key_column(cells)
    if key is None or not (body := _body(cells, key)):
        return None
    columns = _table_columns(cells, _named_columns(cells, merges, body[0], key), body, key)
    _fill_across(cells, merges, columns, key)
    above = _rows_above(cells, merges, body[0], columns, key)
    notes = []
    if max(cells) > body[-1] or any(column not in columns for line in body for column in cells[line]):
        notes.append(f"The table is in rows {body[0]} to {body[-1]}. Cells beside or under it were ignored.")
    return SheetTable(above + _body_rows(cells, body, columns), len(above), tuple(notes))
