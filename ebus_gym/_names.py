"""Users' names, made safe to show. They stay text in a terminal, a spreadsheet or a file name."""

import hashlib
import re


def printable(text: str) -> str:
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def slug(name: str) -> str:
    """A file name that no other name shares."""
    if re.fullmatch(r"[a-z][a-z0-9-]{0,40}", name):
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{re.sub('[^A-Za-z0-9]+', '-', name).strip('-')[-40:]}_{digest}"
