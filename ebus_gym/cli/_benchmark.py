"""`ebus benchmark` and `ebus report`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ebus_gym._errors import InputError
from ebus_gym._files import lock_folder
from ebus_gym.agents import AgentSpec
from ebus_gym.cli import _options as options
from ebus_gym.cli._output import progress_bar, say
from ebus_gym.cli._reports import (
    print_results,
    print_suite,
    print_sweep,
    write_report,
    write_suite_report,
    write_sweep_report,
)
from ebus_gym.experiments import Results, run_benchmark, run_suite
from ebus_gym.experiments._statistics import REFERENCES
from ebus_gym.experiments._suite import is_suite
from ebus_gym.experiments._sweep import is_sweep

_USUAL_AGENTS = "fcfs,milp"
Played = Results | dict[str, Results]
"""A benchmark, a suite or a sweep."""


def benchmark(
    scenario: options.ScenarioOption = None,
    suite: Annotated[
        bool,
        typer.Option(
            "--suite",
            help="Play the seven terminal scenarios, or with --env EBusCity-v0 the four towns, and compare with fcfs.",
        ),
    ] = False,
    agents: Annotated[str | None, options.agents_option(_USUAL_AGENTS)] = None,
    seeds: Annotated[int, typer.Option(min=1, max=1_000_000, help="Days for each agent.")] = 25,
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
    network, env = options.scenario_and_env(scenario, env)
    specs = options.resolve_agents(options.agent_names(agents, _USUAL_AGENTS, network), settings, network, env, trust)
    how: dict[str, Any] = {"env_id": env, "out": out, "workers": workers, "scheduler": scheduler}
    run = partial(run_suite, _with_references(specs)) if suite else partial(run_benchmark, network, specs)
    with lock_folder(out):
        with progress_bar("Days", resumable=out is not None) as progress:
            played = run(options.evaluation_seeds(first_seed, seeds, out), progress=progress, **how)
        if out is not None:
            _write(out)
    _print(played, as_json)


def _write(folder: Path) -> Played:
    found = write_suite_report(folder) if is_suite(folder) else write_report(folder)
    say(f"Report: {folder / 'report.html'}")
    return found


def _print(played: Played, as_json: bool) -> None:
    if isinstance(played, Results):
        print_results(played, as_json)
    else:
        print_suite(played, as_json)


def _with_references(specs: dict[str, AgentSpec]) -> dict[str, AgentSpec]:
    references = {name: AgentSpec.resolve(name) for name in REFERENCES}
    if specs.get("milp", references["milp"]) != references["milp"]:
        raise InputError("A score of 100 is milp with its defaults, so --suite takes no --set for it.")
    return references | specs


def report(
    folder: Annotated[Path, typer.Argument(help="The --out of a benchmark or sweep.")],
    as_json: options.JsonOption = False,
) -> None:
    """Show a saved benchmark, suite or sweep, and write its report anew."""
    if not folder.is_dir():
        raise InputError(f"Cannot read {folder}: it is no folder. Give the --out of a benchmark or sweep.")
    with lock_folder(folder):
        if is_sweep(folder):
            print_sweep(write_sweep_report(folder), as_json)
        else:
            _print(_write(folder), as_json)
