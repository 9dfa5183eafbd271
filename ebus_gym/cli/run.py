"""`ebus run`: one day of one agent, with its logs and figures."""

import contextlib
import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ebus_gym.cli import options
from ebus_gym.cli.output import print_json, print_report, say, write_files
from ebus_gym.envs import EVALUATION_SEEDS, model_revision
from ebus_gym.errors import InputError, check_seed
from ebus_gym.experiments import (
    Day,
    Failure,
    attempt,
    day_tables,
    day_verdict,
    has_year,
    is_flat,
    kind_for,
    listed,
    run_day,
)
from ebus_gym.files import holds_files, lock_folder
from ebus_gym.scenario import AnyScenario, date_of, to_toml

_FORMAT, _VERSION = "ebus-gym-run", 2


def run(
    scenario: options.ScenarioOption = None,
    agent: Annotated[str, typer.Option(help=options.AGENT_HELP)] = "fcfs",
    seed: Annotated[int, typer.Option(min=0, help="The day.")] = EVALUATION_SEEDS[0],
    date: options.DateOption = None,
    out: Annotated[Path | None, typer.Option(help="Write the report, logs and figures to this new folder.")] = None,
    animate: Annotated[bool, typer.Option("--animate", help="Also write the day as a GIF.")] = False,
    env: options.EnvOption = None,
    settings: options.SetOption = None,
    trust: options.TrustOption = False,
    force: options.ForceOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Play one day with one agent."""
    if animate and out is None:
        raise InputError("--animate needs --out.")
    (network, env), seed = options.scenario_and_env(scenario, env, [agent]), check_seed(seed)
    chosen = options.chosen_date(network, date)
    spec = options.resolve_agents([agent], settings, network, env, trust)[agent]
    title = f"{agent} on {network.name}, seed {seed}"
    if has_year(network):
        title += f", {chosen or date_of(network, seed)}"
    with lock_folder(out):
        if out is not None and not force and holds_files(out):
            raise InputError(f"{out} already holds files. Choose another folder, or overwrite them with --force.")
        with contextlib.redirect_stdout(sys.stderr):
            day = attempt(partial(run_day, network, spec, seed, env_id=env, trace=out is not None, date=chosen))
        if isinstance(day, Failure):
            say(day.traceback if spec.is_class else f"The day failed. {day.error}")
            raise typer.Exit(1)
        if out is not None:
            _save(out, day, title, {"env_id": env, "agent": agent, "settings": spec.settings()}, animate)
    _print(day, env, title, agent, network, as_json)


def _print(day: Day, env_id: str, title: str, agent: str, scenario: AnyScenario, as_json: bool) -> None:
    if not as_json:
        answer, tables = day_verdict(day, agent, scenario), day_tables(day, env_id, scenario.currency, with_keys=True)
        print_report(answer, [*tables, (f"{title}. Played on {env_id}.", [], [])])
        return
    print_json(day.metrics)
    if is_flat(day.metrics):
        buses = [f"Line {bus['line']}, bus {bus['bus']}, was flat by {bus['time']}" for bus in day.flat_buses]
        say(f"Warning: {kind_for(env_id).flat_note}. {listed(buses, '. ')}")


def _save(folder: Path, day: Day, title: str, described: dict[str, Any], animation: bool) -> None:
    """`described` is what `run.json` says of the environment and the agent."""
    from ebus_gym import plots  # matplotlib is slow to import

    agent, env_id, scenario = described["agent"], described["env_id"], day.trace.scenario
    record = {"format": _FORMAT, "format_version": _VERSION, **described, "model_revision": model_revision(env_id)}
    record |= {"seed": day.seed, "versions": day.versions}
    files: dict[str, str | bytes] = {
        "run.json": json.dumps(record | {"metrics": day.metrics, "flat_buses": day.flat_buses}, indent=1),
        "scenario.toml": to_toml(scenario),
        **kind_for(env_id).logs(day.trace),
    }
    for section in plots.view_of(day.trace).sections:
        if (chart := section.charts({agent: day.trace})[0]).panels:
            files[f"{section.name}.png"] = plots.to_png(plots.figure_of(chart))
    shown = plots.ShownDay(day.trace, day_verdict(day, agent, scenario), day_tables(day, env_id, scenario.currency))
    files["report.html"] = plots.html_run_report(title, env_id, agent, shown)
    if animation:
        files["day.gif"] = plots.animate(day.trace)
    write_files(folder, files)
    say(f"Wrote {', '.join(files)} to {folder}")
