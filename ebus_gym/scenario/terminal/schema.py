"""The keys of a terminal scenario: bus lines that share the chargers of one terminal.

Every key carries its unit, and every limit is stated here. The tables come first, and `Scenario` joins them at the end.
"""

import math
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ebus_gym.scenario.schema import (
    LAST_MINUTE,
    MAX_BUSES,
    MAX_PERIODS,
    MAX_STOPS_PER_LINE,
    MAX_TIMETABLED_CALLS,
    Clock,
    Count,
    Currency,
    EquipmentPrices,
    ExactClock,
    FactorRange,
    Money,
    Name,
    Number,
    Period,
    Price,
    Purchases,
    Seconds,
    Section,
    WholeScenario,
)
from ebus_gym.scenario.values import clock_minutes

MAX_LINES = 200
MAX_CHARGERS = 200


class Day(Section):
    """The service day."""

    start: Clock = Field(default="06:00", description="When service starts")
    duration_min: Count = Field(default=840, ge=1, le=LAST_MINUTE, description="How long it runs")
    warmup_min: Number = Field(default=30, ge=0, le=1440, description="Headways are not costed before this")
    target_lead_min: Number = Field(
        default=60, ge=0, le=1440, description="The charge target reaches min_soc this long before the end"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if clock_minutes(self.start) >= 1440:
            raise ValueError("start must be before 24:00")
        if clock_minutes(self.start) + self.duration_min > LAST_MINUTE:
            raise ValueError("the day must end by 48:00")
        if self.warmup_min >= self.duration_min:
            raise ValueError("warmup_min must be less than duration_min")
        return self


class Costs(Section):
    """Prices other than the day's electricity, in the same currency."""

    headway_per_s: Number = Field(
        default=0.0025, ge=0, le=1e6, description="Each second off the headway or timetable, at each arrival"
    )
    left_behind_per_passenger: Number = Field(
        default=0.75, ge=0, le=1e6, description="Each time a full bus leaves a passenger"
    )
    peak_per_kw: Number = Field(default=0, ge=0, le=1e6, description="The day's highest charging power")
    overnight_per_kwh: Number | None = Field(
        default=None, ge=-1e6, le=1e6, description="Refilling the batteries after the day. Unset: free"
    )
    relief_per_bus: Money | None = Field(
        default=None, description="Each time one runs flat. Unset: an hour's delay at each stop, and a full battery"
    )
    paper_only: bool = Field(
        default=False, strict=True, description="true: a headway line may miss arrivals and end short for free"
    )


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
        """The power at which a bus charges."""
        return min(self.charger_power_kw, self.session_limit_kw)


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
    correlation: Number = Field(default=0, ge=0, le=1, description="Of a link's log time, between consecutive buses")
    saves_energy: bool = Field(
        default=True, strict=True, description="false: only a slower command saves energy, and a delay does not"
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
    dwell_s: Seconds = Field(default=0, description="Spent at every call, besides boarding")
    sigma: Number | None = Field(default=None, ge=0, le=2, description="Of this link. Unset: traffic.sigma")
    due_s: Seconds | None = Field(default=None, description="After the departure; at the terminal, of the return")
    layover_s: Seconds = Field(default=0, description="If above 0, a bus leaves no sooner than this after it is due")

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.t_max_s < self.t_min_s:
            raise ValueError(f"t_max_s ({self.t_max_s:g}) is less than t_min_s ({self.t_min_s:g})")
        return self


class Timing(Section):
    """Other times or stops than a line's usual ones. A list has an entry for each arrival, the terminal last."""

    name: Name
    due_s: tuple[Seconds, ...] = Field(default=(), description="Unset: those of the stops")
    layover_s: tuple[Seconds, ...] = Field(default=(), description="Unset: those of the stops")
    skips: tuple[Annotated[Count, Field(ge=0)], ...] = Field(
        default=(), description="Stops passed without service: 0 is the departure, the number of stops the return"
    )


class Departure(Section):
    """One trip round a line. A bare time stands for one with the usual timing."""

    time: ExactClock
    timing: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_bare_time(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else {"time": value}

    def short_form(self) -> str | None:
        return None if self.timing else self.time


def _require_rising(owner: str, due_s: list[float], layover_s: list[float]) -> None:
    leaves_s = 0.0
    for number, (time_s, wait_s) in enumerate(zip(due_s, layover_s, strict=True), 1):
        if time_s < leaves_s + 0.01:
            raise ValueError(
                f"{owner}: arrival {number} is due at {time_s:g} s, but the bus leaves the stop before at "
                f"{leaves_s:g} s; due_s must rise, and the terminal's is that of the return"
            )
        leaves_s = time_s + wait_s


class Line(Section):
    """A loop of stops. The first is the terminal. With `departures` it keeps a timetable, and else a headway."""

    name: Name
    buses: Count = Field(ge=1, le=MAX_BUSES)
    headway_s: Number = Field(ge=10, le=86400, description="Wanted time between buses; or the typical gap")
    battery_kwh: Number = Field(default=264, ge=1, le=1e4)
    min_soc: Number = Field(default=0.3, ge=0, le=1, description="Least charge on leaving the terminal, 0 to 1")
    capacity: Count | None = Field(default=None, ge=1, le=10000, description="Passengers a bus holds. Unset: any")
    auxiliary_kw: Number = Field(default=0, ge=0, le=1e3, description="Heating and cooling, away from the terminal")
    departures: tuple[Departure, ...] = Field(default=(), description="From the terminal. None: it keeps a headway")
    timings: tuple[Timing, ...] = Field(default=(), description="For the departures that name one")
    stops: tuple[Stop, ...] = Field(min_length=2, max_length=MAX_STOPS_PER_LINE)

    @model_validator(mode="after")
    def _departures_are_sound(self) -> Self:
        names = {timing.name for timing in self.timings}
        if len(names) < len(self.timings):
            raise ValueError("two timings have the same name")
        for departure in self.departures:
            if departure.timing is not None and departure.timing not in names:
                raise ValueError(f"the departure at {departure.time} names {departure.timing!r}, which is no timing")
        for earlier, later in pairwise(departure.time for departure in self.departures):
            if later < earlier:
                raise ValueError(f"departures: {later} follows {earlier}; they must rise (after midnight: 24:30)")
        return self

    @model_validator(mode="after")
    def _times_are_sound(self) -> Self:
        arrivals = (*self.stops[1:], self.stops[0])
        due_s = [stop.due_s for stop in arrivals if stop.due_s is not None]
        layover_s = [stop.layover_s for stop in arrivals]
        if layover_s[-1]:
            raise ValueError("the terminal has no layover_s: a bus stays there until its next departure")
        if (due_s or self.timings) and len(due_s) < len(arrivals):
            raise ValueError("every stop needs a due_s, if one has or if the line has timings")
        if due_s:
            _require_rising("stops", due_s, layover_s)
        for timing in self.timings:
            owner = f"timing {timing.name!r}"
            if {len(timing.due_s), len(timing.layover_s)} - {0, len(arrivals)}:
                raise ValueError(f"{owner}: due_s and layover_s need {len(arrivals)} entries, one for each arrival")
            if max(timing.skips, default=0) > len(arrivals):
                raise ValueError(f"{owner} skips stop {max(timing.skips)}, but the return is {len(arrivals)}")
            _require_rising(owner, list(timing.due_s or due_s), list(timing.layover_s or layover_s))
        return self


class Scenario(WholeScenario):
    """Bus lines that share the chargers of one terminal. It is immutable, and `load_scenario` makes one.

    Its attributes are the keys and tables of its file. `ebus scenario show paper --toml` explains those within them.

    Attributes:
        model_name: "terminal".
        format_version: Today's, whichever the file had.
        name: Unless the file gives one, the file's name.
        description: A sentence for lists and reports.
        currency: What reports call the money of all its prices. It converts nothing.
        day: When service starts, and how long it runs.
        costs: Prices other than the day's electricity.
        equipment: What equipment costs to buy, for sweeps. None leaves it out of them.
        terminal: Its chargers, and the range of the actions.
        passengers: How they come and board.
        traffic: How it delays buses.
        randomize: Ranges of multipliers that are drawn anew for each day.
        prices: Of a kWh, by time of day.
        lines: Each with its buses, its stops, and its headway or timetable.
    """

    model_name: ClassVar[str] = "terminal"
    merged_by_name: ClassVar[dict[str, str]] = {"lines": "stops"}
    edited_lists: ClassVar[tuple[str, ...]] = ("lines",)

    format_version: Literal[4] = 4
    name: Name = "custom"
    description: str = Field(default="", max_length=2000)
    currency: Currency = "EUR"
    day: Day = Field(default_factory=Day)
    costs: Costs = Field(default_factory=Costs)
    equipment: EquipmentPrices | None = None
    terminal: Terminal = Field(default_factory=Terminal)
    passengers: Passengers = Field(default_factory=Passengers)
    traffic: Traffic = Field(default_factory=Traffic)
    randomize: Randomize = Field(default_factory=Randomize)
    prices: tuple[Price, ...] = Field(
        default=(Price(start="06:00", per_kwh=0.08),), min_length=1, max_length=MAX_PERIODS
    )
    lines: tuple[Line, ...] = Field(min_length=1, max_length=MAX_LINES)

    def purchases(self) -> Purchases:
        """Count the buses, batteries, chargers and grid connection that `equipment` prices."""
        return Purchases.of([line.battery_kwh for line in self.lines for _ in range(line.buses)], [self.terminal])

    @model_validator(mode="after")
    def _size_is_within_limits(self) -> Self:
        if sum(line.buses for line in self.lines) > MAX_BUSES:
            raise ValueError(f"the lines have more than {MAX_BUSES} buses in all")
        if sum(len(line.departures) * len(line.stops) for line in self.lines) > MAX_TIMETABLED_CALLS:
            raise ValueError(f"the timetables have more than {MAX_TIMETABLED_CALLS} arrivals in all")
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
