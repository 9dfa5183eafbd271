"""The table in a price file, without whatever stands around it.

A CSV file or a sheet first becomes a grid of its filled cells. The grid's key is the column that tells the time, and
its body the lines that have a time there. Above the body stand the header and the titles. A heading is a line that
gives the date of the rows under it.
"""

import csv
import datetime
import io
import re
import zipfile
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby, islice, pairwise, product
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from pydantic import Field, PositiveFloat

from ebus_gym.errors import InputError, OptionSet, require_extra
from ebus_gym.files import MEGABYTE, read_bytes
from ebus_gym.imports.prices import cells
from ebus_gym.scenario import clock_text
from ebus_gym.text import decode

_MAX_FILE_MB = 100
_MAX_UNPACKED_MB = 1000
_MAX_SHEET_CELLS = 20_000_000
_CODE_PAGES = {"円/": "cp932", "元/": "gbk", "Вт": "cp1251", "лв/": "cp1251", "zł": "cp1250", "Kč": "cp1250"}
_Grid = dict[int, dict[int, str]]  # by line and then by column, both from 1
_Value = TypeVar("_Value")


class Options(OptionSet):
    """The user's word on what a file leaves open. `import_prices` explains each."""

    date: datetime.date | None = None
    year: Annotated[int, Field(gt=1970, lt=3000)] | bool = False
    zone: str | None = None
    column: str | int | None = None
    sheet: str | None = None
    unit: Literal["mwh", "kwh", "cents"] | None = None
    times: Literal["start", "end"] | None = None
    period_min: Literal[5, 10, 15, 20, 30, 60] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    timezone: ZoneInfo | None = None
    exchange_rate: PositiveFloat = 1
    fee_per_kwh: float = 0
    fill_gaps: bool = False
    overnight_price_per_kwh: float | None = None
    keep_overnight_price: bool = False


class Column(NamedTuple):
    number: int  # from 1
    name: str  # empty if the header gives none
    cells: dict[int, str]  # by line, for every row

    def label(self) -> str:
        return self.name.upper() or str(self.number)

    def values(self) -> list[str]:
        return sorted(set(self.cells.values()) - {""})

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether most of a sample of its filled cells pass. A result of 0 passes."""
        filled = [cell for cell in self.cells.values() if cell not in cells.MISSING]
        sample = filled[:: len(filled) // 300 + 1]
        return 2 * sum(test(cell) is not None for cell in sample) >= max(len(sample), 1)


@dataclass
class Table:
    name: str  # of the file, for messages
    options: Options
    commas_separate: bool  # so that a comma is unlikely to be the decimal mark
    titles: str
    columns: list[Column]
    notes: list[str]  # on what was left out or assumed. Each later step adds its own
    currency: str | None = None  # of the prices, once it is known and if they are not converted

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}{f', line {line}' if line else ''}: {message}")

    def all_names(self) -> str:
        return " ".join([self.titles, *(column.name for column in self.columns)])

    def keep(self, lines: list[int]) -> None:
        self.columns = [column._replace(cells={line: column.cells[line] for line in lines}) for column in self.columns]

    def read(self, texts: dict[int, str], parse: Callable[[str], _Value | None], kind: str) -> dict[int, _Value]:
        """By line, the value of each text. All must have one."""
        values = {line: value for line, text in texts.items() if (value := parse(text)) is not None}
        if faulty := min(texts.keys() - values.keys(), default=None):
            raise self.error(f"{texts[faulty]!r} is not {kind}.", faulty)
        return values


# From bytes to a grid


def _csv_grid(data: bytes, name: str) -> tuple[_Grid, str]:
    """Also gives the separator. A code page changes no time and no number, so it has only to fit the unit's sign."""
    code_page = next((page for sign, page in _CODE_PAGES.items() if sign.encode(page) in data[:5000]), "cp1252")
    text = decode(data, name, encoding=code_page, errors="replace")
    unquoted = re.sub(r'"[^"]*"|BZN\|', "", text[:20_000])
    separator = max(";\t|,", key=lambda sign: unquoted.count(sign) / (3 if sign == "," else 1))  # it has other uses
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return {reader.line_num: dict(enumerate(map(cells.clean, row), 1)) for row in reader}, separator  # noqa: B035
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: not a sound CSV file ({error}).") from error


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return clock_text(round(value / cells.MINUTE))
    if isinstance(value, datetime.date) and value.year <= 1904:  # a time from 24:00 on falls in Excel's first days
        return f"{24 + int(f'{value:%H}')}:{value:%M:%S}"
    return cells.StoredNumber(f"{value:.15g}") if type(value) in (int, float) else cells.clean(str(value))


def _sheet_grid(sheet: Any) -> _Grid:
    """Merged cells hold their value in each filled line and column. A title, merged from the left edge, stays one."""
    grid: _Grid = {}
    for line, row in enumerate(sheet.to_python(), sheet.start[0] + 1):
        if filled := {column: _cell_text(x) for column, x in enumerate(row, sheet.start[1] + 1) if x != ""}:
            grid[line] = filled
    used = set[int]().union(*grid.values())
    for (top, left), (bottom, right) in sheet.merged_cell_ranges:  # these count from 0
        if text := grid.get(top + 1, {}).get(left + 1):
            columns = [left + 1] if left == sheet.start[1] else used.intersection(range(left + 1, right + 2))
            for line, column in product(grid.keys() & range(top + 1, bottom + 2), columns):
                grid[line][column] = text
    return grid


def _bounded(data: bytes) -> io.BytesIO:
    """A workbook without cells past column ZZ, as calamine takes memory for all the area that a sheet's cells span."""
    with zipfile.ZipFile(io.BytesIO(data)) as whole, zipfile.ZipFile(copy := io.BytesIO(), "w") as bounded:
        if sum(member.file_size for member in whole.infolist()) > _MAX_UNPACKED_MB * MEGABYTE:
            raise ValueError(f"it unpacks to more than {_MAX_UNPACKED_MB} MB")
        for name in whole.namelist():
            bounded.writestr(name, xml := re.sub(rb'<c r="[A-Z]{3}\d+"[^<>/]*>.{0,999}?</c>', b"", whole.read(name)))
            letters, lines = zip((b"A", b"1"), *re.findall(rb'<c r="([A-Z]+)(\d+)"[^<>/]*>', xml), strict=True)
            width = max(sum((x - ord("@")) * 26**place for place, x in enumerate(word[::-1])) for word in set(letters))
            if width * max(map(int, lines)) > _MAX_SHEET_CELLS:
                raise ValueError(f"a sheet spans over {_MAX_SHEET_CELLS:,} cells: delete those that lie far out")
    return io.BytesIO(copy.getvalue())


def _sheet_grids(data: bytes, name: str) -> dict[str, _Grid]:
    """By title, the sheets that are not hidden. Formulas give their stored results."""
    require_extra("xlsx", "Reading an Excel file", "python_calamine")
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(_bounded(data))
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        sheets = (book.get_sheet_by_name(title, load_merged_cells=True) for title in shown)
        return {sheet.name: _sheet_grid(sheet) for sheet in sheets if sheet.start}
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{name} is a zip file, but no .xlsx that can be read ({error}). Save it as CSV.") from error


# From a grid to a table


def _upright(grid: _Grid) -> _Grid:
    """The grid, turned below its titles if a day's periods run across its columns and its rows are not days."""
    for top, row in islice(grid.items(), 20):
        counts = set(map(cells.period_number, row.values())).issuperset(range(1, 23))
        rows_are_days = cells.days_named(grid.get(top + 1, {}).get(1, ""))
        if (counts or sum(map(cells.tells_time, row.values())) > 22) and not rows_are_days:
            turned = defaultdict(dict, {line: grid[line] for line in grid if line < top})
            for line in sorted(grid.keys() - turned.keys()):
                for column, text in grid[line].items():
                    turned[top + column - 1][line - top + 1] = text
            return dict(sorted(turned.items()))
    return grid


def _mend_dotted_times(grid: _Grid, column: int) -> None:
    """Write 06.30, or a spreadsheet's 6.3, as 06:30. Prices look the same, so the column must tick like a clock."""
    found = {line: re.fullmatch(r"(\d\d?)(?:\.([0-5]\d?))?", row.get(column, "")) for line, row in grid.items()}
    minutes = {line: 60 * int(time[1]) + int((time[2] or "").ljust(2, "0")) for line, time in found.items() if time}
    steps = Counter(abs(later - minute) for minute, later in pairwise(minutes.values()) if later != minute)
    ticks = any(steps[step] > 0.9 * steps.total() for step in (5, 10, 15, 30))
    if ticks and len({minute // 60 for minute in minutes.values()}) > 3:
        for line, minute in minutes.items():
            grid[line][column] = clock_text(minute)


def _key(grid: _Grid) -> int:
    """The first column that tells the time in many rows, or else that counts periods."""
    sample, clocks, counts = list(islice(grid.values(), 500)), Counter({1: 0}), Counter({1: 0})
    for column in set[int]().union(*sample):
        _mend_dotted_times(grid, column)
        texts = [row[column] for row in sample if column in row]
        clocks[column] = sum(map(cells.tells_time, texts))
        numbers = [number for number in map(cells.period_number, texts) if number is not None]
        counts[column] = len(numbers) if {1, 2, 3} <= set(numbers) or any(map(cells.names_periods, texts[:20])) else 0
    scores = counts if max(counts.values()) > 2 * max(clocks.values()) else clocks
    return min(column for column in scores if 2 * scores[column] >= max(scores.values()))


def _runs(grid: _Grid, key: int) -> list[list[int]]:
    """The stretches of lines with a time or period, even a mistyped or forgotten one, that have some number too."""
    keys = {line: row.get(key, "") for line, row in grid.items()}
    priced = {line for line, row in grid.items() if any(cells.bare_number(row[x]) for x in row if x != key)}
    numbered = {line for line in grid if cells.period_number(keys[line]) is not None}
    sound = max({line for line in grid if cells.tells_time(keys[line])}, numbered, key=len)
    mistyped = {line for line in priced if re.match(r"\d|\S+:\d\d$", keys[line])}
    forgotten = {line for line in priced if not keys[line] and {line - 1, line + 1} <= sound}
    runs = (list(run) for is_timed, run in groupby(grid, (sound | mistyped | forgotten).__contains__) if is_timed)
    return [run for run in runs if priced.intersection(run, sound)]


def _body(grid: _Grid, key: int) -> list[int]:
    """The lines of all runs, but for a short list that adds no time and begins no new day, such as of peak hours."""
    runs = [{line: grid[line].get(key, "") for line in run} for run in _runs(grid, key)]
    longest, body = list(max(runs, key=len, default={}).values()), list[int]()
    known = {(date, time.clock) for time in map(cells.parse_moment, longest) if time for date in (time.date, "")}
    for run in runs:
        times = filter(None, map(cells.parse_moment, filter(cells.tells_time, run.values())))
        numbers = {text for text in run.values() if cells.period_number(text) is not None}
        adds_time = {(time.date, time.clock) for time in times} - known if known else numbers - set(longest)
        if adds_time or 2 * len(run) >= len(longest) or list(run.values())[:2] == longest[:2]:
            body += run
    return body


def _header(above: _Grid, key: int) -> _Grid:
    """The last line that names columns, and those just above it that go with it, such as "Price" over two zones."""
    header: _Grid = {}
    for line, row in reversed(above.items()):
        names_columns = len(row) > 1 or (min(row) > key and not cells.parse_moment(row[min(row)]))
        names_of_key = {other[key] for other in (row, *header.values()) if key in other}
        is_title = not names_columns or len(names_of_key) > 1 or any(map(cells.days_named, row.values()))
        if header and (is_title or line + 1 not in header):
            break
        header = {line: row} | header if names_columns else header
    return header


def _columns(grid: _Grid, body: list[int], header: _Grid, key: int) -> list[Column]:
    """Those that are filled as the table is, and the named ones that adjoin them. Numbers past the header are sums."""
    filled, named = Counter(number for line in body for number in grid[line]), set[int]().union(*header.values())
    last_named, columns = max(named & filled.keys(), default=0), dict[int, Column]()
    for number in sorted(named | filled.keys()):
        first = grid[body[0]].get(number, "")
        is_full = 2 * filled[number] > len(body) and not (key < last_named < number and cells.bare_number(first or "0"))
        if is_full or (number in named and number - 1 in columns) or re.fullmatch(cells.DATE, first):
            name = " ".join(dict.fromkeys(row[number] for row in header.values() if number in row))
            columns[number] = Column(number, name, {line: grid[line].get(number, "") for line in body})
    return list(columns.values())


def _add_dates(table: Table, grid: _Grid, body: list[int]) -> None:
    """Add a column of dates, if the rows have a year, a month and a day, or else headings. A title is not enough."""
    others = {line: " ".join(grid[line].values()) for line in grid.keys() - body if line < body[-1]}
    headings = {line: days[0] for line, text in others.items() if (days := cells.days_named(text))}
    dates, date = {}, ""
    if any(line > body[0] or others[line] == day for line, day in headings.items()):
        dates = {line: date for line in grid if (date := headings.get(line, date))}
    for parts in zip(table.columns, table.columns[1:], table.columns[2:], strict=False):
        if re.fullmatch(r"20\d\d-[01]?\d-[0-3]?\d", "-".join(part.cells[body[0]] for part in parts)):
            dates = {line: "-".join(part.cells[line] for part in parts) for line in body}
    if dates:
        if undated := [line for line in body if line not in dates]:
            table.notes.append(f"Lines {undated[0]} to {undated[-1]} were left out, as nothing gives their date.")
        table.columns.append(Column(table.columns[-1].number + 1, "date", dates))
        table.keep([line for line in body if line in dates])


def _find_table(grid: _Grid, name: str, options: Options, commas_separate: bool) -> Table | None:
    grid = _upright({line: {x: row[x] for x in row if row[x]} for line, row in grid.items() if any(row.values())})
    if not (body := _body(grid, key := _key(grid))):
        return None
    header = _header({line: row for line, row in grid.items() if line < body[0]}, key)
    titles = " ".join(text for line in grid if line < body[0] and line not in header for text in grid[line].values())
    table = Table(name, options, commas_separate, titles, _columns(grid, body, header, key), [])
    numbers = {column.number for column in table.columns}
    beside = [(line, number) for line in body for number in grid[line] if number not in numbers]
    for line, number in beside:
        if commas_separate and number - 1 in numbers and grid[line][number].isdigit():
            raise table.error("more values than columns. With decimal commas, separate columns by semicolons.", line)
    if beside or max(grid) > body[-1]:
        table.notes.append(f"The table is in rows {body[0]} to {body[-1]}. Cells beside or under it were ignored.")
    if not any(re.match(cells.DATE, column.cells[body[0]]) for column in table.columns):
        _add_dates(table, grid, body)
    return table


def read_table(path: Path, options: Options) -> Table:
    data = read_bytes(path, _MAX_FILE_MB)
    if data.startswith(b"PK\x03\x04"):
        grids = _sheet_grids(data, str(path))
        found = {title: _find_table(grids[title], f"{path}, sheet {title}", options, False) for title in grids}
    elif options.sheet is None:
        grid, separator = _csv_grid(data, str(path))
        found = {"": _find_table(grid, str(path), options, separator == ",")}
    else:
        raise InputError(f"{path} is no .xlsx file, so it has no --sheet.")
    if not (tables := {title: table for title, table in found.items() if table}):
        raise InputError(f"{path}: found no row with a time and a price, such as 06:00,0.08.")
    chosen = [title for title in tables if options.sheet is None or cells.clean(title) == cells.clean(options.sheet)]
    chosen = [title for title in chosen if len(tables[title].columns[0].cells) > 1] or chosen  # a cover has one line
    if len(chosen) != 1:
        raise InputError(f"{path}: choose one of its sheets with --sheet: {', '.join(tables)}.")
    return tables[chosen[0]]
