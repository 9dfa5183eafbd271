"""Writing a scenario as commented TOML."""

import textwrap
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from ebus_gym._files import write_atomic
from ebus_gym._names import printable
from ebus_gym.scenario._schema import Departure, Scenario, Section

_WIDTH = 108


def _value(value: Any) -> str:
    import tomlkit  # slow to import, and only writing needs it

    if isinstance(value, Departure) and value.timing is None:
        return _value(value.time)
    if isinstance(value, Section):
        kept = ((key, item) for key, item in value if item not in (None, "", ()) and key not in value.unused_keys())
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in kept) + " }"
    if isinstance(value, tuple) and value and isinstance(value[0], Section):
        return "[\n" + "".join(f"  {_value(item)},\n" for item in value) + "]"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # tomlkit writes an escape character in the way of TOML 1.1, which tomllib does not read.
    parts = value.split("\x1b") if isinstance(value, str) else [value]
    return "\\u001b".join(tomlkit.item(part).as_string() for part in parts).replace('"\\u001b"', "\\u001b")


def _comment(text: str) -> Iterator[str]:
    text = printable(text)
    yield from textwrap.wrap(text, _WIDTH, initial_indent="# ", subsequent_indent="#   ")


def _pairs(section: Section, keys: Iterable[str]) -> Iterator[str]:
    for key in keys:
        value, about = getattr(section, key), type(section).model_fields[key].description
        text = f"# {key} =" if value is None else f"{key} = {_value(value)}"
        if value is not None and key in section.unused_keys():
            text = f"# {text}"
        first, newline, rest = text.partition("\n")
        yield (f"{first}  # {about}" if about else first) + newline + rest


def to_toml(scenario: Scenario, notes: Iterable[str] = ()) -> str:
    rows = [row for note in notes for row in _comment(note)]
    rows += _pairs(scenario, ("format_version", "name", "description", "prices"))
    for key, section in scenario:
        if isinstance(section, Section):
            rows += ["", f"[{key}]  # {type(section).__doc__}", *_pairs(section, type(section).model_fields)]
    for line in scenario.lines:
        rows += ["", "[[lines]]", *_pairs(line, type(line).model_fields)]
    return "\n".join(rows) + "\n"


def save_scenario(
    scenario: Scenario, path: str | PathLike[str], *, notes: Iterable[str] = (), overwrite: bool = False
) -> None:
    """Write a whole scenario file, with `notes` as comments at its top."""
    write_atomic(Path(path), to_toml(scenario, notes), overwrite=overwrite)


def starter_toml(parent: Scenario, extends: str, name: str) -> str:
    """A file that extends `parent` and changes nothing yet: its values are there, commented out."""
    rows = [
        "# Uncomment what should differ from the parent, then run `ebus scenario check` on this file.",
        f"format_version = {parent.format_version}",
        f"extends = {_value(extends)}",
        f"name = {_value(name)}",
    ]

    def commented(section: Section, keys: Iterable[str]) -> list[str]:
        return ["# " + row.removeprefix("# ") for pair in _pairs(section, keys) for row in pair.split("\n")]

    rows += commented(parent, ["prices"])
    for key, section in parent:
        if isinstance(section, Section):
            rows += ["", f"[{key}]  # {type(section).__doc__}", *commented(section, type(section).model_fields)]
    for line in parent.lines:
        keys = [key for key in type(line).model_fields if key not in ("name", "stops", "timings")]
        rows += ["", "[[lines]]", f"name = {_value(line.name)}", *commented(line, keys)]
    return "\n".join(rows) + "\n"
