"""The `ebus` command. Each subcommand reads its options, calls the library, and shows what comes back."""

import gc
import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from ebus_gym.cli import benchmark, run, scenario, train
from ebus_gym.cli.output import say
from ebus_gym.errors import InputError, MissingExtraError
from ebus_gym.version import __version__

__all__ = ["main"]

gc.freeze()  # the libraries are never garbage, and searching them at exit would cost each process a third of a second

_app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for _command in (benchmark.benchmark, benchmark.sweep, benchmark.report, run.run, train.collect, train.train):
    _app.command()(_command)
_app.add_typer(scenario.app, name="scenario")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ebus-gym {__version__}")
        raise typer.Exit


@_app.callback()
def _ebus(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Benchmark, train and inspect controllers for electric buses that share chargers.

    Exit codes: 1 if a day or a check failed, 2 for bad input, 130 after Ctrl-C.
    """


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}")


def main() -> None:
    """Run the `ebus` command on `sys.argv`.

    Raises:
        SystemExit: Always. Its code is 0, or 1 if a day or a check failed, 2 for bad input and 130 after Ctrl-C.
    """
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # for the workers, which get a core each
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy encoding lacks the letters of many names
    warnings.showwarning = _show_warning
    try:
        _app(prog_name="ebus")
    except (InputError, MissingExtraError, OSError) as error:
        say(f"Error: {error}")
        sys.exit(2)
