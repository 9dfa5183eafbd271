"""The errors that a user can mend, and the checks of options, counts and seeds that raise them.

The command line prints such an error as one message and exits 2. Any other exception is a bug, and keeps its traceback.
"""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

_Options = TypeVar("_Options", bound=BaseModel)


class InputError(ValueError):
    """A file, name, option or action is wrong. The message names the cause."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message gives the install command."""


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Make sure that an optional dependency is installed, without importing it.

    Args:
        extra: The extra of ebus-gym that installs it, such as "gtfs".
        purpose: What needs it. The message begins with this.
        *modules: The top-level modules that must be there.

    Raises:
        MissingExtraError: One of them is not.
    """
    for module in modules:
        if find_spec(module) is None:
            raise MissingExtraError(
                f"{purpose} needs {module}, from the '{extra}' extra. "
                f'In a clone of ebus-gym, run: pip install ".[{extra}]"'
            )


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Suggest the name that a user may have meant.

    Args:
        word: What the user wrote. Its case does not matter.
        known: The names that there are.

    Returns:
        A sentence to append to a message, such as " Did you mean 'paper'?". It is empty if no name is near.
    """
    names = {name.lower(): name for name in known}
    near = get_close_matches(word.lower(), names, 1) or [name for name in names if name.startswith(word.lower())]
    return f" Did you mean {names[near[0]]!r}?" if near and word else ""


class OptionSet(BaseModel):
    """A pydantic base class for keyword options: immutable, with no unknown keys, and no NaN or infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def parse_options(model: type[_Options], given: dict[str, Any], owner: str) -> _Options:
    """Validate keyword options.

    Args:
        model: The class whose fields are the options, usually an `OptionSet`.
        given: The user's values, by name.
        owner: Whose options they are, such as an agent's name. The message begins with this.

    Returns:
        The options, with defaults for those not given.

    Raises:
        InputError: An option is unknown or has a wrong value. The message is about the first.
    """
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


def check_count(name: str, count: Any) -> None:
    """Raise unless the argument called `name` is a whole number of at least 1."""
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")


def check_any_seed(seed: Any) -> int:
    """A seed of any size, as a plain int."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"A seed must be a whole number of at least 0, not {seed!r}.")
    return int(seed)


def check_seed(seed: Any) -> int:
    """`check_any_seed` for a seed that is stored, and so must fit in 64 bits."""
    if check_any_seed(seed) >= 2**64:
        raise InputError(f"A seed must be a whole number from 0 to 2**64 - 1, not {seed!r}.")
    return int(seed)
