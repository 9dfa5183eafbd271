"""How a model's rules are compiled with numba, cached and called.

The rules are plain functions, marked `inlined`, `pasted` or `compiled`, which only other compiled code can call.
Python calls into them through an `EntryPoint`, whose machine code is kept in the user's cache folder.
"""

import contextlib
import copy
import hashlib
import inspect
import os
import sys
from collections import namedtuple
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from platformdirs import user_cache_path

from ebus_gym.errors import InputError

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Draft(JITCodeLibrary):
    """The code of a function that only other compiled code calls, which is left for the entry point to finish.

    Numba would optimise it and make machine code of it, with all that it calls, and then do so again for each caller.
    """

    def __init__(self, codegen: Any) -> None:
        super().__init__(copy.copy(codegen), "draft")  # type: ignore[no-untyped-call]
        self.codegen.set_env = lambda *_: None  # which would write into the machine code

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Drafter(Compiler):
    """Numba's compiler, with a `_Draft` as its result."""

    def define_pipelines(self) -> Any:
        self.state.library = _Draft(self.state.targetctx.codegen())
        return super().define_pipelines()  # type: ignore[no-untyped-call]


_ENGINE = Path(__file__).parent
# A kernel allocates nothing, so reference counting (`_nrt`) is off: it would cost more than the step.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "pipeline_class": _Drafter, **_OPTIONS}


def inlined(function: _Function) -> _Function:
    """Compile a small function into each of its callers."""
    return cast(_Function, numba.njit(forceinline=True, **_INTERNAL)(function))


def pasted(function: _Function) -> _Function:
    """Paste a function into its callers before typing. Only so can one return a record by reference."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def compiled(function: _Function) -> _Function:
    """Compile a large or rarely run function for other compiled code to call."""
    return cast(_Function, numba.njit(forceinline=False, **_INTERNAL)(function))  # else it takes its caller's option


def indices_of(names: Sequence[str]) -> Any:
    """Each name's index as an attribute, in a form that numba reads as constants."""
    return namedtuple("Indices", names)(*range(len(names)))


@cache
def _cache_folder(package: Path) -> Path | None:
    """A writable folder named for the source of a package and of the engine.

    Numba alone watches only the entry point's own file, and would miss a change to a function that it calls.
    """
    digest = hashlib.sha256(f"{numba.__version__} {os.environ.get('NUMBA_BOUNDSCHECK')}".encode())
    for path in [*sorted(_ENGINE.glob("*.py")), *sorted(package.glob("*.py"))]:
        digest.update(path.read_bytes())
    try:
        given = os.environ.get("NUMBA_CACHE_DIR")
        folder = Path(given or user_cache_path("ebus-gym")) / f"{package.name}-{digest.hexdigest()[:16]}"
        if not (given or folder.is_absolute()):  # "~", for a user with no home
            return None
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError, KeyError):
        return None
    return folder if os.access(folder, os.W_OK) else None


class _ForgivingCache:
    """Numba's cache, but one that is damaged or full costs only a compilation."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *args: Any) -> Any:
        try:
            return self._cache.load_overload(*args)
        except Exception:
            with contextlib.suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        try:
            self._cache.save_overload(*args)
        except Exception as error:
            print(f"ebus-gym: could not keep the compiled simulator ({error}).", file=sys.stderr)


@cache
def _announce(package: str, cached: bool) -> None:
    """Explain the wait, once for each model."""
    note = "The result is kept for later runs" if cached else "Set NUMBA_CACHE_DIR to a writable folder to keep it"
    wait = f"compiling the simulator ({package}) for its first use, which takes up to about 20 seconds"
    print(f"ebus-gym: {wait}. {note}.", file=sys.stderr, flush=True)


class _Announcer(event.Listener):
    """Numba calls it only for what is not in the cache."""

    def __init__(self, dispatcher: Any, package: Path, cached: bool) -> None:
        self._dispatcher, self._package, self._cached = dispatcher, package, cached

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] is self._dispatcher:
            _announce(self._package.name, self._cached)

    def on_end(self, event: Any) -> None:
        """Nothing needs saying."""


@contextlib.contextmanager
def _torch_threads_kept() -> Iterator[None]:
    """Numba's threads start by setting OpenMP's thread count, which is also torch's."""
    torch: Any = sys.modules.get("torch")
    threads = torch and torch.get_num_threads()
    yield
    if torch and torch.get_num_threads() != threads:
        torch.set_num_threads(threads)


def _cached_dispatcher(function: Callable[..., Any], package: Path, **options: Any) -> tuple[Any, bool]:
    """Numba's dispatcher for a function, and whether what it compiles is kept in the package's cache folder."""
    config: Any = numba.config
    if config.DISABLE_JIT:
        raise InputError("The simulator runs only compiled. Unset NUMBA_DISABLE_JIT.")
    dispatcher, folder = numba.njit(**options)(function), _cache_folder(package)
    if folder is None:
        return dispatcher, False
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
        dispatcher._cache = _ForgivingCache(dispatcher._cache)
    except (OSError, RuntimeError):  # numba found no place to write
        return dispatcher, False
    finally:
        config.CACHE_DIR = previous
    return dispatcher, True


def compile_cached(function: _Function, **options: Any) -> _Function:
    """Compile a function with numba, and cache it beside the simulator, so that the install can be read-only.

    The cache notices changes to the function's own file only, so keep all that it calls in there.

    Args:
        function: The function, which is compiled at its first call.
        **options: Passed on to `numba.njit`.

    Returns:
        The compiled function.

    Raises:
        InputError: If `NUMBA_DISABLE_JIT` is set.
    """
    return cast(_Function, _cached_dispatcher(function, _ENGINE, **options)[0])


class EntryPoint:
    """A compiled function that Python calls, as `entry.call(...)`, always with the same argument types.

    The first call compiles it or loads it from the cache. Later calls go straight to the machine code,
    as numba's check of the types would take longer than a step.

    The cache notices changes to the function's own package and to the engine, so call no compiled code elsewhere.
    """

    def __init__(self, function: Callable[..., Any], *, name: str | None = None, parallel: bool = False) -> None:
        """Give each closure of one function its own `name`.

        Numba names its cache files for the function. Two processes that add to the same files at once can
        leave one closure's entry pointing at the other's machine code.
        """
        if name is not None:
            function.__name__ = function.__qualname__ = name
        self._function = function
        self._options = {"parallel": True} if parallel else _OPTIONS
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *args: Any) -> Any:
        package = Path(inspect.getfile(self._function)).parent
        dispatcher, cached = _cached_dispatcher(self._function, package, **self._options)
        self._dispatcher = dispatcher  # owns the machine code
        announcing = event.install_listener("numba:compile", _Announcer(dispatcher, package, cached))
        with _torch_threads_kept(), announcing:
            self.call = dispatcher.compile(tuple(numba.typeof(arg) for arg in args))
            return self.call(*args)
