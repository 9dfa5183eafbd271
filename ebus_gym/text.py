"""The one place where users' bytes become text."""

import codecs
import re

import webencodings

from ebus_gym.errors import InputError


def decode(data: bytes, name: str, *, encoding: str | None = None, errors: str = "strict") -> str:
    """The text of the file `name`, with plain line ends.

    A file is UTF-8, or UTF-16 with a byte order mark. `encoding` is the code page of one that is neither, so the UTF-8
    files of a feed with a code page stay intact. `errors` is as for `bytes.decode`.
    """
    if encoding is None or (not data.isascii() and data.decode("utf-8", "ignore").encode() == data):
        encoding = "utf-8"
    try:
        text: str = webencodings.decode(data, webencodings.Encoding(encoding, codecs.lookup(encoding)), errors)[0]
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line}: this is not {encoding.upper()}. Save the file as UTF-8.") from error
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")  # left by joining files, and by old programs
    if "\x00" in text[:200]:
        raise InputError(
            f"{name} is not text: it may be packed, an Excel file, or UTF-16 without a byte order mark. "
            "Unpack it, or save it as UTF-8 text."
        )
    return re.sub(r"\r\r\n|\r\n?", "\n", text)
