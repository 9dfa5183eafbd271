"""A price file as titles, a header and rows, whatever its delimiter and whatever surrounds the data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path

from ebus_gym._errors import InputError
from ebus_gym._files import read_bytes
from ebus_gym._readers._text import decode
from ebus_gym._readers.prices._cells import MISSING, Row, bare_number, clean, is_date, parse_moment, period_number
from ebus_gym._readers.prices._excel import read_sheets
from ebus_gym._readers.prices._headings import dates_by_line, heading_date
from ebus_gym._readers.prices._layouts import dotted_times, join_hours_and_minutes, turned_upright
from ebus_gym._readers.prices._sheet import SheetTable, find_table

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
    notes: list[str] = []
    text = decode(content, name, notes)
    for code_page, telltale in _TELLTALES.items():
        if notes and telltale.encode(code_page) in content[:5000]:
            with suppress(UnicodeDecodeError):
                return decode(content.decode(code_page).encode(), name)
    return text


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
