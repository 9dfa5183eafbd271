"""`ebus scenario import-prices`."""

from pathlib import Path
from typing import Annotated

import typer

from ebus_gym.cli._import import Out, given_options, new_file, parse_date, save_imported
from ebus_gym.cli._options import ForceOption, JsonOption, ScenarioOption
from ebus_gym.cli._output import print_json
from ebus_gym.scenario import import_prices
from ebus_gym.scenario._kinds import describe
from ebus_gym.scenario._load import leading_notes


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
