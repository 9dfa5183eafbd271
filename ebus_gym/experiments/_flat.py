"""Flat batteries: the days that had one, and the buses."""

from collections.abc import Mapping
from typing import TypedDict

import numpy as np

from ebus_gym._ids import CITY_ENV
from ebus_gym.scenario._values import clock_minutes, clock_text
from ebus_gym.sim import Trace

MOST_NAMED_DAYS = 5
"""A summary names the buses of so many flat days for each agent, and a batch plays so many again to find them."""


class FlatBus(TypedDict):
    """A bus whose battery ran flat on one day."""

    line: str
    bus: int
    """As in a trace: counted from 0."""
    time: str
    """The time of day at which it was stranded, or first reached a stop with no charge left."""
    min_soc: float
    """Its lowest charge of the day."""


def is_flat(metrics: Mapping[str, float]) -> bool:
    """Of a day of either model and any revision. In the first, a terminal's battery went below 0."""
    return metrics.get("min_soc", 1) <= 0


def flat_note(env_id: str | None) -> str:
    """What a flat battery means for a day's figures."""
    if env_id == CITY_ENV:
        return "a battery ran flat and its bus was stranded. The cost includes its relief"
    return "a battery ran flat. The cost includes its relief, unless the lowest charge is below 0"


def flat_buses(trace: Trace) -> list[FlatBus]:
    """In the order in which they ran flat."""
    empty, start_min = trace.visits[trace.visits["soc"] <= 0], clock_minutes(trace.scenario.day.start)
    first_rows = np.sort(np.unique(empty["bus"], return_index=True)[1])
    return [
        FlatBus(
            line=trace.scenario.lines[visit["line"]].name,
            bus=int(visit["bus"]),
            time=clock_text(start_min + int(visit["arrival_s"] // 60)),
            min_soc=float(empty["soc"][empty["bus"] == visit["bus"]].min()),
        )
        for visit in empty[first_rows]
    ]
