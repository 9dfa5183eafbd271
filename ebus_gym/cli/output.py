"""What the commands print and write. Results go to standard output, and progress and warnings to standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from ebus_gym.files import WriteError, printable, write_atomic

_LOG_EVERY_S = 15
_RESUMES = " What had finished is saved; the same command goes on from there."


def say(message: str) -> None:
    """Tell the user something that is no result."""
    print(printable(message), file=sys.stderr, flush=True)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=1))


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]], align: Any = "right") -> None:
    """With no header, only the title is printed. `align` is for all columns but the first."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(header):
        table.add_column(Text(printable(name)), justify=align if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 160)
    console.print(Text(printable(title), "bold"), *([table] if header else []), "", sep="\n")


def print_report(answer: Sequence[str], tables: Sequence[tuple[str, Any, Any]]) -> None:
    """The answer's paragraphs are not broken into lines, so that a program can find each sentence."""
    for paragraph in answer:
        print(printable(paragraph), end="\n\n")
    for table in tables:
        print_table(*table)


@contextmanager
def progress_bar(what: str, resumable: bool) -> Iterator[Callable[[int, int], None]]:
    """A function to call with the work done and its total. In a log, it writes a line now and then.

    After Ctrl-C or a write that fails, it tells the user whether the work is `resumable`.
    """
    columns = TextColumn(what), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    console, logged_at = Console(stderr=True), -float("inf")
    live = console.is_terminal and sys.stderr.isatty()  # a notebook forces colour, but cannot redraw a bar
    with Progress(*columns, console=console, disable=not live, redirect_stdout=False) as bar:
        task = bar.add_task(what, total=None)

        def update(done: int, total: int) -> None:
            nonlocal logged_at
            bar.update(task, completed=min(done, total), total=total)
            if not live and (done == total or time.monotonic() - logged_at > _LOG_EVERY_S):
                logged_at = time.monotonic()
                say(f"{what}: {min(done, total)}/{total}")

        try:
            yield update
        except KeyboardInterrupt:
            say("Stopped." + _RESUMES * resumable)
            raise typer.Exit(130) from None
        except WriteError as error:
            raise WriteError(f"{error}{_RESUMES * resumable}") from error


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write each under its name, over any that is there."""
    for name, content in files.items():
        write_atomic(folder / name, content, overwrite=True)
