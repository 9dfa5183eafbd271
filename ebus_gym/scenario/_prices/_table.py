"""A price file as titles, a header and rows, whatever its delimiter and whatever surrounds the data."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from ebus_gym._errors import InputError
from ebus_gym._files import read_bytes
from ebus_gym.scenario._prices._cells import MISSING, bare_number, clean, is_date, parse_moment
from ebus_gym.scenario._prices._excel import read_sheets
from ebus_gym.scenario._text import decode

MAX_FILE_MB = 100
Row = tuple[int, list[str]]
"""Its line in the file, and its cleaned cells."""


@dataclass(frozen=True)
class PriceTable:
    name: str
    delimiter: str
    titles: str
    header: list[str]
    """Blank names where the file has no header."""
    rows: list[Row]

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
    """A time with a number or a blank beside it, or two numbers, of which one may be an hour."""
    numbers = sum(bare_number(cell) is not None for cell in cells)
    timed = any(parse_moment(cell) for cell in cells)
    return (timed and (numbers > 0 or (cells[-1] in MISSING and not re.match("[a-z#]", cells[0])))) or numbers >= 2


def _score(rows: list[Row]) -> int:
    return sum(_is_data(cells) * (1 + any(parse_moment(cell) for cell in cells)) for _, cells in rows)


def _is_remark(cells: list[str], header: list[str]) -> bool:
    """A blank, a comment, a repeated header or a summary such as "Average"."""
    first = next((cell for cell in cells if cell), "#")
    if first.startswith("#") or cells == header[: len(cells)]:
        return True
    return not first[0].isdigit() and not any(
        parse_moment(cell) or is_date(cell) for cell in cells if cell[:1].isalnum()
    )


def _sheet(data: bytes, name: str, wanted: str | None) -> tuple[str, list[Row]]:
    sheets = {
        title: [(line, list(map(clean, cells))) for line, cells in enumerate(rows, 1)]
        for title, rows in read_sheets(data, name).items()
    }
    filled = [title for title, rows in sheets.items() if _score(rows[:200]) > 2] or list(sheets)[:1]
    chosen = filled if wanted is None else [title for title in sheets if clean(title) == clean(wanted)]
    if len(chosen) != 1:
        raise InputError(f"{name}: choose one of its sheets with --sheet: {', '.join(filled)}.")
    return f"{name}, sheet {chosen[0]}", sheets[chosen[0]]


def _dated_sections(rows: list[Row], data: list[Row]) -> dict[int, str]:
    """By line, the date above it: some exports give each day a heading, and its rows only a time."""
    if any(is_date(cell) or ((moment := parse_moment(cell)) and moment.date) for cell in data[0][1]):
        return {}
    dates, date = {}, ""
    for line, cells in rows:
        filled = [cell for cell in cells if cell]
        if len(filled) == 1 and is_date(filled[0]):
            date = filled[0]
        elif date:
            dates[line] = date
    return dates if data[0][0] in dates else {}


def read_table(path: Path, sheet: str | None = None) -> PriceTable:
    name, content = str(path), read_bytes(path, MAX_FILE_MB)
    if content.startswith(b"PK\x03\x04"):
        (name, rows), delimiter = _sheet(content, name, sheet), ","
    elif sheet is not None:
        raise InputError(f"{name} is no .xlsx file, so it has no --sheet.")
    else:
        text = decode(content, name, [])  # another code page changes no time and no number
        delimiter = max(";\t,|", key=lambda candidate: _score(_rows(text[:100_000], candidate, name, 200)))
        rows = _rows(text, delimiter, name)
    return _table(name, delimiter, rows)


def _table(name: str, delimiter: str, rows: list[Row]) -> PriceTable:
    first = next((index for index, (_, cells) in enumerate(rows[:200]) if _is_data(cells)), None)
    if first is None:
        raise InputError(f"{name}: found no row with a time and a price, such as 06:00,0.08.")
    # Rows that begin with a digit are data, even if they are faulty.
    while (
        first > 0 and len(rows[first - 1][1]) == len(rows[first][1]) and re.match(r"\d+[-:./]\d", rows[first - 1][1][0])
    ):
        first -= 1
    above = [cells for _, cells in rows[:first] if any(cells)]
    headers = [cells for cells in above if sum(map(bool, cells)) >= 2 or (len(cells) >= 2 and not cells[0])]
    header = headers[-1] if headers else []
    if len(headers) > 1 and len(headers[-2]) == len(header) and all(re.search(r"wh|^$", cell) for cell in header):
        header = [f"{top} {unit}".strip() for top, unit in zip(headers[-2], header, strict=True)]  # a row of units
    data = [(line, cells) for line, cells in rows[first:] if not _is_remark(cells, header)]
    width = len(header) or len(rows[first][1])
    table = PriceTable(name, delimiter, " ".join(map(" ".join, above)), header or [""] * width, data)
    for line, cells in data:
        if any(cells[width:]):
            raise table.error("more values than columns. With decimal commas, separate columns by semicolons.", line)
        cells += [""] * (width - len(cells))
    if data and (dates := _dated_sections(rows, data)):
        dated = [(line, [*cells, dates[line]]) for line, cells in data if line in dates]
        return replace(table, header=[*table.header, "date"], rows=dated)
    return table
