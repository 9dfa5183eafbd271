"""Users' own classes, named as `module:Class` or `path/to/file.py:Class`."""

import importlib
import importlib.util
import sys
import types
from pathlib import Path
from typing import Any

from ebus_gym import InputError
from ebus_gym.agents._base import Agent, Array
from ebus_gym.agents._guard import Reads


class CustomAgent(Agent):
    """Gives any object with `act` the rest of the interface."""

    def __init__(self, env: Any, inner: Any) -> None:
        super().__init__(env)
        self.inner = inner

    def reset(self) -> None:
        getattr(self.inner, "reset", super().reset)()

    def act(self, obs: Array) -> Any:
        return self.inner.act(obs)

    def diagnostics(self) -> dict[str, float]:
        return getattr(self.inner, "diagnostics", super().diagnostics)()

    def _reads(self) -> Reads:
        return Reads.UNKNOWN


def _search_here() -> None:
    """Look in the working folder, as `python -m` does."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def local_source(name: str) -> bytes | None:
    """The source of the class's module, unless it is installed."""
    module = name.rpartition(":")[0]
    _search_here()
    try:
        if module.endswith(".py"):
            return Path(module).read_bytes()
        spec = None if module == "__main__" else importlib.util.find_spec(module)
        if spec is None and module != "__main__":
            raise ModuleNotFoundError(f"there is no module {module!r} here or installed")
    except Exception as error:
        raise InputError(f"Cannot find the agent {name}: {error}.") from error
    origin = Path(spec.origin) if spec and spec.origin else None
    local = origin and origin.suffix == ".py" and "site-packages" not in origin.parts
    return origin.read_bytes() if origin and local else None


def _module(name: str, source: bytes | None) -> types.ModuleType:
    """Import a module, or run the source that came along where there is no such file."""
    _search_here()
    if not name.endswith(".py"):
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if source is None or not f"{name}.".startswith(f"{error.name}."):
                raise
    key = f"_ebus_agent_{abs(hash(source))}"
    if key not in sys.modules:
        module = sys.modules[key] = types.ModuleType(key)
        module.__file__ = name
        try:
            exec(compile(source or b"", name, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[key]
            raise
    return sys.modules[key]


def find_class(name: str, source: bytes | None) -> Any:
    module, _, attribute = name.rpartition(":")
    try:
        found = getattr(_module(module, source), attribute, None)
    except Exception as error:
        raise InputError(f"Importing the agent {name} raised {type(error).__name__}: {error}") from error
    if not callable(found):
        raise InputError(f"{module} has no class {attribute!r}.")
    return found
