"""The errors that a user can mend. The command line prints them as one message and exits 2."""

from importlib.util import find_spec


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
