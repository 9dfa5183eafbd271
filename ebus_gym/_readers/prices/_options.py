"""The user's word on what a price file leaves open."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from ebus_gym._errors import OptionSet


class ReadOptions(OptionSet):
    column: str | int | None = None
    sheet: str | None = None
    unit: Literal["mwh", "kwh", "cents"] | None = None
    times: Literal["start", "end"] | None = None
    period_min: Literal[5, 10, 15, 20, 30, 60] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    timezone: ZoneInfo | None = None
    exchange_rate: float = Field(default=1, gt=0)
    fill_gaps: bool = False
