"""`ebus scenario import-prices`."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from ebus_gym.cli.options import ForceOption, JsonOption, ScenarioOption, split_list
from ebus_gym.cli.output import print_json, print_table, progress_bar, say
from ebus_gym.errors import InputError
from ebus_gym.files import refuse_overwrite
from ebus_gym.scenario import (
    Imported,
    check_scenario,
    describe,
    import_city,
    import_gtfs,
    import_prices,
    leading_notes,
    list_terminals,
    save_scenario,
)

# PART: What the `ebus scenario import-*` commands share.

Out = Annotated[Path | None, typer.Option("--out", "-o", help="The scenario file to write.")]
Encoding = Annotated[str | None, typer.Option(help="The code page of a feed that is not Unicode, such as cp1251.")]


def parse_date(text: str | None) -> datetime.date | None:
    try:
        return None if text is None else datetime.date.fromisoformat(text)
    except ValueError as error:
        raise InputError(f"--date must be a date such as 2024-03-15, not {text!r}.") from error


def new_file(out: Path | None, force: bool) -> Path:
    if out is None:
        raise InputError("Name the file to write with -o.")
    refuse_overwrite(out, force)
    return out


def given_options(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def save_imported(imported: Imported, out: Path, force: bool, kept_notes: Sequence[str] = ()) -> None:
    save_scenario(imported.scenario, out, notes=(*kept_notes, *imported.notes), overwrite=force)
    findings = [f"{finding.severity}: {finding.message}" for finding in check_scenario(imported.scenario)]
    say("\n".join([*imported.notes, *findings, f"Wrote {out}"]))


# PART: `ebus scenario import-city`.


def from_city(
    feed: Annotated[Path, typer.Argument(help="A GTFS zip or folder.")],
    out: Out = None,
    routes: Annotated[
        str | None, typer.Option(metavar="ID,ID", help="Ids or short names. [default: all buses]")
    ] = None,
    agency: Annotated[
        str | None, typer.Option(metavar="ID,ID", help="Operators, by id or name. [default: all]")
    ] = None,
    one_fleet: Annotated[bool, typer.Option("--one-fleet", help="Let all operators share their buses.")] = False,
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="[default: a typical weekday]")] = None,
    sites: Annotated[
        str | None, typer.Option(metavar="ID,ID|none", help="End stops with chargers, by id or name. [default: fewest]")
    ] = None,
    depot: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID|LAT,LON",
            help="A stop or coordinates. Repeat it for several. [default: each operator's central end stop]",
        ),
    ] = None,
    chargers: Annotated[int | None, typer.Option(help="At each site. [default: the fewest]")] = None,
    depot_chargers: Annotated[int | None, typer.Option(help="[default: the fewest that fill the fleet]")] = None,
    battery_kwh: Annotated[float | None, typer.Option(help="[default: 350]")] = None,
    kwh_per_km: Annotated[float | None, typer.Option(help="Without heating or cooling. [default: 1.17]")] = None,
    reserve: Annotated[float | None, typer.Option(help="The share of the battery to keep. [default: 0.1]")] = None,
    charger_power_kw: Annotated[float | None, typer.Option(help="At the sites. [default: 300]")] = None,
    depot_power_kw: Annotated[float | None, typer.Option(help="Of each depot charger. [default: 150]")] = None,
    temperature_c: Annotated[float | None, typer.Option(help="[default: 15]")] = None,
    running_ratio: Annotated[
        float | None, typer.Option(help="Mean running time over the timetable's. [default: up to 1.06]")
    ] = None,
    arrivals_per_min: Annotated[float | None, typer.Option(help="At each stop, before a bus. [default: 0.05]")] = None,
    encoding: Encoding = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Make a whole town from a GTFS feed: every bus trip of a day, with duties, charging sites and a depot."""
    out = new_file(out, force)
    options = given_options(
        sites=None if sites is None else [] if sites.lower() == "none" else split_list(sites, "--sites"),
        agency=None if agency is None else split_list(agency, "--agency"),
        one_fleet=one_fleet,
        depot=depot or None,
        chargers=chargers,
        depot_chargers=depot_chargers,
        battery_kwh=battery_kwh,
        kwh_per_km=kwh_per_km,
        reserve=reserve,
        charger_power_kw=charger_power_kw,
        depot_power_kw=depot_power_kw,
        temperature_c=temperature_c,
        running_ratio=running_ratio,
        arrivals_per_min=arrivals_per_min,
    )
    chosen = None if routes is None else split_list(routes, "--routes")
    with progress_bar("Import", resumable=False) as progress:
        imported = import_city(feed, chosen, parse_date(date), encoding=encoding, progress=progress, **options)
    save_imported(imported, out, force)
    if as_json:
        print_json(describe(imported.scenario))


# PART: `ebus scenario import-gtfs`.

_SHOWN_TERMINALS = 15


def _print_terminals(found: list[dict[str, Any]]) -> None:
    shown = found[:_SHOWN_TERMINALS]
    rows = [(t["name"], ",".join(t["stop_ids"]), ",".join(t["routes"]), t["departures"], t["trips"]) for t in shown]
    title = f"The likeliest of {len(found)} terminals on {found[0]['date']} (--json has all)"
    print_table(title, ("Name", "--terminal", "--routes", "Departures", "Trips"), rows, "left")
    if trolleybuses := sorted({route for terminal in shown for route in terminal["trolleybus_routes"]}):
        say(f"Trolleybus routes are left out, unless --routes names them: {', '.join(trolleybuses)}.")


def from_gtfs(
    feed: Annotated[Path, typer.Argument(help="A GTFS zip or folder.")],
    terminal: Annotated[
        str | None, typer.Option(metavar="ID,ID", help="Its stops or station. Without: list them.")
    ] = None,
    routes: Annotated[
        str | None, typer.Option(metavar="ID,ID", help="Ids or short names; A+B joins two. [default: all buses there]")
    ] = None,
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="[default: a typical weekday]")] = None,
    out: Out = None,
    steady: Annotated[bool, typer.Option("--steady", help="One headway all day, not the timetable.")] = False,
    arrivals_per_min: Annotated[float | None, typer.Option(help="At each stop. [default: 2 for each bus]")] = None,
    kwh_per_km: Annotated[float | None, typer.Option(help="At full speed. [default: 1.5]")] = None,
    auxiliary_kw: Annotated[float | None, typer.Option(help="Heating and cooling. [default: 6; steady: 0]")] = None,
    battery_kwh: Annotated[float | None, typer.Option(help="[default: 264, or two laps]")] = None,
    reserve: Annotated[
        float | None, typer.Option(help="The share of the battery left after a lap, such as 0.2. [default: 0.05]")
    ] = None,
    chargers: Annotated[int | None, typer.Option(help="[default: enough for the service]")] = None,
    charger_power_kw: Annotated[float | None, typer.Option(help="[default: 300]")] = None,
    traffic_sigma: Annotated[float | None, typer.Option(help="[default: 0.3]")] = None,
    price_per_kwh: Annotated[float | None, typer.Option(help="[default: 0.08]")] = None,
    overnight_price_per_kwh: Annotated[
        float | None, typer.Option(help="To refill the batteries. [default: 3/4 of the day's; steady: free]")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="HH:MM", help="[default: the first bus; steady: 06:00]")] = None,
    duration_min: Annotated[int | None, typer.Option(help="[default: to the last bus; steady: to 20:00]")] = None,
    encoding: Encoding = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Make a scenario of one terminal from a GTFS feed, or list its terminals. For a whole town, use import-city."""
    if terminal is None:
        found = list_terminals(feed, parse_date(date), encoding=encoding)
        if as_json:
            print_json({"terminals": found})
        else:
            _print_terminals(found)
        say("No file was written. Choose a terminal with --terminal, and name the file with -o.")
        say("For the whole town, use `ebus scenario import-city`.")
        return
    out = new_file(out, force)
    assumptions = given_options(
        encoding=encoding,
        steady=steady,
        auxiliary_kw=auxiliary_kw,
        overnight_price_per_kwh=overnight_price_per_kwh,
        arrivals_per_min=arrivals_per_min,
        kwh_per_km=kwh_per_km,
        battery_kwh=battery_kwh,
        reserve=reserve,
        chargers=chargers,
        charger_power_kw=charger_power_kw,
        traffic_sigma=traffic_sigma,
        price_per_kwh=price_per_kwh,
        start=start,
        duration_min=duration_min,
    )
    chosen = None if routes is None else split_list(routes, "--routes")
    imported = import_gtfs(feed, split_list(terminal, "--terminal"), chosen, parse_date(date), **assumptions)
    save_imported(imported, out, force)
    if as_json:
        print_json(describe(imported.scenario))


# PART: `ebus scenario import-prices`.


def from_prices(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A time,price table or a day-ahead export: CSV or .xlsx.")
    ],
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Needed if the file has several days.")] = None,
    zone: Annotated[str | None, typer.Option(help="A bidding zone or node, if the file has several.")] = None,
    column: Annotated[str | None, typer.Option(help="The prices' column: its name, or its number from 1.")] = None,
    sheet: Annotated[str | None, typer.Option(help="Of an .xlsx file that has several.")] = None,
    scenario: ScenarioOption = None,
    out: Out = None,
    unit: Annotated[str | None, typer.Option(metavar="mwh|kwh|cents", help="Cents are for a kWh.")] = None,
    times: Annotated[str | None, typer.Option(metavar="start|end", help="Which end of its period a time is.")] = None,
    period_min: Annotated[int | None, typer.Option(help="The minutes of each numbered period.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="Its decimal mark.")] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy", help="How to read 03/04/2024.")] = None,
    timezone: Annotated[str | None, typer.Option(help="The buses' zone, if the file has another: Europe/Oslo.")] = None,
    exchange_rate: Annotated[float | None, typer.Option(help="Multiply the prices by this.")] = None,
    fee_per_kwh: Annotated[float | None, typer.Option(help="Then add this to each, for the grid and taxes.")] = None,
    fill_gaps: Annotated[bool, typer.Option("--fill-gaps", help="Let a gap keep the price before it.")] = False,
    overnight_price_per_kwh: Annotated[
        float | None, typer.Option(help="In place of the file's mean price while the buses are off.")
    ] = None,
    keep_overnight_price: Annotated[
        bool, typer.Option("--keep-overnight-price", help="Leave the scenario's overnight price as it is.")
    ] = False,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a scenario with one day's electricity prices from a file."""
    out = new_file(out, force)
    given = given_options(
        unit=unit and unit.lower(),
        column=column,
        sheet=sheet,
        times=times,
        period_min=period_min,
        decimal=decimal,
        date_order=date_order,
        timezone=timezone,
        exchange_rate=exchange_rate,
        fee_per_kwh=fee_per_kwh,
        fill_gaps=fill_gaps,
        overnight_price_per_kwh=overnight_price_per_kwh,
        keep_overnight_price=keep_overnight_price,
    )
    imported = import_prices(file, scenario or "paper", parse_date(date), zone, **given)
    save_imported(imported, out, force, leading_notes(scenario or "paper"))
    if as_json:
        print_json(describe(imported.scenario))
