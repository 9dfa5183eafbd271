"""Users' names, made safe to show. They stay text in a terminal, a spreadsheet or a file name."""

import hashlib
import re

_RESERVED_ON_WINDOWS = r"con|prn|aux|nul|(com|lpt)[0-9]"


def printable(text: str) -> str:
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def slug(name: str) -> str:
    """A file name that no other name shares, and that every system allows."""
    if re.fullmatch(r"[a-z][a-z0-9-]{0,40}", name) and not re.fullmatch(_RESERVED_ON_WINDOWS, name):
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{re.sub('[^A-Za-z0-9]+', '-', name).strip('-')[-40:]}_{digest}"
