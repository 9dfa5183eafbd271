"""The one place where users' bytes become text."""

import codecs
from typing import Any

from ebus_gym.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {b"PK\x03\x04": "a zip or Excel file", b"\xd0\xcf\x11\xe0": "an Excel file", b"\x1f\x8b": "a gzip file"}


def _as_cp1252(error: Any) -> tuple[str, int]:
    """Only the bytes that are not UTF-8, so that one stray byte does not garble all other names."""
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("ebus-gym-cp1252", _as_cp1252)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _is_utf8(data: bytes) -> bool:
    return not data.isascii() and data.decode("utf-8", "ignore").encode() == data


def decode(
    data: bytes, name: str, notes: list[str] | None = None, *, encoding: str | None = None, errors: str = "strict"
) -> str:
    """Text with plain line ends. `encoding` is for a file that is not Unicode, and `errors` is as for `bytes.decode`.

    Given `notes`, what cannot be read is taken as Windows-1252, and noted. That is for files whose names do not matter.
    """
    own = _encoding(data)
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {kind}, not text. Unpack it, or save it as text.")
    try:
        text = data.decode(encoding if encoding and own == "utf-8" and not _is_utf8(data) else own, errors)
    except UnicodeDecodeError as error:
        if notes is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{name}, line {line}: this is not UTF-8. Save the file as UTF-8.") from error
        notes.append(f"{name} is not UTF-8, and was read as Windows-1252 (Latin-1). Check names with accents.")
        text = data.decode("utf-8", errors="ebus-gym-cp1252")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a\x00")
