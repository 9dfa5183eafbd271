"""Writing a scenario as commented TOML."""

import textwrap
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from ebus_gym.files import printable, write_atomic
from ebus_gym.scenario.kinds import AnyScenario
from ebus_gym.scenario.values import Section

_WIDTH = 108
_OPENING_KEYS = ("model", "format_version", "name", "description", "prices")
"""These stand before the first table."""


def _value(value: Any) -> str:
    import tomlkit  # slow to import, and only writing needs it

    if isinstance(value, Section) and (text := value.short_form()):
        return _value(text)
    if isinstance(value, Section):
        kept = ((key, item) for key, item in value if item not in (None, "", ()) and key not in value.unused_keys())
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in kept) + " }"
    if isinstance(value, tuple) and value and isinstance(value[0], Section):
        return "[\n" + "".join(f"  {_value(item)},\n" for item in value) + "]"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) in (int, float):
        return repr(value)
    # tomlkit writes an escape character in the way of TOML 1.1, which tomllib does not read.
    parts = value.split("\x1b") if isinstance(value, str) else [value]
    return "\\u001b".join(tomlkit.item(part).as_string() for part in parts).replace('"\\u001b"', "\\u001b")


def _comment(text: str) -> Iterator[str]:
    text = printable(text)
    yield from textwrap.wrap(text, _WIDTH, initial_indent="# ", subsequent_indent="#   ")


def _pairs(section: Section, keys: Iterable[str], commented: bool = True) -> Iterator[str]:
    for key in keys:
        value, about = getattr(section, key), type(section).model_fields[key].description
        text = f"# {key} =" if value is None else f"{key} = {_value(value)}"
        if value is not None and key in section.unused_keys():
            text = f"# {text}"
        first, newline, rest = text.partition("\n")
        yield (f"{first}  # {about}" if about and commented else first) + newline + rest


def _heading(key: str, section: Section) -> list[str]:
    return ["", f"[{key}]  # {type(section).__doc__}"]


def _item_keys(scenario: AnyScenario, key: str, item: Section) -> list[str]:
    """What a planner edits shows all its keys. The long lists of a town show only those that are in use."""
    fields = type(item).model_fields
    return [name for name in fields if key in scenario.edited_lists or getattr(item, name) != fields[name].default]


def to_toml(scenario: AnyScenario, notes: Iterable[str] = ()) -> str:
    rows = [row for note in notes for row in _comment(note)]
    keys = list(type(scenario).model_fields)
    rows += _pairs(scenario, (key for key in keys if key in _OPENING_KEYS))
    for key in keys:
        value = getattr(scenario, key)
        if isinstance(value, Section):
            rows += [*_heading(key, value), *_pairs(value, type(value).model_fields)]
        elif key not in _OPENING_KEYS and value is not None:
            for number, item in enumerate(value):
                commented = number == 0 or key in scenario.edited_lists
                rows += ["", f"[[{key}]]", *_pairs(item, _item_keys(scenario, key, item), commented)]
    return "\n".join(rows) + "\n"


def save_scenario(
    scenario: AnyScenario, path: str | PathLike[str], *, notes: Iterable[str] = (), overwrite: bool = False
) -> None:
    """Write a whole scenario file, with `notes` as comments at its top."""
    write_atomic(Path(path), to_toml(scenario, notes), overwrite=overwrite)


def starter_toml(parent: AnyScenario, extends: str, name: str) -> str:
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
        if isinstance(section, Section) and key != "imported":
            rows += [*_heading(key, section), *commented(section, type(section).model_fields)]
    for key in parent.edited_lists:
        for item in getattr(parent, key):
            keys = [name for name in type(item).model_fields if name not in ("name", "stops", "timings")]
            rows += ["", f"[[{key}]]", f"name = {_value(item.name)}", *commented(item, keys)]
    return "\n".join(rows) + "\n"
