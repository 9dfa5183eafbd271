"""A price file as titles, a header and rows, whatever its delimiter and whatever surrounds the data."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from ebus_gym.errors import InputError, require_extra
from ebus_gym.files import MEGABYTE, read_bytes
from ebus_gym.imports.prices.cells import (
    DAY_MIN,
    MISSING,
    NumericCell,
    Row,
    bare_number,
    clean,
    clock_text,
    dates_in,
    is_date,
    names_hours,
    names_minutes,
    names_periods,
    parse_date,
    parse_moment,
    period_number,
)
from ebus_gym.text import decode

# PART: The filled cells of an .xlsx workbook's sheets, as text. Needs the `xlsx` extra.

_MAX_UNPACKED_MB = 1000
_MINUTE = datetime.timedelta(minutes=1)


class Merge(NamedTuple):
    """Merged cells, whose value is in the top left one. Both ends are included."""

    left: int
    top: int
    right: int
    bottom: int


class Sheet(NamedTuple):
    cells: dict[int, dict[int, str]]
    """By line and then column, both from 1. An empty cell takes no room, however far out it is."""
    merges: list[Merge]


def _plain(value: Any, epoch: datetime.datetime) -> Any:
    """A time of day as a duration, and a moment to the nearest minute: Excel's are fractions of a day, not exact."""
    if isinstance(value, datetime.time):
        return datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if not isinstance(value, datetime.datetime):
        return value
    if value.year <= 1904:  # a time of 24:00 or more, which falls in the first days of either date system
        return value - (epoch if value >= epoch and epoch.year == 1904 else datetime.datetime(1899, 12, 31))
    return (min(value, datetime.datetime.max - _MINUTE) + _MINUTE / 2).replace(second=0, microsecond=0)


def _text_excel(value: Any, in_column_of_dates: bool) -> str:
    if isinstance(value, datetime.timedelta):
        return clock_text(round(value / _MINUTE))
    if isinstance(value, datetime.datetime):
        is_day = in_column_of_dates and value.time() == datetime.time()
        return f"{value:%Y-%m-%d}" if is_day else f"{value:%Y-%m-%d %H:%M}"
    return NumericCell(value) if type(value) in (int, float) else clean(str(value))


def _rows_and_merges(source: Any) -> Iterator[Any]:
    """The XML elements of a sheet, one at a time. Each is forgotten after its turn."""
    from openpyxl.xml.functions import iterparse

    parent = None
    for event, element in iterparse(source, events=("start", "end")):
        if event == "start" and element.tag.endswith(("}sheetData", "}mergeCells")):
            parent = element
        elif event == "end" and parent is not None and element.tag.endswith(("}row", "}mergeCell")):
            yield element
            parent.clear()


def _sheet_excel(book: Any, sheet: Any) -> Sheet:
    """openpyxl's public ways fill every gap and merged range with cells, or tell of no merges. Its parser does not."""
    from openpyxl.utils import range_boundaries
    from openpyxl.worksheet._reader import WorkSheetParser

    values: dict[int, dict[int, Any]] = {}
    merges = []
    with sheet._get_source() as source:
        formats = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
        parser = WorkSheetParser(source, sheet._shared_strings, data_only=True, epoch=book.epoch, **formats)
        for element in _rows_and_merges(source):
            if element.tag.endswith("}mergeCell"):
                left, top, right, bottom = range_boundaries(element.get("ref"))  # A:A and 1:1 have open ends
                merges.append(Merge(left or 1, top or 1, right or 2**14, bottom or 2**20))
                continue
            line, cells = parser.parse_row(element)
            parser.row_dimensions.clear()
            if filled := {c["column"]: _plain(c["value"], book.epoch) for c in cells if c["value"] is not None}:
                values[line] = filled
    midnights_ahead = Counter[int]()
    for row in values.values():
        for column, value in row.items():
            if isinstance(value, datetime.datetime):
                midnights_ahead[column] += 1 if value.time() == datetime.time() else -1
    texts = {
        line: {
            column: text for column, value in row.items() if (text := _text_excel(value, midnights_ahead[column] > 0))
        }
        for line, row in sorted(values.items())
    }
    return Sheet({line: row for line, row in texts.items() if row}, merges)


def read_sheets(data: bytes, name: str) -> dict[str, Sheet]:
    """Of the sheets that are not hidden. Formulas give their stored results."""
    require_extra("xlsx", "Reading an Excel file", "openpyxl")
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_MB * MEGABYTE:
                raise ValueError(f"it unpacks to more than {_MAX_UNPACKED_MB} MB")
            warnings.simplefilter("ignore")  # of styles that it does not know
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {
                sheet.title: _sheet_excel(book, sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"
            }
    except Exception as error:
        raise InputError(
            f"{name} is a zip file, but no .xlsx that can be read ({error}). Unpack it, or save it as CSV."
        ) from error


# PART: Dates for rows that have only a time: from a heading above each day, or for the first day from a title.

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


# PART: Less usual ways to lay out times, rewritten as the usual one: a row for each period, with its time in one cell.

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


# PART: The table on a sheet as plain rows: merged cells are spelled out, and what stands beside or under it is left
# out.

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


# PART: A price file as titles, a header and rows, whatever its delimiter and whatever surrounds the data.

MAX_FILE_MB = 100
_NO_ROWS = "found no row with a time and a price, such as 06:00,0.08."
_TELLTALES = {"cp932": "円/", "gbk": "元/", "cp949": "원/", "cp1251": "Вт"}
"""By code page, a part of a price's unit that shows a file to be in it."""


@dataclass(frozen=True)
class PriceTable:
    name: str
    delimiter: str
    titles: str
    header: list[str]
    """Blank names where the file has no header."""
    rows: list[Row]
    notes: tuple[str, ...] = ()
    """What was left out."""

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}{f', line {line}' if line else ''}: {message}")

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether most filled cells of a sample pass."""
        sample = [cells[column] for _, cells in self.rows[:: len(self.rows) // 300 + 1] if cells[column] not in MISSING]
        return 2 * sum(bool(test(cell)) for cell in sample) >= max(len(sample), 1)


def _rows(text: str, delimiter: str, name: str, limit: int | None = None) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    cleaned: dict[str, str] = {}
    try:
        return [
            (reader.line_num, [cleaned.get(cell) or cleaned.setdefault(cell, clean(cell)) for cell in cells])
            for cells in islice(reader, limit)
        ]
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: not a sound CSV file ({error}).") from error


def _is_data(cells: list[str]) -> bool:
    """A time with a number or a blank beside it, or two numbers, of which one may be a period's."""
    numbers = sum(bare_number(cell) is not None or period_number(cell) is not None for cell in cells)
    if not any(map(bare_number, cells)):  # a header of names such as P1 and P2
        numbers = 0
    timed = any(parse_moment(cell) for cell in cells)
    return (timed and (numbers > 0 or (cells[-1] in MISSING and not re.match("[a-z#]", cells[0])))) or numbers >= 2


def _score(rows: list[Row]) -> int:
    return sum(_is_data(cells) * (1 + any(parse_moment(cell) for cell in cells)) for _, cells in rows)


def _is_remark(cells: list[str], header: list[str], period_column: int | None) -> bool:
    """A blank, a comment, a repeated header or a summary such as "Average"."""
    first = next((cell for cell in cells if cell), "#")
    if first.startswith("#") or cells == header[: len(cells)]:
        return True
    if first[0].isdigit() or any(parse_moment(cell) or is_date(cell) for cell in cells if cell[:1].isalnum()):
        return False
    return period_column is None or period_column >= len(cells) or period_number(cells[period_column]) is None


def _period_column(cells: list[str]) -> int | None:
    """In a first row that has no time: where its period's number may be."""
    if any(parse_moment(cell) or is_date(cell) for cell in cells):
        return None
    return next((column for column, cell in enumerate(cells) if period_number(cell) is not None), None)


def _sheet(data: bytes, name: str, wanted: str | None) -> tuple[str, SheetTable]:
    tables = {title: find_table(sheet) for title, sheet in read_sheets(data, name).items()}
    found = {title: table for title, table in tables.items() if table is not None}
    filled = [title for title, table in found.items() if len(table.rows) > table.first + 1] or list(found)
    if not filled:
        raise InputError(f"{name}: {_NO_ROWS} Times need a time's format, and formulas their stored results.")
    chosen = filled if wanted is None else [title for title in found if clean(title) == clean(wanted)]
    if len(chosen) != 1:
        raise InputError(f"{name}: choose one of its sheets with --sheet: {', '.join(filled)}.")
    return f"{name}, sheet {chosen[0]}", found[chosen[0]]


def _first_data_row(name: str, rows: list[Row]) -> int:
    first = next((index for index, (_, cells) in enumerate(rows[:200]) if _is_data(cells)), None)
    if first is None:
        raise InputError(f"{name}: {_NO_ROWS}")
    # Rows that begin with a digit are data, even if they are faulty.
    while (
        first > 0
        and len(cells := rows[first - 1][1]) == len(rows[first][1])
        and re.match(r"\d+[-:./]\d", cells[0])
        and any(cells[1:])
    ):
        first -= 1
    return first


def _header(above: list[list[str]]) -> list[str]:
    headers = [cells for cells in above if sum(map(bool, cells)) >= 2 or (len(cells) >= 2 and not cells[0])]
    header = headers[-1] if headers else []
    if len(headers) > 1 and len(headers[-2]) == len(header) and all(re.search(r"wh|^$", cell) for cell in header):
        return [f"{top} {unit}".strip() for top, unit in zip(headers[-2], header, strict=True)]  # a row of units
    return header


def _has_date(cells: list[str]) -> bool:
    return any(is_date(cell) or ((moment := parse_moment(cell)) and moment.date) for cell in cells)


def _with_dates(table: PriceTable, dates: dict[int, str]) -> PriceTable:
    """With a column of `dates`, which are by line."""
    if not dates:
        return table
    notes = table.notes
    if undated := [line for line, _ in table.rows if line not in dates]:
        notes += (f"Lines {undated[0]} to {undated[-1]} were left out, as no heading or title gives their date.",)
    rows = [(line, [*cells, dates[line]]) for line, cells in table.rows if line in dates]
    return replace(table, header=[*table.header, "date"], rows=rows, notes=notes)


def _split_dates(rows: list[Row]) -> dict[int, str]:
    """By line, from three columns that hold the year, the month and the day."""
    for column in range(len(rows[0][1]) - 2):
        texts = ((line, "-".join(cells[column : column + 3])) for line, cells in rows)
        if dates := dict(takewhile(lambda pair: re.fullmatch(r"20\d\d-[01]?\d-[0-3]?\d", pair[1]), texts)):
            return dates if len(dates) == len(rows) else {}
    return {}


def _drop_side_notes(header: list[str], rows: list[Row], delimiter: str) -> tuple[str, ...]:
    """Empty the cells of unnamed columns with few values. A number after a comma may be decimals, and stays."""
    named = {column for column, name in enumerate(header) if name}
    filled = Counter(column for _, cells in rows for column, cell in enumerate(cells) if cell and column not in named)
    beside = [column for column, count in filled.items() if named and column > min(named) and 2 * count < len(rows)]
    dropped = False
    for _, cells in rows:
        for column in (column for column in beside if column < len(cells) and cells[column]):
            may_be_decimals = delimiter == "," and column - 1 in named and bare_number(cells[column])
            if not may_be_decimals and _is_data(cells):  # a day's heading may stand in any column
                cells[column], dropped = "", True
    return ("Cells beside the table were ignored.",) if dropped else ()


def _table(name: str, delimiter: str, rows: list[Row], first: int, notes: tuple[str, ...] = ()) -> PriceTable:
    above = [cells for _, cells in rows[:first] if any(cells)]
    header, undated = _header(above), not _has_date(rows[first][1])
    headings = {
        line: date for line, cells in rows[first:] if undated and not _is_data(cells) and (date := heading_date(cells))
    }
    period_column = _period_column(rows[first][1])
    data = [row for row in rows[first:] if row[0] not in headings and not _is_remark(row[1], header, period_column)]
    if not data:
        raise InputError(f"{name}: {_NO_ROWS}")
    width = len(header) or len(rows[first][1])
    table = PriceTable(name, delimiter, " ".join(map(" ".join, above)), header or [""] * width, data, notes)
    for line, cells in data:
        if any(cells[width:]):
            cure = "With decimal commas, separate columns by semicolons." if delimiter == "," else "Name each column."
            raise table.error(f"more values than columns. {cure}", line)
        cells[:] = cells[:width] + [""] * (width - len(cells))
    join_hours_and_minutes(table.header, data)
    if not undated:
        return table
    return _with_dates(table, _split_dates(data) or dates_by_line(rows[:first], headings, [line for line, _ in data]))


def _text(content: bytes, name: str) -> str:
    """Another code page changes no time and no number, but it would hide the currency."""
    pages = (page for page, telltale in _TELLTALES.items() if telltale.encode(page) in content[:5000])
    return decode(content, name, encoding=next(pages, "cp1252"), errors="replace")


def _csv_table(name: str, text: str) -> PriceTable:
    delimiter = max(";\t,|", key=lambda candidate: _score(_rows(text[:100_000], candidate, name, 200)))
    rows = _rows(text, delimiter, name)
    if upright := turned_upright(rows):
        return _table(f"{name} (its columns read as lines)", delimiter, *upright)
    for column, times in dotted_times(cell for _, cells in rows for cell in enumerate(cells)).items():
        for _, cells in rows:
            if column < len(cells):
                cells[column] = times.get(cells[column], cells[column])
    first = _first_data_row(name, rows)
    header = _header([cells for _, cells in rows[:first]])
    return _table(name, delimiter, rows, first, _drop_side_notes(header, rows[first:], delimiter))


def read_table(path: Path, sheet: str | None = None) -> PriceTable:
    name, content = str(path), read_bytes(path, MAX_FILE_MB)
    if content.startswith(b"PK\x03\x04"):
        name, found = _sheet(content, name, sheet)
        return _table(name, ",", found.rows, found.first, found.notes)
    if sheet is not None:
        raise InputError(f"{name} is no .xlsx file, so it has no --sheet.")
    return _csv_table(name, _text(content, name))
