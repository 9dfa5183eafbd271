"""What the schemas of both models are made of: times, numbers, tables and their limits."""

import re
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field, model_serializer

from ebus_gym._errors import OptionSet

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
