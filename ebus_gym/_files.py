"""Writing files so that a crash leaves the old content or the new, never a part."""

import json
import os
import uuid
from pathlib import Path
from typing import Any

from ebus_gym._errors import InputError


def write_atomic(path: Path, content: str | bytes, *, overwrite: bool = False) -> None:
    """Write `content` (text as UTF-8) to `path`, making its folder if need be."""
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or overwrite it with --force.")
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
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        if partial.exists():
            partial.unlink()


def claim_folder(folder: Path, name: str, kind: str, content: dict[str, Any]) -> dict[str, Any]:
    """Read the JSON file that marks a folder as ours, or write it with `content` if the folder is empty."""
    path = folder / name
    if not path.exists():
        if folder.exists() and (folder.is_file() or any(p.name[0] != "." for p in folder.iterdir())):
            raise InputError(f"{folder} already holds other files. Choose a new or empty folder.")
        write_marker(path, kind, content)
    return read_marker(path, kind)


def write_marker(path: Path, kind: str, content: dict[str, Any]) -> None:
    write_atomic(path, json.dumps(content | {"format": kind, "format_version": 1}, indent=1), overwrite=True)


def read_marker(path: Path, kind: str) -> dict[str, Any]:
    """Read a versioned JSON file of one kind."""
    try:
        stored = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    if not isinstance(stored, dict) or stored.get("format") != kind:
        raise InputError(f"{path} is not an {kind} file.")
    if stored.get("format_version") != 1:
        raise InputError(
            f"{path} has format version {stored.get('format_version')}, and this release reads 1. Upgrade ebus-gym."
        )
    return stored
