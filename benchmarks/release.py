"""Running the last release beside this checkout. It comes from git, so this needs a clone with its history."""

import io
import multiprocessing
import subprocess
import sys
import tarfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

COMMIT, VERSION = "1092202", "1.1.0"
ROOT = Path(__file__).parent.parent
_kept: list[Callable[[], Any]] = []


def released_source() -> Path:
    """Laid out as it is installed."""
    folder = ROOT / "runs" / f"release-{VERSION}"
    if not (folder / "ebus_gym" / "agents").exists():
        packed = subprocess.check_output(["git", "archive", COMMIT, "ebus_gym", "agents"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")
        (folder / "agents").rename(folder / "ebus_gym" / "agents")
    return folder


def _use(source: Path) -> None:
    sys.path.insert(0, str(source))
    if not str(import_module("ebus_gym").__file__).startswith(str(source)):
        raise RuntimeError("The script has imported ebus_gym already. It must do so inside its functions.")


def _call(function: str, args: tuple[Any, ...]) -> Any:
    module, _, name = function.partition(":")
    result = getattr(import_module(module), name)(*args)
    if callable(result):
        _kept[:] = [result]
        return None
    return result


def _call_kept() -> Any:
    return _kept[0]()


class Side:
    """A process with the release's ebus_gym, or with this checkout's. Functions are named as "module:name"."""

    def __init__(self, released: bool) -> None:
        start = (_use, (released_source(),)) if released else (None, ())
        self._process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), *start)

    def call(self, function: str, *args: Any) -> Any:
        return self._process.submit(_call, function, args).result()

    def prepare(self, function: str, *args: Any) -> Callable[[], Any]:
        """For a function that returns a function: that one stays in the process, and this calls it there."""
        self.call(function, *args)
        return lambda: self._process.submit(_call_kept).result()
