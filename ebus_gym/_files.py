"""Writing files so that a crash leaves the old content or the new, never a part."""

import os
import uuid
from pathlib import Path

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
