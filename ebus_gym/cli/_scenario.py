"""`ebus scenario`."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ebus_gym._errors import InputError
from ebus_gym._files import write_atomic
from ebus_gym._names import printable
from ebus_gym.cli._import_gtfs import from_gtfs
from ebus_gym.cli._import_prices import from_prices
from ebus_gym.cli._options import ForceOption, JsonOption
from ebus_gym.cli._output import print_json, print_table, say
from ebus_gym.scenario import builtin_scenarios, check_scenario, generate_scenario, load_scenario, save_scenario
from ebus_gym.scenario._describe import describe
from ebus_gym.scenario._figures import Figures
from ebus_gym.scenario._write import starter_toml, to_toml

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="List, inspect, start, generate and import scenarios."
)
Source = Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in scenario's name, or a TOML file.")]


@app.command("list")
def list_builtin(as_json: JsonOption = False) -> None:
    """List the built-in scenarios."""
    about = {name: load_scenario(name).description for name in builtin_scenarios()}
    if as_json:
        print_json([{"name": name, "description": text} for name, text in about.items()])
    else:
        print_table("Built-in scenarios", ("Name", "What it tests"), list(about.items()), "left")


@app.command()
def show(
    source: Source,
    as_json: JsonOption = False,
    as_toml: Annotated[bool, typer.Option("--toml", help="Print it as a whole scenario file.")] = False,
) -> None:
    """Show a scenario's lines, chargers and prices."""
    scenario = load_scenario(source)
    shown, day, terminal = describe(scenario), scenario.day, scenario.terminal
    if as_json:
        print_json(shown)
    elif as_toml:
        typer.echo(to_toml(scenario).encode(), nl=False)  # TOML is UTF-8, whatever the console is
    else:
        title = (
            f"{scenario.name}: {scenario.description}\n{day.duration_min} min from {day.start}. {terminal.chargers} "
            f"charger(s) of {terminal.session_power_kw:g} kW, {shown['charger_load']:.0%} busy to keep up the service."
        )
        keys = ["name", "stops", "buses", "headway_s", "lap_min", "lap_kwh", "battery_kwh", "min_soc", "capacity"]
        keys += [key for key in ("departures", "auxiliary_kw") if any(key in line for line in shown["lines"])]
        print_table(title, keys, [["-" if x.get(key) is None else x[key] for key in keys] for x in shown["lines"]])
        prices = [(price.start, price.per_kwh) for price in scenario.prices]
        overnight = (
            [] if scenario.costs.overnight_per_kwh is None else [("overnight", scenario.costs.overnight_per_kwh)]
        )
        print_table("Prices", ("start", "per_kwh"), prices + overnight)


@app.command()
def check(source: Source, as_json: JsonOption = False) -> None:
    """Explain what cannot work or will go badly, and give the night's refill and the lowest charge.

    Exits 1 on an error, 0 on warnings alone.
    """
    scenario = load_scenario(source)
    findings, figures = check_scenario(scenario), Figures.of(scenario)
    if as_json:
        print_json({"findings": [asdict(finding) for finding in findings], "figures": figures.as_dict()})
    else:
        found = [f"{finding.severity}: {finding.message}" for finding in findings] or [f"{source}: no problem found."]
        print(printable("\n".join([*found, *figures.sentences()])))
    raise typer.Exit(int(any(finding.severity == "error" for finding in findings)))


@app.command()
def new(
    file: Annotated[Path, typer.Argument(help="The scenario file to write.")],
    extends: Annotated[str, typer.Option(help="The built-in scenario or file to start from.")] = "paper",
    force: ForceOption = False,
) -> None:
    """Start a scenario file that extends another, with every value there to uncomment."""
    parent = load_scenario(extends)
    if extends not in builtin_scenarios():
        if Path(extends).resolve() == file.resolve():
            raise InputError(f"{file} cannot extend itself.")
        extends = "./" + Path(os.path.relpath(extends, file.parent)).as_posix()
    write_atomic(file, starter_toml(parent, extends, file.stem), overwrite=force)
    say(f"Wrote {file}")


@app.command()
def generate(
    file: Annotated[Path, typer.Argument(help="The scenario file to write.")],
    seed: Annotated[int, typer.Option(min=0, help="Which network. Seeds 0-999 are for evaluation.")] = 0,
    force: ForceOption = False,
) -> None:
    """Write a random network that is sound."""
    save_scenario(generate_scenario(seed), file, overwrite=force)
    say(f"Wrote {file}")


app.command("import-gtfs")(from_gtfs)
app.command("import-prices")(from_prices)
