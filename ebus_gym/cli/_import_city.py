"""`ebus scenario import-city`."""

from pathlib import Path
from typing import Annotated

import typer

from ebus_gym.cli._import import Encoding, Out, given_options, new_file, parse_date, save_imported
from ebus_gym.cli._options import ForceOption, JsonOption, split_list
from ebus_gym.cli._output import print_json, progress_bar
from ebus_gym.scenario import import_city
from ebus_gym.scenario._kinds import describe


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
