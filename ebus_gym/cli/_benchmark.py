"""`ebus benchmark` and `ebus report`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ebus_gym._files import write_atomic
from ebus_gym._ids import FULL_ENV
from ebus_gym.cli import _options as options
from ebus_gym.cli._output import print_json, print_table, progress_bar, say
from ebus_gym.experiments import Results, _formats, _tables, load_results, run_benchmark, summarize
from ebus_gym.scenario import load_scenario


def _is_paper(results: Results) -> bool:
    return results.scenario == load_scenario("paper")


def _write_report(folder: Path) -> Results:
    """These files follow from the days in the folder, and cover them all."""
    from ebus_gym.plots._report import html_report  # matplotlib is slow to import

    results = load_results(folder)
    summary, (seed, traces) = summarize(results), results.traces()
    tables = _tables.summary_tables(summary, _is_paper(results))
    for name, content in {
        "summary.json": json.dumps(summary, indent=1),
        "summary.csv": _formats.summary_csv(summary),
        "summary.md": _formats.to_markdown(tables),
        "summary.tex": _formats.to_latex(tables),
        "episodes.csv": _formats.episodes_csv(summary),
        "report.html": html_report(summary, tables, traces, seed),
    }.items():
        write_atomic(folder / name, content, overwrite=True)
    say(f"Report: {folder / 'report.html'}")
    return results


def _print(results: Results, as_json: bool) -> None:
    summary = summarize(results)
    if as_json:
        print_json(summary)
    else:
        for table in _tables.summary_tables(summary, _is_paper(results)):
            print_table(*table)
    for name, failures in results.failures.items():
        if failures:
            seed, first = min(failures.items())
            say(f"{name} failed on {len(failures)} day(s), which its means leave out. Seed {seed}: {first.error}")
    if any(results.failures.values()):
        raise typer.Exit(1)


def benchmark(
    scenario: options.ScenarioOption = "paper",
    agents: Annotated[str, typer.Option(help=f"Separated by commas: {options.AGENT_HELP}")] = "fcfs,milp",
    seeds: Annotated[int, typer.Option(min=1, max=1_000_000, help="Days for each agent.")] = 25,
    first_seed: options.FirstSeedOption = 0,
    out: Annotated[Path | None, typer.Option(help="Save days, tables and a report here. Run again to resume.")] = None,
    env: options.EnvOption = FULL_ENV,
    settings: options.SetOption = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Compare agents on the same days."""
    network, days = load_scenario(scenario), options.seed_range(first_seed, seeds)
    specs = options.resolve_agents(options.split_list(agents, "--agents"), settings, network, env)
    with progress_bar("Days", resumable=out is not None) as progress:
        results = run_benchmark(
            network, specs, days, env_id=env, out=out, workers=workers, scheduler=scheduler, progress=progress
        )
    if out is not None:
        _write_report(out)
    _print(results, as_json)


def report(
    folder: Annotated[Path, typer.Argument(help="The --out of a benchmark.")], as_json: options.JsonOption = False
) -> None:
    """Show a saved benchmark, and write its report anew."""
    _print(_write_report(folder), as_json)
