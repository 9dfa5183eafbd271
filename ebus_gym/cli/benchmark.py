"""`ebus benchmark`, `ebus sweep` and `ebus report`: playing many days, and the reports that follow from them.

A command prints the days that it was asked for. The files in its folder cover all the days there, of earlier commands
too. matplotlib is slow to import, so only the functions that write those files import the plots.
"""

import json
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from ebus_gym import experiments
from ebus_gym.agents import AgentSpec
from ebus_gym.cli import options
from ebus_gym.cli.output import print_json, print_report, progress_bar, say, write_files
from ebus_gym.errors import InputError, parse_options
from ebus_gym.experiments import Case, Results, ServiceTarget, Table
from ebus_gym.experiments.sweep import (
    answer_tables,
    dates_of,
    is_sweep,
    purchase_tables,
    stored_target,
    sweep_csv,
    sweep_tables,
    sweep_verdict,
)
from ebus_gym.files import lock_folder
from ebus_gym.scenario import ScenarioWarning, load_scenario

_BENCHMARK_AGENTS = "fcfs,greedy,milp"
_SWEEP_AGENTS = "fcfs,greedy,general"
_DAYS = 25


class _Report(NamedTuple):
    """What the console, the page and the files all show."""

    summary: dict[str, Any]
    answer: list[str]
    """Its paragraphs."""
    leading: list[Table]
    """The tables that the answer is taken from."""
    tables: list[Table]

    def as_tables(self) -> list[Table]:
        """With a closing line that names the environment, unless nothing was played."""
        played = [f"Played on {self.summary['env_id']}."] * bool(self.summary["env_id"])
        return [*map(experiments.note, self.answer), *self.leading, *self.tables, *map(experiments.note, played)]

    def files(self) -> dict[str, str | bytes]:
        return {
            "summary.json": json.dumps(self.summary, indent=1),
            "summary.md": experiments.to_markdown(self.as_tables()),
        }

    def show(self, as_json: bool) -> None:
        if as_json:
            print_json(self.summary)
        else:
            print_report(self.answer, self.as_tables()[len(self.answer) :])


# Benchmarks and suites


def benchmark(
    scenario: options.ScenarioOption = None,
    suite: Annotated[
        bool,
        typer.Option(
            "--suite",
            help="Compare with fcfs on the seven terminal scenarios. With --env EBusCity-v0 it plays four towns, and "
            "with EBusDispatch-v0 also metro-bad-day.",
        ),
    ] = False,
    agents: Annotated[str | None, options.agents_option(_BENCHMARK_AGENTS)] = None,
    seeds: Annotated[int, typer.Option(min=1, max=1_000_000, help="Days for each agent.")] = _DAYS,
    first_seed: options.FirstSeedOption = None,
    out: Annotated[Path | None, typer.Option(help="Save days, tables and a report here. Run again to resume.")] = None,
    env: options.EnvOption = None,
    settings: options.SetOption = None,
    trust: options.TrustOption = False,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Compare agents on the same days."""
    if suite and scenario is not None:
        raise InputError("--suite plays all built-in scenarios, so it takes no --scenario.")
    named = options.named_agents(agents)
    network, env = options.scenario_and_env(scenario, env, named)
    names = named or options.usual_agents(_BENCHMARK_AGENTS, env)
    specs = options.resolve_agents(names, settings, network, env, trust)
    how: dict[str, Any] = {"env_id": env, "out": out, "workers": workers, "scheduler": scheduler}
    with lock_folder(out):
        days = options.evaluation_seeds(first_seed, seeds, out)
        with progress_bar("Days", resumable=out is not None) as progress:
            if suite:
                specs = {name: AgentSpec.resolve(name) for name in experiments.REFERENCES} | specs
                by_scenario = experiments.run_suite(specs, days, progress=progress, **how)
            else:
                results = experiments.run_benchmark(network, specs, days, progress=progress, **how)
        if out is not None:
            write = _write_suite if suite else _write_benchmark
            write(out)
    if suite:
        _show_suite(by_scenario, as_json)
    else:
        _show_benchmark(results, as_json)


def _benchmark_report(results: Results) -> _Report:
    """With the bound on the bill or the reason why there is none, where its kind of scenario has one."""
    summary = experiments.summarize(results)
    if experiments.kind_for(results.env_id).bound_table is not None:
        from ebus_gym.agents.milp import charging_bound  # HiGHS loads only for those who use it

        try:
            summary["bound"] = charging_bound(results.scenario)
        except InputError as error:
            summary |= {"bound": None, "why_no_bound": str(error)}
    tables = experiments.summary_tables(summary, with_paper=results.scenario == load_scenario("paper"))
    return _Report(summary, experiments.benchmark_verdict(summary), experiments.ranking_tables(summary), tables)


def _write_benchmark(folder: Path, quiet: bool = False) -> Results:
    from ebus_gym.plots import ShownDay, html_report

    results = experiments.load_results(folder)
    report, (seed, traces), days = _benchmark_report(results), results.traces(), {}
    for name, trace in traces.items():
        day = results.days[name][seed]
        tables = experiments.day_tables(day, results.env_id, results.scenario.currency)
        days[name] = ShownDay(trace, experiments.day_verdict(day, name, results.scenario), tables)
    files = report.files() | {
        "summary.csv": experiments.summary_csv(report.summary),
        "summary.tex": experiments.to_latex([*report.leading, *report.tables]),
        "episodes.csv": experiments.episodes_csv(report.summary),
        "report.html": html_report(*report, days, seed),
    }
    _write_report(folder, files, quiet)
    return results


def _show_benchmark(results: Results, as_json: bool) -> None:
    _benchmark_report(results).show(as_json)
    _exit_on_failures([results])


def _suite_report(suite: dict[str, Results]) -> _Report:
    summary = experiments.summarize_suite(suite)
    headline, *tables = experiments.suite_tables(summary)
    return _Report(summary, experiments.suite_verdict(summary), [headline], tables)


def _write_suite(folder: Path) -> dict[str, Results]:
    """Each scenario's report is written too."""
    from ebus_gym.plots import html_suite_report, plot_suite, to_png

    suite = {name: _write_benchmark(folder / name, quiet=True) for name in experiments.load_suite(folder)}
    report = _suite_report(suite)
    files: dict[str, str | bytes] = {
        "summary.csv": experiments.suite_csv(report.summary),
        "summary.tex": experiments.to_latex([*report.leading, *report.tables]),
        "costs.png": to_png(plot_suite(report.summary)),
        "report.html": html_suite_report(*report, suite),
    }
    _write_report(folder, report.files() | files)
    return suite


def _show_suite(suite: dict[str, Results], as_json: bool) -> None:
    _suite_report(suite).show(as_json)
    _exit_on_failures(list(suite.values()))


# Sweeps


def _limit_option(about: str) -> Any:
    return typer.Option(help=f"Service target. {about}")


def sweep(
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=V1,V2",
            help="A scenario key's values, such as terminal.chargers=1,2,3, 'sites.*.chargers=50%,100%' or "
            "standby.buses=0,1,2. Repeatable.",
        ),
    ],
    scenario: options.ScenarioOption = None,
    agents: Annotated[str | None, options.agents_option(_SWEEP_AGENTS)] = None,
    seeds: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=1_000_000,
            help=f"Days for each combination and agent. [default: {_DAYS}, or a town's whole year]",
        ),
    ] = None,
    first_seed: options.FirstSeedOption = None,
    out: Annotated[
        Path | None, typer.Option(help="Save days, sweep.csv and a report here. Run again to resume.")
    ] = None,
    min_punctuality: Annotated[
        float | None, _limit_option("The mean share on time. [default: one point under the best of fcfs]")
    ] = None,
    max_stranded: Annotated[float | None, _limit_option("Buses a day that run flat. [default: 0]")] = None,
    min_soc: Annotated[float | None, _limit_option("The lowest charge on any day, 0 to 1. [default: 0]")] = None,
    max_shortfall: Annotated[
        float | None, _limit_option("The share of its battery that a bus may lack on any morning. [default: 0.01]")
    ] = None,
    max_below_reserve: Annotated[
        float | None,
        _limit_option("The share by which a bus may miss its reserve on two hard days in a row. [default: 0.01]"),
    ] = None,
    env: options.EnvOption = None,
    settings: options.SetOption = None,
    trust: options.TrustOption = False,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Play every combination of some scenario keys on the same days: how many chargers, buses and kilowatts?

    Where the scenario prices its equipment, it names the cheapest combination that meets the service target,
    and confirms it on further days.
    """
    varied, named = _varied(vary), options.named_agents(agents)
    network, env = options.scenario_and_env(scenario, env, named, varied)
    names = named or options.usual_agents(_SWEEP_AGENTS, env)
    limits = {"min_punctuality": min_punctuality, "max_stranded": max_stranded, "min_soc": min_soc}
    target = _chosen_target(out, max_shortfall=max_shortfall, max_below_reserve=max_below_reserve, **limits)
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):  # the summary has each case's faults
        specs = options.resolve_agents(names, settings, network, env, trust)
    how: dict[str, Any] = {"target": target, "env_id": env, "out": out, "workers": workers, "scheduler": scheduler}
    with lock_folder(out):
        days = options.evaluation_seeds(first_seed, seeds or len(dates_of(network)) or _DAYS, out)
        with progress_bar("Days", resumable=out is not None) as progress:
            cases = experiments.run_sweep(network, varied, specs, days, progress=progress, **how)
        if out is not None:
            _write_sweep(out)
    _show_sweep(cases, as_json)


def _chosen_target(out: Path | None, **limits: float | None) -> ServiceTarget:
    """A limit that is not given stays as the folder has it."""
    stored = stored_target(out).model_dump()
    given = {name: limit for name, limit in limits.items() if limit is not None}
    return parse_options(ServiceTarget, stored | given, "The service target")


def _varied(settings: list[str]) -> dict[str, list[Any]]:
    """By key: the values that `--vary` gives it."""
    varied: dict[str, list[Any]] = {}
    for setting in settings:
        key, _, values = setting.partition("=")
        if not (key.strip() and _split(values)):
            raise InputError(f"--vary {setting}: write KEY=VALUE,VALUE, such as terminal.chargers=1,2,3.")
        varied.setdefault(key.strip(), []).extend(map(_value, _split(values)))
    return varied


def _split(text: str) -> list[str]:
    """The items between those commas that are outside brackets and quotes."""
    items, depth, quote = [""], 0, ""
    for char in text:
        if char == "," and not depth and not quote:
            items.append("")
            continue
        items[-1] += char
        if quote or char in "\"'":
            quote = "" if char == quote else quote or char
        else:
            depth += (char in "[{") - (char in "]}")
    return [item.strip() for item in items if item.strip()]


def _value(text: str) -> Any:
    """A value as in a scenario's file, but text needs no quotes, and `none` leaves an optional key unset."""
    if text.lower() in ("none", "null"):
        return None
    for spelling in (text, text.lower(), f"0{text}"):  # True, .5
        try:
            value = tomllib.loads(f"value = {spelling}")["value"]
        except ValueError:
            continue
        if isinstance(value, bool | int | float | str | list | dict):  # not a time of day
            return value
    return text


def _sweep_report(cases: list[Case]) -> _Report:
    summary = experiments.summarize_sweep(cases)
    leading = [*purchase_tables(summary), *answer_tables(summary)]
    return _Report(summary, sweep_verdict(summary), leading, sweep_tables(summary))


def _write_sweep(folder: Path) -> list[Case]:
    from ebus_gym.plots import html_sweep_report

    cases = experiments.load_sweep(folder)
    report = _sweep_report(cases)
    files = {"sweep.csv": sweep_csv(report.summary), "report.html": html_sweep_report(*report)}
    _write_report(folder, report.files() | files)
    return cases


def _show_sweep(cases: list[Case], as_json: bool) -> None:
    _sweep_report(cases).show(as_json)
    invalid = [case for case in cases if case.error]
    if invalid:
        say(f"{len(invalid)} of {len(cases)} combinations are no valid scenario. The first: {invalid[0].error}")
    _exit_on_failures([results for case in cases for results in (case.results, case.further) if results])
    if len(invalid) == len(cases):
        raise typer.Exit(2)


# All three


def report(
    folder: Annotated[Path, typer.Argument(help="The --out of a benchmark or sweep.")],
    as_json: options.JsonOption = False,
) -> None:
    """Show a saved benchmark, suite or sweep, and write its report anew."""
    if not folder.is_dir():
        raise InputError(f"Cannot read {folder}: it is no folder. Give the --out of a benchmark or sweep.")
    with lock_folder(folder):
        if is_sweep(folder):
            _show_sweep(_write_sweep(folder), as_json)
        elif experiments.is_suite(folder):
            _show_suite(_write_suite(folder), as_json)
        else:
            _show_benchmark(_write_benchmark(folder), as_json)


def _write_report(folder: Path, files: Mapping[str, str | bytes], quiet: bool = False) -> None:
    write_files(folder, files)
    if not quiet:
        say(f"Report: {folder / 'report.html'}")


def _exit_on_failures(benchmarks: list[Results]) -> None:
    failed = [(x, name, failures) for x in benchmarks for name, failures in x.failures.items() if failures]
    for results, name, failures in failed:
        (seed, first), where = min(failures.items()), f" of {results.scenario.name}" * (len(benchmarks) > 1)
        say(f"{name} failed on {len(failures)} day(s){where}, which its means leave out. Seed {seed}: {first.error}")
    if failed:
        raise typer.Exit(1)
