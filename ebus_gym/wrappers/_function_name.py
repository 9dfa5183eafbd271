"""A function as an argument in an environment's spec, which Minari stores as JSON."""

from collections.abc import Callable
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any, Self

from ebus_gym._errors import InputError


class FunctionName(str):
    """`module:name` in JSON. Until then it carries the function too, so that a lambda can be passed on as well."""

    function: Callable[..., Any]

    @classmethod
    def of(cls, function: Callable[..., Any]) -> Self:
        name = cls("a function that cannot be imported")
        with suppress(AttributeError, ImportError, ValueError):
            path = f"{function.__module__}:{function.__qualname__}"
            if resolve_name(path) is function:
                name = cls(path)
        name.function = function
        return name

    def __deepcopy__(self, memo: Any) -> Self:
        """Gymnasium copies specs freely. Whatever the function holds on to should not be copied with them."""
        return self


def function_named(name: str) -> Any:
    if isinstance(name, FunctionName):
        return name.function
    try:
        return resolve_name(name)
    except (AttributeError, ImportError, ValueError) as error:
        raise InputError(
            f"Cannot find the reward {name!r}. A stored spec holds only a function's name, so define the function "
            "at the top level of a module that can be imported."
        ) from error
