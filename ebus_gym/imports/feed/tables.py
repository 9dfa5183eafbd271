"""A feed's files as tables of text, and the values in their cells.

A feed is a zip or a folder of CSV files. Every value is read as text, so that an id such as `NA` is kept, and is
converted by the code that uses it. A row that cannot be read is not refused at once. It gets a *fault*, a message
with its file and line, which stops an import only if the row belongs to one of the routes that are taken.
"""

import csv
import datetime
import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from ebus_gym.errors import InputError
from ebus_gym.files import MEGABYTE, read_bytes
from ebus_gym.text import decode

Table = Any
"""A pandas `DataFrame`. Besides its file's columns it has each row's `line` in the file, and its `fault` or a blank."""

_MAX_UNPACKED_MB = 2000
_MAX_FILES = 10_000
_MAX_TITLE_LINES = 20
_MAX_SPARE_CELLS = 32
"""In a row, beyond the header's. A row with fewer is only a fault, but one with more makes its file unreadable."""
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_COLUMNS = {  # required, then optional
    "stops.txt": ("stop_id", "stop_name stop_lat stop_lon parent_station location_type stop_timezone"),
    "routes.txt": ("route_id", "route_short_name route_type agency_id"),
    "trips.txt": ("route_id service_id trip_id", "shape_id block_id"),
    "stop_times.txt": (
        "trip_id stop_id stop_sequence",
        "arrival_time departure_time shape_dist_traveled pickup_type drop_off_type timepoint "
        "start_pickup_drop_off_window start_pickup_dropoff_window",
    ),
    "calendar.txt": (f"service_id {_WEEKDAYS} start_date end_date", ""),
    "calendar_dates.txt": ("service_id date exception_type", ""),
    "frequencies.txt": ("trip_id start_time end_time headway_secs", ""),
    "shapes.txt": ("shape_id shape_pt_lat shape_pt_lon shape_pt_sequence", ""),
    "transfers.txt": ("", "from_trip_id to_trip_id transfer_type"),
    "agency.txt": ("", "agency_name agency_id agency_timezone"),
}
_NEEDED = ("stops.txt", "routes.txt", "trips.txt", "stop_times.txt")
_CODE_PAGES = "Common ones are cp1252 (Western Europe), cp1250 (Central Europe), cp1251 (Cyrillic) and cp932 (Japan)."
_UNREADABLE = "\ufffd"
_BLANKS = ("", "na", "nan", "n/a", "null")

# Files


class Tables:
    """A feed's files, each read when it is first asked for. A file that the feed lacks is an empty table."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        try:
            b"text".decode(encoding or "utf-8", "replace")
        except (LookupError, ValueError) as error:
            raise InputError(f"--encoding: {encoding!r} is no encoding of text. {_CODE_PAGES}") from error
        self.path, self._encoding = path, encoding
        self._tables: dict[str, Table] = {}
        sizes = self._list_files()
        self._members: dict[str, str] = {}
        for member in sizes:
            name = PurePosixPath(member.replace("\\", "/")).name.lower()
            if name in _COLUMNS and self._members.setdefault(name, member) != member:
                raise InputError(f"{path} holds several feeds: {self._members[name]} and {member}. Give it one.")
        for name in _NEEDED:
            if name not in self._members:
                raise InputError(f"{path} is not a GTFS feed: it has no {name}.")
        if sum(sizes[member] for member in self._members.values()) > _MAX_UNPACKED_MB * MEGABYTE:
            raise InputError(f"{path} unpacks to more than the limit of {_MAX_UNPACKED_MB} MB.")

    def get(self, name: str) -> Table:
        if name not in self._tables:
            data = self._bytes(name)
            text = decode(data, name, encoding=self._encoding, errors="replace")
            self._tables[name] = self._parse(name, text)
            if text.count(_UNREADABLE) > data.count(_UNREADABLE.encode()):
                self._refuse_unreadable(name, self._tables[name])
        return self._tables[name]

    def refuse(self, faults: Iterable[str]) -> None:
        """Raise the first of these faults that is not blank."""
        for fault in filter(None, faults):
            raise InputError(f"{self.path}: {fault}.")

    def _list_files(self) -> dict[str, int]:
        """The size in bytes of every file in the zip or folder, by its path there."""
        sizes = {}
        try:
            if not self.path.is_dir():
                with zipfile.ZipFile(self.path) as archive:
                    return {info.filename: info.file_size for info in archive.infolist()}
            for count, file in enumerate(self.path.rglob("*")):
                if count > _MAX_FILES:
                    raise InputError(f"{self.path} holds more than the limit of {_MAX_FILES} files.")
                if file.is_file():
                    sizes[file.relative_to(self.path).as_posix()] = file.stat().st_size
        except zipfile.BadZipFile as error:
            raise InputError(f"{self.path} is neither a whole zip file nor a folder.") from error
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from error
        return sizes

    def _bytes(self, name: str) -> bytes:
        if name not in self._members:
            return b""
        if self.path.is_dir():
            return read_bytes(self.path / self._members[name], _MAX_UNPACKED_MB)
        try:
            with zipfile.ZipFile(self.path) as archive, archive.open(self._members[name]) as file:
                return file.read(archive.getinfo(self._members[name]).file_size)
        except (zipfile.BadZipFile, zlib.error, RuntimeError, OSError, EOFError) as error:
            raise InputError(f"{self.path}: cannot unpack {name}: {error}") from error

    def _parse(self, name: str, text: str) -> Table:
        """The columns that an import uses, without empty rows and repeats of the header."""
        required, optional = (columns.split() for columns in _COLUMNS[name])
        columns = required + optional
        if not text.strip():
            return pd.DataFrame(columns=[*columns, "line", "fault"], dtype=str)
        try:
            header, cells = _read_cells(text, columns)
        except (ValueError, csv.Error) as error:
            raise InputError(f"{self.path}: {name} is not a sound CSV file: {str(error).strip()}") from error
        for column in required:
            if column not in header:
                raise InputError(f"{self.path}: {name} has no column {column}.")
        table = pd.DataFrame(
            {column: cells[header.index(column)].str.strip() if column in header else "" for column in columns},
            cells.index,
        )
        kept = (table != "").any(axis=1) & (table[columns[0]] != columns[0])
        table = table.assign(line=cells.index, fault="")
        overlong = (cells.iloc[:, len(header) :].apply(lambda spare: spare.str.strip()) != "").any(axis=1)
        table.loc[overlong, "fault"] = [f"{name}, line {n}: more values than columns" for n in cells.index[overlong]]
        return table[kept]

    def _refuse_unreadable(self, name: str, table: Table) -> None:
        """Code pages cannot be told apart, so the user must name one. Bytes in a column that is not used do no harm."""
        cells = table.drop(columns=["line", "fault"])
        lines = table["line"][cells.apply(lambda column: column.str.contains(_UNREADABLE)).any(axis=1)]
        if len(lines):
            raise InputError(
                f"{self.path}: {name}, line {lines.iloc[0]}: this is not {self._encoding or 'UTF-8'}. "
                f"Name the feed's code page with --encoding. {_CODE_PAGES}"
            )


def _column_name(cell: str) -> str:
    return cell.strip().lower().replace(" ", "_")


def _read_cells(text: str, columns: list[str]) -> tuple[list[str], Table]:
    """The header's names, and the cells below it by line number, with spare columns that show overlong rows.

    The header is the line that names most of the `columns`, as a spreadsheet may have a title above it.
    """
    lines = text[:20_000].split("\n")[:_MAX_TITLE_LINES]
    header = max(lines, key=lambda line: sum(column in _column_name(line) for column in columns))
    delimiter = csv.Sniffer().sniff(f"{header}|", ",;\t|").delimiter  # the bar serves a header of one column
    data, mark, skipped = text.encode(), delimiter.encode(), lines.index(header)
    width, widest = header.count(delimiter) + 1, max(row.count(mark) for row in io.BytesIO(data)) + 1
    cells = pd.read_csv(
        io.BytesIO(data),
        sep=delimiter,
        names=range(min(widest + 1, width + _MAX_SPARE_CELLS)),
        skiprows=skipped,
        dtype=str,
        na_filter=False,
        skipinitialspace=True,
        skip_blank_lines=False,
    )
    cells.index += skipped + 1
    return [_column_name(cell) for cell in cells.iloc[0, :width]], cells.iloc[1:]


def convert(name: str, table: Table, column: str, parse: Any, expected: str, otherwise: Any = math.nan) -> Any:
    """A column of the file `name`, through `parse`.

    A cell that is not as `expected` gives `otherwise`, and its row gets a fault in `table`.
    """
    codes, texts = pd.factorize(table[column])
    values, failed = [], []
    for code, text in enumerate(texts):
        try:
            values.append(parse(text))
        except (ValueError, KeyError):
            values.append(otherwise)
            failed.append(code)
    if failed:
        bad = np.isin(codes, failed) & (table["fault"] == "").to_numpy()
        rows = zip(table["line"][bad], table[column][bad], strict=True)
        table.loc[bad, "fault"] = [f"{name}, line {n}: {column} is {text!r}, not {expected}" for n, text in rows]
    return pd.Series(values, dtype=None if values else float).to_numpy()[codes]


def is_given(table: Table, column: str) -> Any:
    """By row: whether the cell is not blank."""
    return ~convert("", table, column, is_blank, "").astype(bool)


def faults_by(table: Table, key: str) -> dict[str, str]:
    """The first fault among the rows with each value of `key`."""
    bad = table[table["fault"] != ""].drop_duplicates(key)
    return dict(zip(bad[key], bad["fault"], strict=True))


# Values. Each function raises ValueError for a cell that it cannot read.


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
    """A time such as 7:05 or 25:10:30, after midnight. NaN for a blank."""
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
