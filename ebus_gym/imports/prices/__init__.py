"""Electricity prices from a table: a plain one, or a day-ahead export as it was downloaded."""

import datetime
from os import PathLike
from pathlib import Path
from typing import Any

from ebus_gym.imports.imported import Imported
from ebus_gym.scenario import ScenarioLike, load_scenario


def import_prices(
    path: str | PathLike[str],
    scenario: ScenarioLike,
    date: datetime.date | None = None,
    zone: str | None = None,
    **options: Any,
) -> Imported:
    """`scenario` with the prices that a CSV or .xlsx file gives for one date and bidding zone.

    `options` settle what a file leaves open: `column`, `sheet`, `unit` ("mwh", "kwh" or "cents"), `times` ("start"
    or "end"), `period_min`, `decimal` ("." or ","), `date_order` ("dmy" or "mdy"), `timezone`, `exchange_rate` and
    `fill_gaps`. `fee_per_kwh` is added to each price, for the grid and taxes.

    A town gets all 24 hours. A terminal scenario's overnight price becomes the file's mean price while the buses are
    off. `overnight_price_per_kwh` sets another, and `keep_overnight_price=True` leaves it as it is.
    """
    from ebus_gym.imports.prices.day import with_prices  # its patterns take long to compile

    return with_prices(Path(path), load_scenario(scenario), date, zone, options)
