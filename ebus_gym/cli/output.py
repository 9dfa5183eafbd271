"""Showing a benchmark, a suite or a sweep, and writing the files that follow from its days."""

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

from ebus_gym import experiments
from ebus_gym.errors import InputError
from ebus_gym.experiments import (
    Case,
    Results,
    load_results,
    load_suite,
    load_sweep,
    suite_tables,
    summarize,
    summarize_suite,
    summarize_sweep,
)
from ebus_gym.experiments.sweep import answer_tables, sweep_csv, sweep_tables
from ebus_gym.files import WriteError, printable, write_atomic
from ebus_gym.scenario import CityScenario, load_scenario

# PART: Results go to standard output. Progress and warnings go to standard error.

_LOG_EVERY_S = 15
_RESUMES = " What had finished is saved; the same command goes on from there."


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=1))


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]], align: Any = "right") -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(header):
        table.add_column(Text(printable(name)), justify=align if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 160)
    console.print(Text(printable(title), "bold"), *([table] if header else []), "", sep="\n")


@contextmanager
def progress_bar(what: str, resumable: bool) -> Iterator[Callable[[int, int], None]]:
    """A function to call with the work done and its total. In a log, it writes a line now and then."""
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


# PART: Showing a benchmark, a suite or a sweep, and writing the files that follow from its days.


def _is_paper(results: Results) -> bool:
    return bool(results.scenario == load_scenario("paper"))


def summary_of(results: Results) -> dict[str, Any]:
    """A town's has the bound on its bill, or the reason why there is none."""
    summary = summarize(results)
    if not isinstance(results.scenario, CityScenario):
        return summary
    from ebus_gym.agents.milp import charging_bound  # HiGHS loads only for those who use it

    try:
        return summary | {"bound": charging_bound(results.scenario)}
    except InputError as error:
        return summary | {"bound": None, "why_no_bound": str(error)}


def write_report(folder: Path) -> Results:
    """These files follow from the days in the folder, and cover them all."""
    from ebus_gym.plots import html_report  # matplotlib is slow to import

    results = load_results(folder)
    summary, (seed, traces) = summary_of(results), results.traces()
    tables = experiments.summary_tables(summary, _is_paper(results))
    files = {
        "summary.json": json.dumps(summary, indent=1),
        "summary.csv": experiments.summary_csv(summary),
        "summary.md": experiments.to_markdown(tables),
        "summary.tex": experiments.to_latex(tables),
        "episodes.csv": experiments.episodes_csv(summary),
        "report.html": html_report(summary, tables, traces, seed),
    }
    _write(folder, files)
    return results


def print_results(results: Results, as_json: bool) -> None:
    summary = summary_of(results)
    if as_json:
        print_json(summary)
    else:
        for table in experiments.summary_tables(summary, _is_paper(results)):
            print_table(*table)
    _exit_on_failures([results])


def write_suite_report(folder: Path) -> dict[str, Results]:
    """And each scenario's."""
    from ebus_gym.plots import html_suite_report, plot_suite, to_png

    suite = {name: write_report(folder / name) for name in load_suite(folder)}
    summary = summarize_suite(suite)
    tables = suite_tables(summary)
    files: dict[str, str | bytes] = {
        "summary.json": json.dumps(summary, indent=1),
        "summary.csv": experiments.suite_csv(summary),
        "summary.md": experiments.to_markdown(tables),
        "summary.tex": experiments.to_latex(tables),
        "scores.png": to_png(plot_suite(summary)),
        "report.html": html_suite_report(summary, tables, suite),
    }
    _write(folder, files)
    return suite


def print_suite(suite: dict[str, Results], as_json: bool) -> None:
    summary = summarize_suite(suite)
    if as_json:
        print_json(summary)
    else:
        for table in suite_tables(summary):
            print_table(*table)
    _exit_on_failures(list(suite.values()))


def write_sweep_report(folder: Path) -> list[Case]:
    from ebus_gym.plots import html_sweep_report

    cases = load_sweep(folder)
    summary = summarize_sweep(cases)
    answers, tables = answer_tables(summary), sweep_tables(summary)
    files = {
        "sweep.csv": sweep_csv(summary),
        "summary.json": json.dumps(summary, indent=1),
        "summary.md": experiments.to_markdown([*answers, *tables]),
        "report.html": html_sweep_report(summary, answers, tables),
    }
    _write(folder, files)
    say(f"Report: {folder / 'report.html'}")
    return cases


def print_sweep(cases: list[Case], as_json: bool) -> None:
    summary = summarize_sweep(cases)
    if as_json:
        print_json(summary)
    else:
        for table in (*answer_tables(summary), *sweep_tables(summary)):
            print_table(*table)
    invalid = [case for case in cases if case.error]
    if invalid:
        say(f"{len(invalid)} of {len(cases)} combinations are no valid scenario. The first: {invalid[0].error}")
    _exit_on_failures([results for case in cases for results in (case.results, case.further) if results])
    if len(invalid) == len(cases):
        raise typer.Exit(2)


def _write(folder: Path, files: Mapping[str, str | bytes]) -> None:
    for name, content in files.items():
        write_atomic(folder / name, content, overwrite=True)


def _exit_on_failures(benchmarks: list[Results]) -> None:
    failed = [(x, name, failures) for x in benchmarks for name, failures in x.failures.items() if failures]
    for results, name, failures in failed:
        (seed, first), where = min(failures.items()), f" of {results.scenario.name}" * (len(benchmarks) > 1)
        say(f"{name} failed on {len(failures)} day(s){where}, which its means leave out. Seed {seed}: {first.error}")
    if failed:
        raise typer.Exit(1)
