"""The filled cells of an .xlsx workbook's sheets, as text. Needs the `xlsx` extra."""

import datetime
import io
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from ebus_gym._errors import InputError, require_extra
from ebus_gym._files import MEGABYTE
from ebus_gym._readers.prices._cells import NumericCell, clean, clock_text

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


def _text(value: Any, in_column_of_dates: bool) -> str:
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


def _sheet(book: Any, sheet: Any) -> Sheet:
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
        line: {column: text for column, value in row.items() if (text := _text(value, midnights_ahead[column] > 0))}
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
            return {sheet.title: _sheet(book, sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    except Exception as error:
        raise InputError(
            f"{name} is a zip file, but no .xlsx that can be read ({error}). Unpack it, or save it as CSV."
        ) from error
