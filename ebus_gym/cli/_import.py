"""`ebus scenario import-gtfs` and `import-prices`."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from ebus_gym._errors import InputError
from ebus_gym._files import refuse_overwrite
from ebus_gym.cli._options import ForceOption, JsonOption, ScenarioOption, split_list
from ebus_gym.cli._output import print_json, print_table, say
from ebus_gym.scenario import Imported, check_scenario, import_gtfs, import_prices, list_terminals, save_scenario
from ebus_gym.scenario._describe import describe
from ebus_gym.scenario._load import leading_notes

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


def from_gtfs(
    feed: Annotated[Path, typer.Argument(help="A GTFS zip or folder.")],
    terminal: Annotated[
        str | None, typer.Option(metavar="ID,ID", help="Its stops or station. Without: list them.")
    ] = None,
    routes: Annotated[
        str | None, typer.Option(metavar="ID,ID", help="Ids or short names; A+B joins two. [default: all there]")
    ] = None,
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="[default: a typical weekday]")] = None,
    out: Out = None,
    steady: Annotated[bool, typer.Option("--steady", help="One headway all day, not the timetable.")] = False,
    arrivals_per_min: Annotated[float | None, typer.Option(help="At each stop. [default: 2 for each bus]")] = None,
    kwh_per_km: Annotated[float | None, typer.Option(help="At full speed. [default: 1.5]")] = None,
    auxiliary_kw: Annotated[float | None, typer.Option(help="Heating and cooling. [default: 6; steady: 0]")] = None,
    battery_kwh: Annotated[float | None, typer.Option(help="[default: 264, or two laps]")] = None,
    chargers: Annotated[int | None, typer.Option(help="[default: enough for the service]")] = None,
    charger_power_kw: Annotated[float | None, typer.Option(help="[default: 300]")] = None,
    traffic_sigma: Annotated[float | None, typer.Option(help="[default: 0.3]")] = None,
    price_per_kwh: Annotated[float | None, typer.Option(help="[default: 0.08]")] = None,
    overnight_price_per_kwh: Annotated[
        float | None, typer.Option(help="To refill the batteries. [default: 3/4 of the day's; steady: free]")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="HH:MM", help="[default: the first bus; steady: 06:00]")] = None,
    duration_min: Annotated[int | None, typer.Option(help="[default: to the last bus; steady: to 20:00]")] = None,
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
        steady=steady,
        auxiliary_kw=auxiliary_kw,
        overnight_price_per_kwh=overnight_price_per_kwh,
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


def from_prices(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A time,price table or a day-ahead export: CSV or .xlsx.")
    ],
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Needed if the file has several days.")] = None,
    zone: Annotated[str | None, typer.Option(help="A bidding zone or node, if the file has several.")] = None,
    column: Annotated[str | None, typer.Option(help="The prices' column: its name, or its number from 1.")] = None,
    sheet: Annotated[str | None, typer.Option(help="Of an .xlsx file that has several.")] = None,
    scenario: ScenarioOption = "paper",
    out: Out = None,
    unit: Annotated[str | None, typer.Option(metavar="mwh|kwh|cents", help="Cents are for a kWh.")] = None,
    times: Annotated[str | None, typer.Option(metavar="start|end", help="Which end of its period a time is.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="Its decimal mark.")] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy", help="How to read 03/04/2024.")] = None,
    timezone: Annotated[str | None, typer.Option(help="The buses' zone, if the file has another: Europe/Oslo.")] = None,
    exchange_rate: Annotated[float | None, typer.Option(help="Multiply the prices by this.")] = None,
    fill_gaps: Annotated[bool, typer.Option("--fill-gaps", help="Let a gap keep the price before it.")] = False,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a scenario with one day's electricity prices from a file."""
    out = _output(out, force)
    given = _given(
        unit=unit and unit.lower(),
        column=column,
        sheet=sheet,
        times=times,
        decimal=decimal,
        date_order=date_order,
        timezone=timezone,
        exchange_rate=exchange_rate,
    )
    imported = import_prices(file, scenario, _date(date), zone, fill_gaps=fill_gaps, **given)
    _save(imported, out, force, leading_notes(scenario))
    if as_json:
        print_json(describe(imported.scenario))
