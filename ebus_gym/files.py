"""Users' names, made safe to show. They stay text in a terminal, a spreadsheet or a file name."""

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

# PART: Reading files, and writing them so that a crash leaves the old content or the new, never a part.

MEGABYTE = 1_000_000
_BLOCK = 65_536


class WriteError(InputError):
    """The system refused a write, as on a full disk."""


def read_bytes(path: Path, limit_mb: int) -> bytes:
    """A whole file. One that is missing or too large is an `InputError`."""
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
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or give --force (overwrite=True).")


def write_atomic(path: Path, content: str | bytes, *, overwrite: bool = False) -> None:
    """Write `content` (text as UTF-8) to `path`, making its folder if need be."""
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
    """Raise unless a file of this many bytes can be written in the folder. The error has the `named` path."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            for _ in range(0, size, _BLOCK):
                file.write(bytes(_BLOCK))
    except OSError as error:
        raise WriteError(f"Cannot write {named}, of up to {size / MEGABYTE:.1f} MB: {error.strerror}.") from error


@contextmanager
def lock_folder(folder: Path | None) -> Iterator[None]:
    """Keep other commands out of a folder while this one writes it. `None` locks nothing.

    The lock ends with the process, however that ends, and a thread that holds it may take it again. A folder that
    does not exist is made, and is removed again if it stays empty. Raises `InputError` if another holds the lock.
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
    """Hidden ones, such as the lock, do not count."""
    return folder.is_file() or (folder.exists() and any(path.name[0] != "." for path in folder.iterdir()))


def claim_folder(folder: Path, name: str, kind: str, content: dict[str, Any], newest: int = 1) -> dict[str, Any]:
    """Read the JSON file that marks a folder as ours, or write it with `content` if the folder is empty.

    Its `format_version` is that of `content`, or else 1. One above `newest` is refused.
    """
    path = folder / name
    if not path.exists():
        if holds_files(folder):
            raise InputError(f"{folder} already holds other files. Choose a new or empty folder.")
        write_marker(path, kind, content)
    return read_marker(path, kind, newest)


def refuse_other_settings(stored: Mapping[str, Any], given: Mapping[str, Any], opening: str, remedy: str) -> None:
    """Raise unless all that is `given` is as `stored`, so that resumed work is never mixed with other work.

    The message is `opening`, the keys that differ, and `remedy`.
    """
    stored, given = json.loads(json.dumps([stored, given]))
    if differing := [key for key, value in given.items() if stored.get(key) != value]:
        raise InputError(f"{opening} {' and '.join(differing)}. {remedy}")


def write_marker(path: Path, kind: str, content: dict[str, Any]) -> None:
    marks = {"format": kind, "format_version": content.get("format_version", 1)}
    write_atomic(path, json.dumps(content | marks, indent=1), overwrite=True)


def read_marker(path: Path, kind: str, newest: int = 1) -> dict[str, Any]:
    """Read a versioned JSON file of one kind."""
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


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """CSV in which NaN is blank, and text that a spreadsheet would run as a formula starts with a quote."""

    def cell(value: Any) -> Any:
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return f"'{value}"
        return "" if value != value else value

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in rows)
    return text.getvalue()


def npz_bytes(**arrays: Any) -> bytes:
    """The content of an .npz file."""
    content = io.BytesIO()
    np.savez(content, **arrays)
    return content.getvalue()


# PART: Users' names, made safe to show. They stay text in a terminal, a spreadsheet or a file name.

_RESERVED_ON_WINDOWS = r"con|prn|aux|nul|(com|lpt)[0-9]"


def printable(text: str) -> str:
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def slug(name: str) -> str:
    """A file name that no other name shares, and that every system allows."""
    if re.fullmatch(r"[a-z][a-z0-9-]{0,40}", name) and not re.fullmatch(_RESERVED_ON_WINDOWS, name):
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{re.sub('[^A-Za-z0-9]+', '-', name).strip('-')[-40:]}_{digest}"
