"""`ebus scenario`."""

import datetime
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from ebus_gym._errors import InputError
from ebus_gym._files import refuse_overwrite, write_atomic
from ebus_gym._names import printable
from ebus_gym.cli._options import ForceOption, JsonOption, ScenarioOption, split_list
from ebus_gym.cli._output import print_json, print_table, say
from ebus_gym.scenario import (
    Imported,
    builtin_scenarios,
    check_scenario,
    import_gtfs,
    import_prices,
    list_terminals,
    load_scenario,
    save_scenario,
)
from ebus_gym.scenario._describe import describe
from ebus_gym.scenario._load import leading_notes
from ebus_gym.scenario._write import starter_toml, to_toml

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="List, inspect, start and import scenarios.")
Source = Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in scenario's name, or a TOML file.")]
Out = Annotated[Path | None, typer.Option("--out", "-o", help="The scenario file to write.")]
_SHOWN_TERMINALS = 15


def _date(text: str | None) -> datetime.date | None:
    try:
        return None if text is None else datetime.date.fromisoformat(text)
    except ValueError as error:
        raise InputError(f"--date must be a date such as 2024-03-15, not {text!r}.") from error


def _output(out: Path | None, force: bool) -> Path:
    if out is None:
        raise InputError("Name the file to write with -o.")
    refuse_overwrite(out, force)
    return out


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _save(imported: Imported, out: Path, force: bool, kept_notes: Sequence[str] = ()) -> None:
    save_scenario(imported.scenario, out, notes=(*kept_notes, *imported.notes), overwrite=force)
    findings = [f"{finding.severity}: {finding.message}" for finding in check_scenario(imported.scenario)]
    say("\n".join([*imported.notes, *findings, f"Wrote {out}"]))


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
        print(to_toml(scenario), end="")
    else:
        title = (
            f"{scenario.name}: {scenario.description}\n{day.duration_min} min from {day.start}. {terminal.chargers} "
            f"charger(s) of {terminal.session_power_kw:g} kW, {shown['charger_load']:.0%} busy to keep every headway."
        )
        keys = (
            "name",
            "stops",
            "buses",
            "headway_s",
            "lap_min",
            "lap_kwh",
            "battery_kwh",
            "min_soc",
            "capacity",
        )
        print_table(
            title,
            keys,
            [["-" if line[key] is None else line[key] for key in keys] for line in shown["lines"]],
        )
        print_table("Prices", ("start", "per_kwh"), [(price.start, price.per_kwh) for price in scenario.prices])


@app.command()
def check(source: Source, as_json: JsonOption = False) -> None:
    """Explain what cannot work or will go badly. Exits 1 on an error, 0 on warnings alone."""
    findings = check_scenario(load_scenario(source))
    if as_json:
        print_json({"findings": [asdict(finding) for finding in findings]})
    else:
        print(printable("\n".join(f"{f.severity}: {f.message}" for f in findings) or f"{source}: no problem found."))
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


@app.command("import-gtfs")
def from_gtfs(
    feed: Annotated[Path, typer.Argument(help="A GTFS zip or folder.")],
    terminal: Annotated[
        str | None, typer.Option(metavar="ID,ID", help="Its stops or station. Without: list them.")
    ] = None,
    routes: Annotated[
        str | None,
        typer.Option(metavar="ID,ID", help="Ids or short names; A+B joins two. [default: all there]"),
    ] = None,
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="[default: a typical weekday]")] = None,
    out: Out = None,
    arrivals_per_min: Annotated[float | None, typer.Option(help="At each stop. [default: 2 for each bus]")] = None,
    kwh_per_km: Annotated[float | None, typer.Option(help="At full speed. [default: 1.5]")] = None,
    battery_kwh: Annotated[float | None, typer.Option(help="[default: 264, or two laps]")] = None,
    chargers: Annotated[int | None, typer.Option(help="[default: enough to be at most 85% busy]")] = None,
    charger_power_kw: Annotated[float | None, typer.Option(help="[default: 300]")] = None,
    traffic_sigma: Annotated[float | None, typer.Option(help="[default: 0.3]")] = None,
    price_per_kwh: Annotated[float | None, typer.Option(help="[default: 0.08]")] = None,
    start: Annotated[str | None, typer.Option(metavar="HH:MM", help="[default: 06:00, or the first bus]")] = None,
    duration_min: Annotated[int | None, typer.Option(help="[default: until 20:00, or the last bus]")] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Make a scenario from a GTFS feed, or list the feed's likely terminals."""
    if terminal is None:
        found = list_terminals(feed, _date(date))
        if as_json:
            print_json({"terminals": found})
        else:
            rows = [(t["name"], ",".join(t["stop_ids"]), ",".join(t["routes"]), t["departures"]) for t in found]
            title = f"The likeliest of {len(rows)} terminals on {found[0]['date']} (--json has all)"
            print_table(title, ("Name", "--terminal", "--routes", "Departures"), rows[:_SHOWN_TERMINALS], "left")
        say("No file was written. Choose a terminal with --terminal, and name the file with -o.")
        return
    out = _output(out, force)
    assumptions = _given(
        arrivals_per_min=arrivals_per_min,
        kwh_per_km=kwh_per_km,
        battery_kwh=battery_kwh,
        chargers=chargers,
        charger_power_kw=charger_power_kw,
        traffic_sigma=traffic_sigma,
        price_per_kwh=price_per_kwh,
        start=start,
        duration_min=duration_min,
    )
    chosen = None if routes is None else split_list(routes, "--routes")
    imported = import_gtfs(feed, split_list(terminal, "--terminal"), chosen, _date(date), **assumptions)
    _save(imported, out, force)
    if as_json:
        print_json(describe(imported.scenario))


@app.command("import-prices")
def from_prices(
    file: Annotated[Path, typer.Argument(metavar="CSV", help="A time,price table or a day-ahead export.")],
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Needed if the file has several days.")] = None,
    zone: Annotated[str | None, typer.Option(help="A bidding zone or a column, if the file has several.")] = None,
    scenario: ScenarioOption = "paper",
    out: Out = None,
    unit: Annotated[str | None, typer.Option(metavar="mwh|kwh", help="What the file's prices are for.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="Its decimal mark.")] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy", help="How to read 03/04/2024.")] = None,
    timezone: Annotated[str | None, typer.Option(help="The buses' zone, for times in UTC: Europe/Oslo.")] = None,
    exchange_rate: Annotated[float | None, typer.Option(help="Multiply the prices by this.")] = None,
    fill_gaps: Annotated[bool, typer.Option("--fill-gaps", help="Let a gap keep the price before it.")] = False,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a scenario with one day's electricity prices from a CSV file."""
    out = _output(out, force)
    given = _given(
        unit=unit and unit.lower(),
        decimal=decimal,
        date_order=date_order,
        timezone=timezone,
        exchange_rate=exchange_rate,
    )
    imported = import_prices(file, scenario, _date(date), zone, fill_gaps=fill_gaps, **given)
    _save(imported, out, force, leading_notes(scenario))
    if as_json:
        print_json(describe(imported.scenario))
