"""Reading and writing files, and keeping users' names safe to show.

A write is atomic: a crash leaves the old content or the new, never a part. A folder of results holds a *marker*, a JSON
file that names the folder's format and version and the settings of its work, so that the work can be resumed.
"""

import csv
import hashlib
import io
import json
import os
import re
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from ebus_gym.errors import InputError

MEGABYTE = 1_000_000
_BLOCK_BYTES = 65_536
_RESERVED_ON_WINDOWS = r"con|prn|aux|nul|(com|lpt)[0-9]"


class WriteError(InputError):
    """The system refused a write, as on a full disk."""


# Files


def read_bytes(path: Path, limit_mb: int) -> bytes:
    """Read a whole file, or a pipe.

    Args:
        path: The file.
        limit_mb: The most that it may hold, in millions of bytes.

    Returns:
        Its content.

    Raises:
        InputError: It cannot be read, or is too large.
    """
    try:
        size, limit = path.stat().st_size, limit_mb * MEGABYTE
        with path.open("rb") as file:  # a read sets aside all that it may get, and a pipe has no size
            data = b"" if size > limit else file.read(-1 if size else limit + 1)
        if max(len(data), size) > limit:
            raise InputError(f"{path} is larger than the limit of {limit_mb} MB.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    return data


def refuse_overwrite(path: Path, overwrite: bool) -> None:
    """Raise if `write_atomic` would refuse the path, so that a command can stop before its work."""
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or give --force (overwrite=True).")


def write_atomic(path: Path, content: str | bytes, *, overwrite: bool = False) -> None:
    """Write a file so that it is never seen half written.

    Args:
        path: The file. Its folder is made if need be.
        content: Bytes, or text to write as UTF-8.
        overwrite: Whether to replace a file that exists.

    Raises:
        InputError: The file exists and `overwrite` is false, or the system refuses the write.
    """
    refuse_overwrite(path, overwrite)
    data = content.encode() if isinstance(content, str) else content
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise WriteError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        if partial.exists():
            partial.unlink()


def require_room(folder: Path, size: int, named: Path) -> None:
    """Raise unless a file of `size` bytes can be written in the folder. The error calls that file `named`."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            for _ in range(0, size, _BLOCK_BYTES):
                file.write(bytes(_BLOCK_BYTES))
    except OSError as error:
        raise WriteError(f"Cannot write {named}, of up to {size / MEGABYTE:.1f} MB: {error.strerror}.") from error


# Folders


@contextmanager
def lock_folder(folder: Path | None) -> Iterator[None]:
    """Keep other commands out of a folder for the length of a `with` block.

    The lock ends with the process, however that ends, and a thread that holds it may take it again.

    Args:
        folder: If it does not exist it is made, and is removed again if it stays empty. None locks nothing.

    Returns:
        A context manager that holds the lock.

    Raises:
        InputError: Another command holds the lock, or the folder cannot be written.
    """
    if folder is None:
        yield
        return
    is_new, path = not folder.exists(), folder.resolve() / ".lock"
    lock = FileLock(path, blocking=False, is_singleton=True)
    try:
        lock.acquire()
    except Timeout as error:
        raise InputError(f"Another command is writing {folder}. Wait for it, or choose another folder.") from error
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}.") from error
    try:
        yield
    finally:
        if lock.lock_counter == 1:
            with suppress(OSError):
                path.unlink()  # while it is held, or it might be the next command's
        lock.release()
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def holds_files(folder: Path) -> bool:
    """Whether the path is a file, or a folder with something in it. Hidden files, such as the lock, do not count."""
    return folder.is_file() or (folder.exists() and any(path.name[0] != "." for path in folder.iterdir()))


def claim_folder(folder: Path, name: str, kind: str, content: dict[str, Any], newest: int = 1) -> dict[str, Any]:
    """Begin work in a new or empty folder by writing its marker, or find the marker of work that was begun.

    Args:
        folder: Where the work is kept.
        name: The marker's file name.
        kind: The name of the folder's format, which is stored as "format".
        content: What a new marker holds. Its "format_version" is 1 unless this gives one.
        newest: The highest version that the caller can read.

    Returns:
        The marker as it is stored. For work that was begun, it may differ from `content`.

    Raises:
        InputError: The folder holds other files, or its marker is damaged, of another kind or of a later version.
    """
    path = folder / name
    if not path.exists():
        if holds_files(folder):
            raise InputError(f"{folder} already holds other files. Choose a new or empty folder.")
        write_marker(path, kind, content)
    return read_marker(path, kind, newest)


def refuse_other_settings(stored: Mapping[str, Any], given: Mapping[str, Any], opening: str, remedy: str) -> None:
    """Make sure that resumed work is never mixed with other work.

    Args:
        stored: The settings with which the work began.
        given: Today's settings. Only their keys are compared, and as JSON, so a tuple equals a list.
        opening: How the message begins. The keys that differ follow it.
        remedy: The sentence with which it ends.

    Raises:
        InputError: A setting differs.
    """
    stored, given = json.loads(json.dumps([stored, given]))
    if differing := [key for key, value in given.items() if stored.get(key) != value]:
        raise InputError(f"{opening} {' and '.join(differing)}. {remedy}")


def write_marker(path: Path, kind: str, content: dict[str, Any]) -> None:
    """Write or replace a marker. Its "format_version" is 1 unless `content` gives one."""
    marks = {"format": kind, "format_version": content.get("format_version", 1)}
    write_atomic(path, json.dumps(content | marks, indent=1), overwrite=True)


def read_marker(path: Path, kind: str, newest: int = 1) -> dict[str, Any]:
    """Read a marker, which must be of this kind and of a version up to `newest`."""
    try:
        stored = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    if not isinstance(stored, dict) or stored.get("format") != kind:
        raise InputError(f"{path} is not an {kind} file.")
    if stored.get("format_version") not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {stored.get('format_version')}, and this release reads up to {newest}. "
            "Upgrade ebus-gym."
        )
    return stored


# Contents


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Make the content of a CSV file that is safe to open in a spreadsheet.

    Args:
        rows: The cells of each row, the header first.

    Returns:
        Text in which NaN is blank, and a cell that a spreadsheet would run as a formula starts with a quote.
    """

    def cell(value: Any) -> Any:
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return f"'{value}"
        return "" if value != value else value

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in rows)
    return text.getvalue()


def npz_bytes(**arrays: Any) -> bytes:
    """Make the content of an .npz file, for `write_atomic`.

    Args:
        **arrays: The arrays, by the names to store them under.

    Returns:
        What `numpy.savez` would write.
    """
    content = io.BytesIO()
    np.savez(content, **arrays)
    return content.getvalue()


# Users' names


def printable(text: str) -> str:
    """The text with a space for each character that could steer a terminal. Line breaks stay."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def slug(name: str) -> str:
    """A file name that no other name shares, and that every system allows."""
    if re.fullmatch(r"[a-z][a-z0-9-]{0,40}", name) and not re.fullmatch(_RESERVED_ON_WINDOWS, name):
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{re.sub('[^A-Za-z0-9]+', '-', name).strip('-')[-40:]}_{digest}"
