"""Validation whose errors name the file, the place and the cause."""

import re
from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ValidationError

from ebus_gym._errors import InputError, did_you_mean
from ebus_gym.scenario import _schema as schema
from ebus_gym.scenario._schema import Scenario

_SHOWN = 5
_SECTIONS: dict[str, type[BaseModel]] = {
    "": Scenario,
    "day": schema.Day,
    "costs": schema.Costs,
    "terminal": schema.Terminal,
    "outages": schema.Outage,
    "passengers": schema.Passengers,
    "traffic": schema.Traffic,
    "profile": schema.Period,
    "randomize": schema.Randomize,
    "prices": schema.Price,
    "lines": schema.Line,
    "stops": schema.Stop,
    "departures": schema.Departure,
    "timings": schema.Timing,
}


def validate(table: dict[str, Any], name: str, text: str = "") -> Scenario:
    try:
        return Scenario.model_validate(table)
    except ValidationError as error:
        # A misspelt key is also a missing one, and a list of bad items is also too short: causes first.
        problems = sorted(error.errors(), key=lambda p: (p["type"] != "extra_forbidden", p["type"] == "too_short"))
        problems = [p for i, p in enumerate(problems) if i == 0 or p["type"] != "too_short"]
        told = [f"{name}{_place(table, p['loc'], text)}: {_cause(p)}" for p in problems[:_SHOWN]]
        more = [f"and {len(problems) - _SHOWN} more."] if len(problems) > _SHOWN else []
        raise InputError("\n".join(told + more)) from error


def _place(table: dict[str, Any], location: tuple[Any, ...], text: str) -> str:
    """The line in the file, if the key is on only one, and the key's path. Items count from 1."""
    path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if location[:1] == ("lines",) and len(location) > 1 and isinstance(location[1], int):
        line = list(table["lines"])[location[1]]
        if isinstance(line, dict) and isinstance(line.get("name"), str):
            path = re.sub(r"\[\d+\]", lambda _: f"[{line['name']!r}]", path, count=1)
    found = list(re.finditer(rf"(?m)^[^#\n]*?\b{re.escape(str(location[-1]))}\s*=", text)) if location else []
    number = f", line {text.count(chr(10), 0, found[0].start()) + 1}" if len(found) == 1 else ""
    return number + (f": {path}" if path else "")


def _cause(problem: Any) -> str:
    kind, location = problem["type"], problem["loc"]
    if kind == "extra_forbidden":
        key = str(location[-1])
        section = next((part for part in reversed(location[:-1]) if isinstance(part, str)), "")
        homes = [
            name for name, model in _SECTIONS.items() if key in model.model_fields or (key, name) == ("extends", "")
        ]
        known = [*_SECTIONS[section].model_fields, *(["extends"] if not section else [])]
        if homes and not get_close_matches(key, known, cutoff=0.85):
            return "this key belongs " + (f"in {homes[0]}." if homes[0] else "at the top, before any [table].")
        return "unknown key." + (did_you_mean(key, known) or f" The keys here are {', '.join(known)}.")
    if kind == "missing":
        return "this is required."
    message = {"tuple_type": "should be a list", "model_type": "should be a table"}.get(kind, problem["msg"])
    message = message.removeprefix("Value error, ").removeprefix("Input ").replace("Tuple ", "")
    value = problem["input"]
    return f"{message}{'' if isinstance(value, dict | list) else f', not {value!r:.60}'}."
