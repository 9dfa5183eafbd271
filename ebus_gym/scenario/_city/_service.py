"""What a town's buses run: places, stop patterns, trips and duties."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ebus_gym.scenario._values import (
    MAX_STOPS_PER_LINE,
    Count,
    ExactClock,
    Name,
    Number,
    Seconds,
    Section,
    clock_seconds,
)

MOST_KM = 2000
Km = Annotated[Number, Field(ge=0, le=MOST_KM)]
StopNumbers = tuple[Annotated[Count, Field(ge=0)], ...]


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class Place(Section):
    """A stop, or where a depot lies."""

    name: Name
    lat: Number = Field(ge=-90, le=90)
    lon: Number = Field(ge=-180, le=180)


class PatternTiming(Section):
    """Other times than a pattern's usual ones."""

    name: Name
    due_s: tuple[Seconds, ...]
    wait_s: tuple[Seconds, ...] = ()


def _check_times(owner: str, times: "Pattern | PatternTiming", stops: int) -> None:
    if len(times.due_s) != stops or len(times.wait_s) not in (0, stops):
        raise ValueError(f"{owner}due_s, and wait_s if it is given, need {stops} entries, one for each stop")
    wait_s = times.wait_s or (0,) * stops
    if times.due_s[0] or wait_s[0] or wait_s[-1]:
        raise ValueError(f"{owner}due_s must begin with 0, and wait_s must be 0 at the first and the last stop")
    for stop, (left_s, due_s) in enumerate(pairwise(times.due_s), 1):
        if due_s - wait_s[stop] < left_s:
            raise ValueError(
                f"{owner}stop {stop} is reached at {due_s - wait_s[stop]:g} s, but the stop before is left at "
                f"{left_s:g} s; due_s must not fall"
            )


class Pattern(Section):
    """The stops of a trip, in order. They are numbered from 0."""

    name: Name
    route: Name = Field(description="Passengers take any bus of their route")
    stops: tuple[Name, ...] = Field(min_length=2, max_length=MAX_STOPS_PER_LINE)
    due_s: tuple[Seconds, ...] = Field(description="When it leaves each stop, and reaches the last")
    wait_s: tuple[Seconds, ...] = Field(default=(), description="Timetabled standing before it leaves each stop")
    km: tuple[Km, ...] = Field(default=(), description="From the first stop to each. Unset: by the coordinates")
    arrivals_per_min: Annotated[tuple[Annotated[Number, Field(ge=0, le=200)], ...], BeforeValidator(_as_list)] = Field(
        default=(0.1,), description="Passengers, while they come: for all stops, or for each"
    )
    dwell_s: Seconds = Field(default=0, description="Spent at every stop on the way, besides boarding")
    timepoints: StopNumbers = Field(default=(), description="Unset: by operations.timepoint_gap_s")
    no_boarding: StopNumbers = ()
    no_alighting: StopNumbers = ()
    link_mean_s: tuple[Seconds, ...] = Field(default=(), description="Mean driving time. Unset: by traffic.mean")
    link_sigma: tuple[Annotated[Number, Field(ge=0, le=2)], ...] = Field(default=(), description="Unset: by traffic")
    timings: tuple[PatternTiming, ...] = Field(default=(), description="For the trips that name one")

    @model_validator(mode="after")
    def _lists_fit_the_stops(self) -> Self:
        stops = len(self.stops)
        lengths = {"km": (0, stops), "arrivals_per_min": (1, stops)}
        lengths |= dict.fromkeys(("link_mean_s", "link_sigma"), (0, stops - 1))
        for key, (short, whole) in lengths.items():
            if len(getattr(self, key)) not in (short, whole):
                raise ValueError(f"{key} has {len(getattr(self, key))} entries, but {stops} stops need {whole}")
        for key in ("timepoints", "no_boarding", "no_alighting"):
            if max(getattr(self, key), default=0) >= stops:
                raise ValueError(f"{key} names stop {max(getattr(self, key))}, but the last is {stops - 1}")
        if self.km and (self.km[0] or any(later < earlier for earlier, later in pairwise(self.km))):
            raise ValueError("km counts from the first stop, so it must begin with 0 and never fall")
        return self

    @model_validator(mode="after")
    def _times_are_sound(self) -> Self:
        _check_times("", self, len(self.stops))
        if len({timing.name for timing in self.timings}) < len(self.timings):
            raise ValueError("two timings have the same name")
        for timing in self.timings:
            _check_times(f"timing {timing.name!r}: ", timing, len(self.stops))
        return self


class Trip(Section):
    """One run over a pattern. The text "06:30 NAME" stands for one with the usual timing."""

    time: ExactClock
    pattern: Name
    timing: Name | None = None
    via: Name | None = Field(default=None, description="A site at which the bus stands before this trip")
    name: str = Field(default="", max_length=200)

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        time, space, pattern = value.partition(" ")
        if not space:
            raise ValueError('should be a time and a pattern, such as "06:30 1 out"')
        return {"time": time, "pattern": pattern}

    def short_form(self) -> str | None:
        return None if self.timing or self.via or self.name else f"{self.time} {self.pattern}"


class Duty(Section):
    """One bus's trips, from its depot and back."""

    name: Name
    vehicle: Name | None = Field(default=None, description="Unset: the first")
    depot: Name | None = Field(default=None, description="A site. Unset: the first")
    trips: tuple[Trip, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _trips_are_in_order(self) -> Self:
        for earlier, later in pairwise(trip.time for trip in self.trips):
            if clock_seconds(later) < clock_seconds(earlier):
                raise ValueError(f"trips: {later} follows {earlier}; they must rise (after midnight: 24:30)")
        if self.trips[0].via:
            raise ValueError("the first trip has no via, as the bus comes from its depot")
        return self


class EmptyRun(Section):
    """The way between two places without passengers. It also holds for the way back, unless that has its own."""

    origin: Name
    destination: Name
    km: Km
    duration_s: Seconds
