"""What a bus network is. Every key carries its unit, and every limit is stated here."""

import math
import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

MAX_LINES = 200
MAX_STOPS_PER_LINE = 1000
MAX_BUSES = 5000
MAX_CHARGERS = 200
MAX_PERIODS = 2880


def clock_minutes(clock: str) -> int:
    """Minutes after midnight. Hours run on past 24, as in GTFS."""
    hours, minutes = clock.split(":")
    return 60 * int(hours) + int(minutes)


def clock_text(minutes: int) -> str:
    return f"{minutes // 60:02d}:{minutes % 60:02d}"


def _parse_clock(value: Any) -> str:
    match = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(:00)?", str(value).strip())
    if match is None or int(match[1]) > 47:
        raise ValueError('should be a time such as "06:30" (after midnight: "24:30")')
    return f"{int(match[1]):02d}:{match[2]}"


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("should be [lowest, highest]")
    return bounds


Number = Annotated[float, Field(strict=True)]
Count = Annotated[int, Field(strict=True)]
Clock = Annotated[str, BeforeValidator(_parse_clock)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Factor = Annotated[Number, Field(ge=0.1, le=10)]
FactorRange = Annotated[tuple[Factor, Factor], AfterValidator(_ordered)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Day(Section):
    """The service day."""

    start: Clock = Field(default="06:00", description="When service starts")
    duration_min: Count = Field(default=840, ge=1, le=1440, description="How long it runs")
    warmup_min: Number = Field(default=30, ge=0, le=1440, description="Headways are not costed before this")
    target_lead_min: Number = Field(
        default=60, ge=0, le=1440, description="The charge target reaches min_soc this long before the end"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if clock_minutes(self.start) >= 1440:
            raise ValueError("start must be before 24:00")
        if self.warmup_min >= self.duration_min:
            raise ValueError("warmup_min must be less than duration_min")
        return self


class Costs(Section):
    """Prices other than electricity, in the same currency."""

    headway_per_s: Number = Field(
        default=0.0025, ge=0, le=1e6, description="Each second off the headway, at each arrival"
    )
    left_behind_per_passenger: Number = Field(
        default=0.75, ge=0, le=1e6, description="Each time a full bus leaves a passenger"
    )
    peak_per_kw: Number = Field(default=0, ge=0, le=1e6, description="The day's highest charging power")


class Outage(Section):
    """A time when one charger cannot be used."""

    charger: Count = Field(ge=1, description="Counted from 1")
    start: Clock
    end: Clock

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start")
        return self


class Terminal(Section):
    """The one stop that all lines share, and its chargers."""

    chargers: Count = Field(default=1, ge=1, le=MAX_CHARGERS, description="Number of fast chargers")
    charger_power_kw: Number = Field(default=300, ge=1, le=1e4, description="Power of each")
    plug_s: Number = Field(default=10, ge=0, le=3600, description="Time to connect, and again to disconnect")
    site_limit_kw: Number | None = Field(default=None, ge=1, le=1e7, description="Most power of all together")
    max_hold_s: Number = Field(default=300, ge=1, le=86400, description="The hold that an action of 1 asks for")
    max_charge_s: Number = Field(default=600, ge=1, le=86400, description="The charge that an action of 1 asks for")
    outages: tuple[Outage, ...] = Field(default=(), max_length=1000, description="Times when a charger is off")

    @model_validator(mode="after")
    def _outages_name_chargers(self) -> Self:
        for outage in self.outages:
            if outage.charger > self.chargers:
                raise ValueError(f"an outage names charger {outage.charger}, but chargers = {self.chargers}")
        return self

    @property
    def concurrent_chargers(self) -> int:
        """How many chargers may run at once: the fewest that use up the site limit."""
        if self.site_limit_kw is None:
            return self.chargers
        return min(self.chargers, math.ceil(self.site_limit_kw / self.charger_power_kw - 1e-9))

    @property
    def session_limit_kw(self) -> float:
        """One running charger's share of the site limit."""
        return math.inf if self.site_limit_kw is None else self.site_limit_kw / self.concurrent_chargers

    @property
    def session_power_kw(self) -> float:
        return min(self.charger_power_kw, self.session_limit_kw)


class Period(Section):
    """A multiplier that holds from `start` until the next period."""

    start: Clock
    factor: Number = Field(ge=0, le=10)


class Price(Section):
    """An electricity price that holds from `start` until the next one."""

    start: Clock
    per_kwh: Number = Field(ge=-1e6, le=1e6)


class Passengers(Section):
    """How passengers come and board."""

    boarding_s: Number = Field(default=1.5, ge=0, le=60, description="Dwell for each who boards")
    poisson: bool = Field(default=True, strict=True, description="false: a steady flow, with no randomness")
    profile: tuple[Period, ...] = Field(default=(), max_length=MAX_PERIODS, description="Demand by time of day")


class Traffic(Section):
    """How traffic delays buses."""

    sigma: Number = Field(default=0.3, ge=0, le=2, description="Shape of the log-normal link time; 0: no randomness")
    profile: tuple[Period, ...] = Field(
        default=(), max_length=MAX_PERIODS, description="Median link time over t_min_s, by time of day"
    )


class Randomize(Section):
    """Multipliers drawn anew for each day, uniformly from [lowest, highest]."""

    demand: FactorRange = (1, 1)
    link_time: FactorRange = (1, 1)
    traffic_sigma: FactorRange = (1, 1)
    energy: FactorRange = (1, 1)
    price: FactorRange = (1, 1)
    charger_power: FactorRange = (1, 1)


class Stop(Section):
    """A stop and the link that leaves it."""

    name: str = Field(default="", max_length=200)
    arrivals_per_min: Number = Field(ge=0, le=200, description="Passengers who come to the stop")
    t_min_s: Number = Field(ge=1, le=86400, description="Shortest travel time to the next stop")
    t_max_s: Number = Field(ge=1, le=86400, description="Longest that can be commanded")
    energy_at_t_min_kwh: Number = Field(ge=0, le=1e4)
    energy_at_t_max_kwh: Number = Field(ge=0, le=1e4)
    alighting_share: Number | None = Field(
        default=None, ge=0, le=1, description="Of those on board. Unset: every later stop is equally likely"
    )

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.t_max_s < self.t_min_s:
            raise ValueError(f"t_max_s ({self.t_max_s:g}) is less than t_min_s ({self.t_min_s:g})")
        return self


class Line(Section):
    """A loop of stops. The first is the terminal."""

    name: Name
    buses: Count = Field(ge=1, le=MAX_BUSES)
    headway_s: Number = Field(ge=10, le=86400, description="Wanted time between buses")
    battery_kwh: Number = Field(default=264, ge=1, le=1e4)
    min_soc: Number = Field(default=0.3, ge=0, le=1, description="Least charge on leaving the terminal, 0 to 1")
    capacity: Count | None = Field(default=None, ge=1, le=10000, description="Passengers a bus holds. Unset: any")
    stops: tuple[Stop, ...] = Field(min_length=2, max_length=MAX_STOPS_PER_LINE)


class Scenario(Section):
    """Bus lines that share the chargers of one terminal. Immutable; see `load_scenario`."""

    format_version: Literal[1] = 1
    name: Name = "custom"
    description: str = Field(default="", max_length=2000)
    day: Day = Field(default_factory=Day)
    costs: Costs = Field(default_factory=Costs)
    terminal: Terminal = Field(default_factory=Terminal)
    passengers: Passengers = Field(default_factory=Passengers)
    traffic: Traffic = Field(default_factory=Traffic)
    randomize: Randomize = Field(default_factory=Randomize)
    prices: tuple[Price, ...] = Field(
        default=(Price(start="06:00", per_kwh=0.08),), min_length=1, max_length=MAX_PERIODS
    )
    lines: tuple[Line, ...] = Field(min_length=1, max_length=MAX_LINES)

    @model_validator(mode="after")
    def _fleet_is_sound(self) -> Self:
        names = [line.name for line in self.lines]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two lines are named {name!r}")
        if sum(line.buses for line in self.lines) > MAX_BUSES:
            raise ValueError(f"the lines have more than {MAX_BUSES} buses in all")
        return self

    @model_validator(mode="after")
    def _periods_are_in_order(self) -> Self:
        tables = {
            "prices": [price.start for price in self.prices],
            "passengers.profile": [period.start for period in self.passengers.profile],
            "traffic.profile": [period.start for period in self.traffic.profile],
        }
        for key, starts in tables.items():
            for earlier, later in pairwise(starts):
                if later <= earlier:
                    raise ValueError(f"{key}: {later} follows {earlier}; starts must rise (after midnight: 24:30)")
        if len(self.prices) > 1 and self.prices[0].start > self.day.start:
            raise ValueError(f"prices begin at {self.prices[0].start}, after the day's start at {self.day.start}")
        return self
