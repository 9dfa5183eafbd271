"""`ebus scenario import-gtfs`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ebus_gym.cli._import import Encoding, Out, given_options, new_file, parse_date, save_imported
from ebus_gym.cli._options import ForceOption, JsonOption, split_list
from ebus_gym.cli._output import print_json, print_table, say
from ebus_gym.scenario import import_gtfs, list_terminals
from ebus_gym.scenario._kinds import describe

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
