"""`ebus sweep`."""

import tomllib
import warnings
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ebus_gym.agents import AgentSpec
from ebus_gym.cli import options
from ebus_gym.cli.output import (
    print_results,
    print_suite,
    print_sweep,
    progress_bar,
    say,
    write_report,
    write_suite_report,
    write_sweep_report,
)
from ebus_gym.errors import InputError, parse_options
from ebus_gym.experiments import REFERENCES, Results, ServiceTarget, is_suite, run_benchmark, run_suite, run_sweep
from ebus_gym.experiments.sweep import is_sweep, stored_target
from ebus_gym.files import lock_folder
from ebus_gym.scenario import ScenarioWarning

# PART: `ebus benchmark` and `ebus report`.

_USUAL_AGENTS_BENCHMARK = "fcfs,milp"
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
    agents: Annotated[str | None, options.agents_option(_USUAL_AGENTS_BENCHMARK)] = None,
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
    specs = options.resolve_agents(
        options.agent_names(agents, _USUAL_AGENTS_BENCHMARK, network), settings, network, env, trust
    )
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


# PART: `ebus sweep`.

_USUAL_AGENTS = "fcfs,general"


def _split(text: str) -> list[str]:
    """At the commas outside brackets and quotes."""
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
    """As in a scenario's file, but text needs no quotes, and `none` leaves an optional key unset."""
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


def _varied(settings: list[str]) -> dict[str, list[Any]]:
    varied: dict[str, list[Any]] = {}
    for setting in settings:
        key, _, values = setting.partition("=")
        if not (key.strip() and _split(values)):
            raise InputError(f"--vary {setting}: write KEY=VALUE,VALUE, such as terminal.chargers=1,2,3.")
        varied.setdefault(key.strip(), []).extend(map(_value, _split(values)))
    return varied


def _target(about: str) -> Any:
    return typer.Option(help=f"Service target. {about}")


def _chosen_target(out: Path | None, **limits: float | None) -> ServiceTarget:
    """A limit that is not given stays as the folder has it."""
    stored = stored_target(out).model_dump()
    given = {name: limit for name, limit in limits.items() if limit is not None}
    return parse_options(ServiceTarget, stored | given, "The service target")


def sweep(
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=V1,V2",
            help="A scenario key's values, such as terminal.chargers=1,2,3 or 'sites.*.chargers=50%,100%'. Repeatable.",
        ),
    ],
    scenario: options.ScenarioOption = None,
    agents: Annotated[str | None, options.agents_option(_USUAL_AGENTS)] = None,
    seeds: Annotated[int, typer.Option(min=1, max=1_000_000, help="Days for each combination and agent.")] = 25,
    first_seed: options.FirstSeedOption = None,
    out: Annotated[
        Path | None, typer.Option(help="Save days, sweep.csv and a report here. Run again to resume.")
    ] = None,
    min_punctuality: Annotated[
        float | None, _target("The mean share on time. [default: one point under the best of fcfs]")
    ] = None,
    max_stranded: Annotated[float | None, _target("Buses a day that run flat. [default: 0]")] = None,
    min_soc: Annotated[float | None, _target("The lowest charge on any day, 0 to 1. [default: 0]")] = None,
    max_shortfall: Annotated[
        float | None, _target("The share of its battery that a bus may lack on any morning. [default: 0.01]")
    ] = None,
    max_below_reserve: Annotated[
        float | None,
        _target("The share by which a bus may miss its reserve on two hard days in a row. [default: 0.01]"),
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
    network, env = options.scenario_and_env(scenario, env)
    varied, names = _varied(vary), options.agent_names(agents, _USUAL_AGENTS, network)
    limits = {"min_punctuality": min_punctuality, "max_stranded": max_stranded, "min_soc": min_soc}
    target = _chosen_target(out, max_shortfall=max_shortfall, max_below_reserve=max_below_reserve, **limits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScenarioWarning)  # the summary has the faults of what is played
        specs = options.resolve_agents(names, settings, network, env, trust)
    how: dict[str, Any] = {"target": target, "env_id": env, "out": out, "workers": workers, "scheduler": scheduler}
    with lock_folder(out):
        days = options.evaluation_seeds(first_seed, seeds, out)
        with progress_bar("Days", resumable=out is not None) as progress:
            cases = run_sweep(network, varied, specs, days, progress=progress, **how)
        if out is not None:
            write_sweep_report(out)
    print_sweep(cases, as_json)
