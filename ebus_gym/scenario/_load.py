"""Reading scenarios: built-in ones, TOML files, and files that extend either."""

import tomllib
from collections.abc import Mapping
from functools import cache
from itertools import takewhile
from os import PathLike
from pathlib import Path
from typing import Any

from ebus_gym._errors import InputError, did_you_mean
from ebus_gym._files import read_bytes
from ebus_gym.scenario._explain import validate
from ebus_gym.scenario._schema import FORMAT_VERSION, Scenario
from ebus_gym.scenario._text import decode

ScenarioLike = Scenario | str | PathLike[str] | Mapping[str, Any]
MAX_FILE_MB = 20
_BUILTIN = Path(__file__).parent / "builtin"
_NAMES = ("paper", "slack", "rush-hour", "hub", "ann-arbor", "cairns", "chengdu")


def builtin_scenarios() -> tuple[str, ...]:
    """The names of the scenarios that ship with the package."""
    return _NAMES


def load_scenario(source: ScenarioLike) -> Scenario:
    """A built-in scenario by name, a TOML file by path, or a mapping with the keys of such a file."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return validate(_extended(dict(source), "The scenario", Path(), ()), "The scenario")
    if not isinstance(source, str | PathLike):
        raise InputError(f"A scenario is a name, a path, a mapping or a Scenario, not {source!r}.")
    return _find(source, Path(), ())


@cache
def _builtin(name: str) -> Scenario:
    return _read(_BUILTIN / f"{name}.toml", ())


def _find(source: str | PathLike[str], folder: Path, children: tuple[Path, ...]) -> Scenario:
    if source in _NAMES:
        return _builtin(source)
    path = folder / Path(source).expanduser()
    if not path.exists():
        asker = f"{children[-1]}: extends: " if children else ""
        raise InputError(
            f"{asker}{str(source)!r} is neither a file nor a built-in scenario ({', '.join(_NAMES)})."
            + did_you_mean(str(source), _NAMES)
        )
    if path.resolve() in [child.resolve() for child in children] or len(children) > 20:
        raise InputError(f"{children[-1]}: extends: the files extend each other in a circle, or 20 deep.")
    return _read(path, children)


def _read(path: Path, children: tuple[Path, ...]) -> Scenario:
    text = decode(read_bytes(path, MAX_FILE_MB), str(path))
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    table.setdefault("name", path.stem)
    return validate(_extended(table, str(path), path.parent, (*children, path)), str(path), text)


def _extended(table: dict[str, Any], name: str, folder: Path, chain: tuple[Path, ...]) -> dict[str, Any]:
    """Tables merge key by key, and lines by name. Other lists replace the parent's."""
    version = table.get("format_version", 1)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format_version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade ebus-gym."
        )
    parent = table.pop("extends", None)
    if parent is None:
        return table
    if not isinstance(parent, str):
        raise InputError(f"{name}: extends must be a built-in scenario's name or a file's path, in quotes.")
    merged = _find(parent, folder, chain).model_dump(mode="json", exclude={"description"})
    for key, value in table.items():
        if key == "lines" and isinstance(value, list) and all(isinstance(line, dict) for line in value):
            value = _merged_lines(merged["lines"], value, name)
        elif isinstance(value, dict) and isinstance(merged.get(key), dict):
            value = merged[key] | value
        merged[key] = value
    return merged


def _merged_lines(inherited: list[dict[str, Any]], own: list[dict[str, Any]], name: str) -> list[dict[str, Any]]:
    known = {line["name"]: index for index, line in enumerate(inherited)}
    lines, unchanged = list(inherited), dict(known)
    for line in own:
        key = str(line.get("name"))
        if key in unchanged:
            lines[unchanged.pop(key)] = inherited[known[key]] | line
        elif "stops" in line:
            lines.append(line)
        else:
            cause = "comes twice" if key in known else "has no stops, and the parent has no line of that name"
            raise InputError(f"{name}: line {line.get('name')!r} {cause}. Its lines: {', '.join(known)}.")
    return lines


def leading_notes(source: ScenarioLike) -> list[str]:
    """The comments at the top of a scenario's file: its credit and assumptions, which a copy should keep."""
    if not isinstance(source, str | PathLike):
        return []
    path = _BUILTIN / f"{source}.toml" if source in _NAMES else Path(source).expanduser()
    rows = decode(read_bytes(path, MAX_FILE_MB), str(path)).split("\n")
    return [row[1:].strip() for row in takewhile(lambda row: row.startswith("#"), rows)]
