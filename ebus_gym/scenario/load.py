"""Reading scenarios: built-in ones, TOML files, and files that extend either."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from functools import cache
from itertools import takewhile
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from ebus_gym.errors import InputError, did_you_mean
from ebus_gym.files import read_bytes
from ebus_gym.scenario.kinds import KINDS, AnyScenario, kind_of
from ebus_gym.text import decode

# PART: Validation whose errors name the file, the place and the cause.

_SHOWN = 5


def schema_of(table: Mapping[str, Any], name: str) -> type[AnyScenario]:
    """That of the model which a file names. One that names none is the terminal model's, unless it has duties."""
    model = table.get("model", "city" if "duties" in table else "terminal")
    if not isinstance(model, str) or model not in KINDS:
        raise InputError(f"{name}: model must be {' or '.join(map(repr, KINDS))}, not {model!r:.60}.")
    return KINDS[model].schema


def validate(table: dict[str, Any], name: str, text: str = "") -> Any:
    """The scenario, of the model that the table is for."""
    schema = schema_of(table, name)
    try:
        return schema.model_validate({key: value for key, value in table.items() if key != "model"})
    except ValidationError as error:
        # A misspelt key is also a missing one, and a list of bad items is also too short: causes first.
        problems = sorted(error.errors(), key=lambda p: (p["type"] != "extra_forbidden", p["type"] == "too_short"))
        problems = [p for i, p in enumerate(problems) if i == 0 or p["type"] != "too_short"]
        told = [f"{name}{_place(table, p['loc'], text)}: {_cause(schema, p)}" for p in problems[:_SHOWN]]
        more = [f"and {len(problems) - _SHOWN} more."] if len(problems) > _SHOWN else []
        raise InputError("\n".join(told + more)) from error


def _tables_within(section: type[BaseModel]) -> Iterator[tuple[str, type[BaseModel]]]:
    for key, field in section.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield key, kind
                yield from _tables_within(kind)


@cache
def _keys_by_table(schema: type[AnyScenario]) -> dict[str, list[str]]:
    """The top of the file is the table with no name."""
    inner = {key: list(section.model_fields) for key, section in _tables_within(schema)}
    return {"": [*schema.model_fields, "extends"]} | inner


def _place(table: dict[str, Any], location: tuple[Any, ...], text: str) -> str:
    """The line in the file, if the key is on only one, and the key's path. Items count from 1."""
    path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if len(location) > 1 and isinstance(location[1], int):
        item = list(table[location[0]])[location[1]]
        if isinstance(item, dict) and isinstance(item.get("name"), str):
            path = re.sub(r"\[\d+\]", lambda _: f"[{item['name']!r}]", path, count=1)
    found = list(re.finditer(rf"(?m)^[^#\n]*?\b{re.escape(str(location[-1]))}\s*=", text)) if location else []
    number = f", line {text.count(chr(10), 0, found[0].start()) + 1}" if len(found) == 1 else ""
    return number + (f": {path}" if path else "")


def _unknown_key(schema: type[AnyScenario], location: tuple[Any, ...]) -> str:
    key, tables = str(location[-1]), _keys_by_table(schema)
    section = next((part for part in reversed(location[:-1]) if isinstance(part, str)), "")
    homes, known = [name for name, keys in tables.items() if key in keys], tables[section]
    if homes and not get_close_matches(key, known, cutoff=0.85):
        return "this key belongs " + (f"in {homes[0]}." if homes[0] else "at the top, before any [table].")
    for model, kind in KINDS.items():
        if key in _keys_by_table(kind.schema).get(section, ()):
            return f"this key is the {model} model's, but the scenario is of the {schema.model_name} model."
    return "unknown key." + (did_you_mean(key, known) or f" The keys here are {', '.join(known)}.")


def _cause(schema: type[AnyScenario], problem: Any) -> str:
    kind = problem["type"]
    if kind == "extra_forbidden":
        return _unknown_key(schema, problem["loc"])
    if kind == "missing":
        return "this is required."
    message = {"tuple_type": "should be a list", "model_type": "should be a table"}.get(kind, problem["msg"])
    message = message.removeprefix("Value error, ").removeprefix("Input ").replace("Tuple ", "")
    value = problem["input"]
    if not isinstance(value, dict | list | tuple):
        message += f", not {value!r:.60}"
    return message if message.endswith("?") else f"{message}."


# PART: Reading scenarios: built-in ones, TOML files, and files that extend either.

ScenarioLike = AnyScenario | str | PathLike[str] | Mapping[str, Any]
Wanted = TypeVar("Wanted", bound=AnyScenario)
MAX_FILE_MB = 20
BUILTIN_NAMES = tuple(name for kind in KINDS.values() for name in kind.builtin)
"""Of both models."""
_BUILTIN = Path(__file__).parent / "builtin"
_MOST_NAMES_SHOWN = 12


def builtin_scenarios(model: str = "terminal") -> tuple[str, ...]:
    """The names of the scenarios that ship with the package for one model: "terminal" or "city"."""
    return KINDS[schema_of({"model": model}, "builtin_scenarios").model_name].builtin


def load_scenario(source: ScenarioLike) -> Any:
    """A built-in scenario by name, a TOML file by path, or a mapping with the keys of such a file.

    It is a `Scenario` for the terminal model, and a `CityScenario` for the city model.
    """
    if isinstance(source, AnyScenario):
        return source
    if isinstance(source, Mapping):
        return validate(_extended(dict(source), "The scenario", Path(), ()), "The scenario")
    if not isinstance(source, str | PathLike):
        raise InputError(f"A scenario is a name, a path, a mapping or a Scenario, not {source!r}.")
    return _find(source, Path(), ())


def load_as(source: ScenarioLike, schema: type[Wanted], user: str) -> Wanted:
    """`load_scenario` for a `user` that takes only one model's scenarios."""
    scenario = load_scenario(source)
    if not isinstance(scenario, schema):
        raise InputError(
            f"{user} takes scenarios of the {schema.model_name} model, but {scenario.name!r} is of the "
            f"{scenario.model_name} model. It runs on {' or '.join(kind_of(scenario).env_ids)}."
        )
    return scenario


@cache
def _builtin(name: str) -> AnyScenario:
    return _read(_BUILTIN / f"{name}.toml", ())


def _find(source: str | PathLike[str], folder: Path, children: tuple[Path, ...]) -> AnyScenario:
    if source in BUILTIN_NAMES:
        return _builtin(source)
    path = folder / Path(source).expanduser()
    if not path.exists():
        asker = f"{children[-1]}: extends: " if children else ""
        raise InputError(
            f"{asker}{str(source)!r} is neither a file nor a built-in scenario ({', '.join(BUILTIN_NAMES)})."
            + did_you_mean(str(source), BUILTIN_NAMES)
        )
    if path.resolve() in [child.resolve() for child in children] or len(children) > 20:
        raise InputError(f"{children[-1]}: extends: the files extend each other in a circle, or 20 deep.")
    return _read(path, children)


def _read(path: Path, children: tuple[Path, ...]) -> AnyScenario:
    text = decode(read_bytes(path, MAX_FILE_MB), str(path))
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    table.setdefault("name", path.stem)
    scenario: AnyScenario = validate(_extended(table, str(path), path.parent, (*children, path)), str(path), text)
    return scenario


def _extended(table: dict[str, Any], name: str, folder: Path, chain: tuple[Path, ...]) -> dict[str, Any]:
    """Tables merge key by key, and lists of named things by name. Other lists replace the parent's."""
    extends = table.pop("extends", None)
    if not isinstance(extends, str | None):
        raise InputError(f"{name}: extends must be a built-in scenario's name or a file's path, in quotes.")
    parent = None if extends is None else _find(extends, folder, chain)
    schema, version = schema_of(table, name) if parent is None else type(parent), table.get("format_version", 1)
    if isinstance(version, int) and version > schema.newest_version:
        raise InputError(
            f"{name} has format_version {version}, and this release reads up to {schema.newest_version}. "
            "Upgrade ebus-gym."
        )
    if parent is None:
        return table
    if table.get("model", parent.model_name) != parent.model_name:
        raise InputError(f"{name} has model = {table['model']!r}, but {extends!r} is of the {parent.model_name} model.")
    merged = parent.model_dump(mode="json", exclude={"description"})
    for key, value in table.items():
        if key in schema.merged_by_name and isinstance(value, list) and all(isinstance(x, dict) for x in value):
            value = _merged_items(merged[key], value, key, schema.merged_by_name[key], name)
        elif isinstance(value, dict) and isinstance(merged.get(key), dict):
            value = merged[key] | value
        merged[key] = value
    return merged


def _merged_items(inherited: list[Any], own: list[Any], key: str, new_needs: str, name: str) -> list[Any]:
    known = {item["name"]: index for index, item in enumerate(inherited)}
    items, unchanged, noun = list(inherited), dict(known), key.replace("ies", "y").removesuffix("s")
    for item in own:
        own_name = str(item.get("name"))
        if own_name in unchanged:
            items[unchanged.pop(own_name)] = inherited[known[own_name]] | item
        elif new_needs in item:
            items.append(item)
        else:
            unknown = f"has no {new_needs}, and the parent has no {noun} of that name"
            names = ", ".join(list(known)[:_MOST_NAMES_SHOWN]) + ", .." * (len(known) > _MOST_NAMES_SHOWN)
            raise InputError(
                f"{name}: {noun} {item.get('name')!r} {'comes twice' if own_name in known else unknown}. "
                f"Its {key}: {names}."
            )
    return items


def leading_notes(source: ScenarioLike) -> list[str]:
    """The comments at the top of a scenario's file: its credit and assumptions, which a copy should keep."""
    if not isinstance(source, str | PathLike):
        return []
    path = _BUILTIN / f"{source}.toml" if source in BUILTIN_NAMES else Path(source).expanduser()
    rows = decode(read_bytes(path, MAX_FILE_MB), str(path)).split("\n")
    return [row[1:].strip() for row in takewhile(lambda row: row.startswith("#"), rows)]
