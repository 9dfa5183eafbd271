"""Validation whose errors name the file, the place and the cause."""

import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from ebus_gym._errors import InputError, did_you_mean
from ebus_gym.scenario._kinds import KINDS, AnyScenario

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
