"""The draws that the generators of both models share."""

import math
import random
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_serializer

from ebus_gym.errors import InputError, OptionSet

# PART: What the schemas of both models are made of: times, numbers, tables and their limits.

MAX_STOPS_PER_LINE = 1000
MAX_BUSES = 5000
MAX_PERIODS = 2880
MAX_TIMETABLED_CALLS = 1_000_000
LAST_MINUTE = 48 * 60


def clock_minutes(clock: str) -> int:
    """Minutes after midnight. Hours run on past 24, as in GTFS."""
    hours, minutes = clock.split(":")
    return 60 * int(hours) + int(minutes)


def clock_text(minutes: int) -> str:
    return f"{minutes // 60:02d}:{minutes % 60:02d}"


def time_text(seconds: float) -> str:
    """The minute of a time in seconds after midnight. One before midnight gets the day before's hour."""
    minutes = int(seconds // 60)
    return clock_text(minutes + 1440 * (minutes < 0))


def exact_time_text(seconds: float) -> str:
    """The same with its seconds, if it has any."""
    whole = round(seconds)
    return time_text(whole) + f":{whole % 60:02d}" * bool(whole % 60)


def _parse_clock(value: Any) -> str:
    match = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(:00)?", str(value).strip())
    if match is None or int(match[1]) > 47:
        raise ValueError('should be a time such as "06:30" (after midnight: "24:30")')
    return f"{int(match[1]):02d}:{match[2]}"


def clock_seconds(clock: str) -> int:
    """Seconds after midnight, of "HH:MM" or "HH:MM:SS"."""
    return 60 * clock_minutes(clock[:5]) + int(clock[6:] or 0)


def _parse_exact_clock(value: Any) -> str:
    match = re.fullmatch(r"(.*:.*)(:[0-5][0-9])", str(value).strip())
    return _parse_clock(value) if match is None else _parse_clock(match[1]) + match[2].removesuffix(":00")


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("should be [lowest, highest]")
    return bounds


Number = Annotated[float, Field(strict=True)]
Count = Annotated[int, Field(strict=True)]
Clock = Annotated[str, BeforeValidator(_parse_clock)]
ExactClock = Annotated[str, BeforeValidator(_parse_exact_clock)]
Seconds = Annotated[Number, Field(ge=0, le=86400)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Money = Annotated[Number, Field(ge=0, le=1e9)]
Factor = Annotated[Number, Field(ge=0.1, le=10)]
FactorRange = Annotated[tuple[Factor, Factor], AfterValidator(_ordered)]


class Section(OptionSet):
    later_keys: ClassVar[tuple[str, ...]] = ()
    """Keys that came after version 1. They are stored only where they are used, so other files stay as they were."""

    def unused_keys(self) -> list[str]:
        """The later keys that are at their defaults."""
        return [key for key in self.later_keys if getattr(self, key) == type(self).model_fields[key].default]

    def short_form(self) -> str | None:
        """The text that a file may give in place of this table, if there is one."""
        return None

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialize: Any) -> Any:
        stored = serialize(self)
        for key in self.unused_keys():
            stored.pop(key, None)
        return stored


class WholeScenario(Section):
    """The top of a scenario file, of either model."""

    model_name: ClassVar[str]
    newest_version: ClassVar[int]
    merged_by_name: ClassVar[dict[str, str]]
    """The lists whose items `extends` matches by name, each with the key that a new item must have."""
    edited_lists: ClassVar[tuple[str, ...]]
    """Those of them that a starter file offers."""


class Period(Section):
    """A multiplier that holds from `start` until the next period."""

    start: Clock
    factor: Number = Field(ge=0, le=10)


class Price(Section):
    """An electricity price that holds from `start` until the next one."""

    start: Clock
    per_kwh: Number = Field(ge=-1e6, le=1e6)


# PART: What a check reports.


@dataclass(frozen=True)
class Finding:
    """An `error` makes results meaningless; a `warning` makes the service poor or unreal whatever the agent does."""

    severity: Literal["error", "warning"]
    message: str
    kind: str = "other"
    """Battery, capacity, charge time, chargers, day, demand, fleet, night, outage, prices, slack and timetable."""

    def on_line(self, name: str) -> Self:
        return replace(self, message=f"line {name!r}: {self.message}")


# PART: The draws that the generators of both models share.

Item = TypeVar("Item")
Keys = dict[str, Any]
_PEAKS_MIN = ((7 * 60, 9 * 60), (16 * 60, 18 * 60 + 30))


class Dice:
    """All draws go through `random()`, whose sequence Python promises to keep."""

    def __init__(self, seed: int) -> None:
        if isinstance(seed, bool) or not isinstance(seed, int | Integral) or seed < 0:
            raise InputError(f"A seed must be a whole number of at least 0, not {seed!r}.")
        self._next = random.Random(int(seed)).random

    def between(self, low: float, high: float) -> float:
        return round(low + (high - low) * self._next(), 3)

    def spread(self, low: float, high: float) -> float:
        """Evenly in the logarithm."""
        return round(low * math.pow(high / low, self._next()), 4)

    def chance(self, share: float) -> bool:
        return self._next() < share

    def pick(self, items: Sequence[Item]) -> Item:
        return items[int(self._next() * len(items))]


def is_peak(minute: float) -> bool:
    return any(start <= minute < end for start, end in _PEAKS_MIN)


def peak_profile(factor: float, otherwise: float) -> list[Keys]:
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
