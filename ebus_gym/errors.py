"""Checks of the counts and seeds that users give."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

# PART: The errors that a user can mend. The command line prints them as one message and exits 2.

Options = TypeVar("Options", bound=BaseModel)


class InputError(ValueError):
    """A file, name, option or action is wrong. The message names the cause."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message gives the install command."""


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Raise `MissingExtraError` unless all the top-level `modules` can be imported."""
    for module in modules:
        if find_spec(module) is None:
            raise MissingExtraError(
                f"{purpose} needs {module}, from the '{extra}' extra. "
                f'In a clone of ebus-gym, run: pip install ".[{extra}]"'
            )


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing if no name is near."""
    names = {name.lower(): name for name in known}
    near = get_close_matches(word.lower(), names, 1) or [name for name in names if name.startswith(word.lower())]
    return f" Did you mean {names[near[0]]!r}?" if near and word else ""


class OptionSet(BaseModel):
    """A base for keyword options: immutable, with no unknown keys and no NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def parse_options(model: type[Options], given: dict[str, Any], owner: str) -> Options:
    """Validate keyword options, with one plain message for the first that is wrong."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        name = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            hint = did_you_mean(name, model.model_fields) or f" It has {', '.join(model.model_fields)}."
            raise InputError(f"{owner} has no option {name!r}.{hint}") from error
        cause = problem["msg"].removeprefix("Input ").removeprefix("Value error, ")
        raise InputError(f"{owner}: {name} {cause}, not {problem['input']!r}.") from error


# PART: Checks of the counts and seeds that users give.


def check_count(name: str, count: Any) -> None:
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")


def check_any_seed(seed: Any) -> int:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"A seed must be a whole number of at least 0, not {seed!r}.")
    return int(seed)


def check_seed(seed: Any) -> int:
    """For a seed that is stored, and so must fit in 64 bits."""
    if check_any_seed(seed) >= 2**64:
        raise InputError(f"A seed must be a whole number from 0 to 2**64 - 1, not {seed!r}.")
    return int(seed)
