"""Writing a scenario as TOML in today's format version, with the schema's descriptions as comments.

A *whole* file states every value. A *starter* file extends another, and has that one's values commented out.
"""

import json
import textwrap
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from ebus_gym.files import printable, write_atomic
from ebus_gym.scenario.kinds import AnyScenario
from ebus_gym.scenario.schema import Section

_NOTE_WIDTH = 108
_OPENING_KEYS = ("model", "format_version", "name", "description", "currency", "prices")
"""These stand before the first table."""


def save_scenario(
    scenario: AnyScenario, path: str | PathLike[str], *, notes: Iterable[str] = (), overwrite: bool = False
) -> None:
    """Write a whole scenario file, from which `load_scenario` gives an equal scenario.

    Args:
        scenario: One of either kind.
        path: The file to write. Its folder is made if need be.
        notes: Paragraphs to write as comments at the top, such as an import's.
        overwrite: Whether to replace a file that exists.

    Raises:
        InputError: The file exists and `overwrite` is false, or it cannot be written.
    """
    write_atomic(Path(path), to_toml(scenario, notes), overwrite=overwrite)


def to_toml(scenario: AnyScenario, notes: Iterable[str] = ()) -> str:
    """The text of a whole file."""
    rows = [row for note in notes for row in _comment(note)]
    rows += _pairs(scenario, (key for key, _ in scenario if key in _OPENING_KEYS))
    for key, value in scenario:
        if isinstance(value, Section):
            rows += [*_heading(key, value), *_pairs(value, type(value).model_fields)]
        elif key not in _OPENING_KEYS and value is not None:
            # What a planner edits shows and explains all its keys. A town's long lists show only those in use.
            is_edited = key in scenario.edited_lists
            for number, item in enumerate(value):
                keys = type(item).model_fields if is_edited else _keys_in_use(item)
                rows += ["", f"[[{key}]]", *_pairs(item, keys, explained=is_edited or number == 0)]
    return "\n".join(rows) + "\n"


def starter_toml(parent: AnyScenario, extends: str, name: str) -> str:
    """The text of a file that changes nothing yet. `extends` is the name or path by which it finds `parent`."""
    rows = [
        "# Uncomment what should differ from the parent, then run `ebus scenario check` on this file.",
        f"format_version = {parent.format_version}",
        f"extends = {_value(extends)}",
        f"name = {_value(name)}",
    ]

    def commented_out(section: Section, keys: Iterable[str]) -> list[str]:
        return ["# " + row.removeprefix("# ") for pair in _pairs(section, keys) for row in pair.split("\n")]

    rows += commented_out(parent, ["currency", "prices"])
    for key, section in parent:
        if isinstance(section, Section) and key != "imported":
            keys = [name for name in type(section).model_fields if name != "prices"]  # a year's are too many
            rows += [*_heading(key, section), *commented_out(section, keys)]
    for key in parent.edited_lists:
        for item in getattr(parent, key):
            keys = [name for name in type(item).model_fields if name not in ("name", "stops", "timings")]
            rows += ["", f"[[{key}]]", f"name = {_value(item.name)}", *commented_out(item, keys)]
    return "\n".join(rows) + "\n"


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _NOTE_WIDTH, initial_indent="# ", subsequent_indent="#   ")


def _heading(key: str, section: Section) -> list[str]:
    return ["", f"[{key}]  # {type(section).__doc__}"]


def _keys_in_use(section: Section) -> list[str]:
    """Those that are required, or differ from their defaults."""
    return [key for key, field in type(section).model_fields.items() if getattr(section, key) != field.default]


def _pairs(section: Section, keys: Iterable[str], explained: bool = True) -> Iterator[str]:
    """`key = value` for each key, with its description as a comment. TOML has no null, so an unset key is a comment."""
    for key in keys:
        value, about = getattr(section, key), type(section).model_fields[key].description
        text = f"# {key} =" if value is None else f"{key} = {_value(value)}"
        first, newline, rest = text.partition("\n")
        yield (f"{first}  # {about}" if about and explained else first) + newline + rest


def _value(value: Any) -> str:
    """A value on the right of `=`. A list of tables has one on each line."""
    if isinstance(value, Section):
        if text := value.short_form():
            return _value(text)
        return "{ " + ", ".join(f"{key} = {_value(getattr(value, key))}" for key in _keys_in_use(value)) + " }"
    if isinstance(value, tuple) and value and isinstance(value[0], Section):
        return "[\n" + "".join(f"  {_value(item)},\n" for item in value) + "]"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # TOML spells numbers, booleans and strings as JSON does, but also wants the delete character escaped.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
