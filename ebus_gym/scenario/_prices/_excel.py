"""An .xlsx workbook's sheets as rows of text. Needs the `xlsx` extra."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from ebus_gym._errors import InputError, require_extra
from ebus_gym._files import MEGABYTE

_MAX_UNPACKED_MB = 1000
_SECOND = datetime.timedelta(seconds=1)


def _clock(time: datetime.timedelta) -> str:
    minutes = round(time / (60 * _SECOND))  # Excel's times are fractions of a day, and not exact
    return f"{minutes // 60:02d}:{minutes % 60:02d}"


def _text(value: Any, is_date_column: bool) -> str:
    if isinstance(value, datetime.datetime) and value.year <= 1900:  # a time of 24:00 or more
        value -= datetime.datetime(1899, 12, 31)
    elif isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return _clock(value)
    if isinstance(value, datetime.datetime):
        return f"{value:%Y-%m-%d}" if is_date_column else f"{value + 30 * _SECOND:%Y-%m-%d %H:%M}"
    return "" if value is None else str(value)


def _rows(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # exporters often state them wrongly
    rows = list(sheet.iter_rows(values_only=True))
    timed = {
        column
        for row in rows
        for column, value in enumerate(row)
        if isinstance(value, datetime.datetime) and value.time() != datetime.time()
    }
    texts = [[_text(value, column not in timed) for column, value in enumerate(row)] for row in rows]
    for cells in texts:
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
    return texts


def read_sheets(data: bytes, name: str) -> dict[str, list[list[str]]]:
    """Of the sheets that are not hidden. Formulas give their stored results."""
    require_extra("xlsx", "Reading an Excel file", "openpyxl")
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_MB * MEGABYTE:
                raise ValueError(f"it unpacks to more than {_MAX_UNPACKED_MB} MB")
            warnings.simplefilter("ignore")  # of styles that it does not know
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: _rows(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    except Exception as error:
        raise InputError(
            f"{name} is a zip file, but no .xlsx that can be read ({error}). Unpack it, or save it as CSV."
        ) from error
