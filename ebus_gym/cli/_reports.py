"""Showing a benchmark, a suite or a sweep, and writing the files that follow from its days."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from ebus_gym._errors import InputError
from ebus_gym._files import write_atomic
from ebus_gym.cli._output import print_json, print_table, say
from ebus_gym.experiments import (
    Case,
    Results,
    _formats,
    _tables,
    load_results,
    load_suite,
    load_sweep,
    summarize,
    summarize_suite,
    summarize_sweep,
)
from ebus_gym.experiments._answer_tables import answer_tables
from ebus_gym.experiments._suite_tables import suite_tables
from ebus_gym.experiments._sweep_summary import sweep_csv
from ebus_gym.experiments._sweep_tables import sweep_tables
from ebus_gym.scenario import CityScenario, load_scenario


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
    from ebus_gym.plots._report import html_report  # matplotlib is slow to import

    results = load_results(folder)
    summary, (seed, traces) = summary_of(results), results.traces()
    tables = _tables.summary_tables(summary, _is_paper(results))
    files = {
        "summary.json": json.dumps(summary, indent=1),
        "summary.csv": _formats.summary_csv(summary),
        "summary.md": _formats.to_markdown(tables),
        "summary.tex": _formats.to_latex(tables),
        "episodes.csv": _formats.episodes_csv(summary),
        "report.html": html_report(summary, tables, traces, seed),
    }
    _write(folder, files)
    return results


def print_results(results: Results, as_json: bool) -> None:
    summary = summary_of(results)
    if as_json:
        print_json(summary)
    else:
        for table in _tables.summary_tables(summary, _is_paper(results)):
            print_table(*table)
    _exit_on_failures([results])


def write_suite_report(folder: Path) -> dict[str, Results]:
    """And each scenario's."""
    from ebus_gym.plots import plot_suite
    from ebus_gym.plots._report import html_suite_report
    from ebus_gym.plots._style import to_png

    suite = {name: write_report(folder / name) for name in load_suite(folder)}
    summary = summarize_suite(suite)
    tables = suite_tables(summary)
    files: dict[str, str | bytes] = {
        "summary.json": json.dumps(summary, indent=1),
        "summary.csv": _formats.suite_csv(summary),
        "summary.md": _formats.to_markdown(tables),
        "summary.tex": _formats.to_latex(tables),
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
    from ebus_gym.plots._report import html_sweep_report

    cases = load_sweep(folder)
    summary = summarize_sweep(cases)
    answers, tables = answer_tables(summary), sweep_tables(summary)
    files = {
        "sweep.csv": sweep_csv(summary),
        "summary.json": json.dumps(summary, indent=1),
        "summary.md": _formats.to_markdown([*answers, *tables]),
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
