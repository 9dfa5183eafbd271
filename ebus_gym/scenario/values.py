"""The plain values that both kinds of scenario work with: times of day, findings, tables and random draws.

A *clock* is a time of day as text, such as "06:30". Its hours run on past 24 after midnight, as in GTFS.
"""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from ebus_gym.errors import check_any_seed

MINUTES = 1440
"""In a day."""
_PEAKS_MIN = ((7 * 60, 9 * 60), (16 * 60, 18 * 60 + 30))
"""When the morning's and the evening's peak start and end in a generated scenario."""

Floats = NDArray[np.float64]
Keys = dict[str, Any]
"""A table of a scenario as a file holds it, before it is validated."""
Table = tuple[str, list[str], list[list[Any]]]
"""A table to print: its title, its header and its rows."""
_Item = TypeVar("_Item")


# Times of day


def clock_minutes(clock: str) -> int:
    """Minutes after midnight, of "HH:MM"."""
    hours, minutes = clock.split(":")
    return 60 * int(hours) + int(minutes)


def clock_seconds(clock: str) -> int:
    """Seconds after midnight, of "HH:MM" or "HH:MM:SS"."""
    return 60 * clock_minutes(clock[:5]) + int(clock[6:] or 0)


def clock_text(minutes: int) -> str:
    return f"{minutes // 60:02d}:{minutes % 60:02d}"


def time_text(seconds: float) -> str:
    """Seconds after midnight as "HH:MM". A negative time gets its hour on the day before."""
    minutes = int(seconds // 60)
    return clock_text(minutes + MINUTES * (minutes < 0))


def exact_time_text(seconds: float) -> str:
    """`time_text`, followed by ":SS" unless the time is a whole minute."""
    whole = round(seconds)
    return time_text(whole) + f":{whole % 60:02d}" * bool(whole % 60)


def by_minute(
    starts: Sequence[str],
    values: Sequence[float],
    minutes: NDArray[np.int64] | None = None,
    before: float | None = None,
) -> Floats:
    """The value in force at each of `minutes` after midnight, where each holds from its start until the next.

    `before` holds until the first start. By default the values go round the clock: the minutes are those of a whole
    day, and the last value also holds until the first start.
    """
    minutes = np.arange(MINUTES) if minutes is None else minutes
    periods_begun = np.searchsorted([clock_minutes(start) for start in starts], minutes, "right")
    return np.array([values[-1] if before is None else before, *values], np.float64)[periods_begun]


# What is said about a scenario


@dataclass(frozen=True)
class Finding:
    """A fault that `check_scenario` finds in a valid scenario.

    Attributes:
        severity: An "error" makes results meaningless. A "warning" makes the service poor or unreal, whatever the
            agent does.
        message: The cause, and often the remedy. It names the line or duty, if it is about one.
        kind: What it is about: "battery", "capacity", "charge time", "chargers", "day", "demand", "fleet", "night",
            "outage", "prices", "slack" or "timetable".
    """

    severity: Literal["error", "warning"]
    message: str
    kind: str = "other"


def table_of(title: str, keys: list[str], items: list[Keys]) -> Table:
    """A column for each key and a row for each item, with a dash for what is unset."""
    return title, keys, [["-" if item.get(key) is None else item[key] for key in keys] for item in items]


# Random draws for the generators


class Dice:
    """A seed's random numbers. All come from `random.random`, whose sequence Python promises to keep."""

    def __init__(self, seed: int) -> None:
        self._next = random.Random(check_any_seed(seed)).random

    def between(self, low: float, high: float) -> float:
        return round(low + (high - low) * self._next(), 3)

    def spread(self, low: float, high: float) -> float:
        """Like `between`, but evenly in the logarithm, so that each doubling is as likely."""
        return round(low * math.pow(high / low, self._next()), 4)

    def chance(self, share: float) -> bool:
        return self._next() < share

    def pick(self, items: Sequence[_Item]) -> _Item:
        return items[int(self._next() * len(items))]


def is_peak(minute: float) -> bool:
    return any(start <= minute < end for start, end in _PEAKS_MIN)


def peak_profile(factor: float, otherwise: float) -> list[Keys]:
    """The periods of a profile that is `factor` in the two peaks."""
    steps = [(0, otherwise), *(step for start, end in _PEAKS_MIN for step in ((start, factor), (end, otherwise)))]
    return [{"start": clock_text(minute), "factor": value} for minute, value in steps]


def draw_prices(dice: Dice, mean: float) -> list[Keys]:
    """Flat, dear in the peaks, or by the hour with a sunny trough that may go below 0."""
    kind, swing = dice.pick(("flat", "peaks", "hourly")), dice.between(0.3, 1.2)
    if kind == "hourly":
        factors = [1 + swing * math.cos((hour - 19) * math.pi / 6) + dice.between(-0.1, 0.1) for hour in range(24)]
        steps: list[Keys] = [{"start": clock_text(60 * hour), "factor": factor} for hour, factor in enumerate(factors)]
    else:
        steps = peak_profile(1 + 2 * swing, 0.8) if kind == "peaks" else [{"start": "00:00", "factor": 1}]
    return [{"start": step["start"], "per_kwh": round(mean * step["factor"], 4)} for step in steps]
