"""The keys of a town: buses that each work a duty, and charge at sites.

Every key carries its unit, and every limit is stated here. The tables come first, and `CityScenario` joins them at the
end. They refer to each other by name: a *duty* lists trips, a *trip* runs a *pattern*, a pattern lists *places*, and a
*site* has chargers at one or more places.
"""

import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ebus_gym.errors import did_you_mean
from ebus_gym.scenario.city.bills import Celsius, DemandCharges, Year, check_demand_charges
from ebus_gym.scenario.schema import (
    MAX_BUSES,
    MAX_PERIODS,
    MAX_STOPS_PER_LINE,
    MAX_TIMETABLED_CALLS,
    Clock,
    Count,
    Currency,
    EquipmentPrices,
    ExactClock,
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
from ebus_gym.scenario.values import clock_minutes, clock_seconds

DAY_S, QUARTER_S, QUARTERS = 86400, 900, 96
"""Sites are metered, and prices change, by the quarter hour."""
MAX_PLACES, MAX_PATTERNS, MAX_TRIPS = 50_000, 20_000, 50_000
_MAX_VEHICLES, _MAX_SITES = 100, 500
MAX_CURVE_POINTS = 12
_MOST_INCIDENTS = 20_000
"""In a mean day."""
MOST_KM = 2000
"""Of a trip or an empty run."""
LONGEST_STANDBY_S = 20 * 3600
"""The bus that stands by last needs a night to charge."""

Share = Annotated[Number, Field(ge=0, le=1)]
Km = Annotated[Number, Field(ge=0, le=MOST_KM)]
Rate = Annotated[Number, Field(ge=0, le=1e5)]
Duration = Annotated[Number, Field(ge=1, le=86400)]
Shape = Annotated[Number, Field(ge=0, le=2)]
StopNumbers = tuple[Annotated[Count, Field(ge=0)], ...]


# What a town buys: vehicles and charging sites


def _require_rising(key: str, points: tuple[tuple[float, float], ...]) -> None:
    if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
        raise ValueError(f"{key}: the first number of each pair must be above that of the pair before")


def usual_curve(most_kw: float) -> tuple[tuple[float, float], ...]:
    """A charging curve with full power up to a charge of 80%, which then falls to a tenth."""
    return (0.0, most_kw), (0.8, most_kw), (1.0, max(most_kw / 10, 1))


class Vehicle(Section):
    """A type of bus. The defaults for its curve and its energy are from SimBA's examples (Reiner Lemoine Institut)."""

    name: Name
    battery_kwh: Number = Field(default=350, ge=1, le=1e5, description="Usable energy")
    kwh_per_km: Number = Field(default=1.17, ge=0, le=100, description="Without heating or cooling")
    reserve_soc: Share = Field(default=0.1, description="The charge, 0 to 1, that a bus should never go below")
    start_soc: Share = Field(default=1, description="At its pull-out, and wanted again at the next")
    capacity: Count | None = Field(default=None, ge=1, le=10000, description="Passengers it holds. Unset: any")
    efficiency: Number = Field(default=0.95, ge=0.1, le=1, description="The battery's share of the grid's energy")
    curve: tuple[tuple[Share, Annotated[Number, Field(ge=1, le=1e4)]], ...] = Field(
        default=usual_curve(300.0),
        min_length=2,
        max_length=MAX_CURVE_POINTS,
        description="[charge, most grid kW], linear in between",
    )
    climate_kw: tuple[tuple[Celsius, Annotated[Number, Field(ge=0, le=1e3)]], ...] = Field(
        default=((-15.0, 33.7), (-5.0, 20.7), (5.0, 9.5), (15.0, 0.0), (25.0, 1.3), (35.0, 7.7)),
        min_length=1,
        max_length=100,
        description="[°C, kW] for heating or cooling",
    )

    @model_validator(mode="after")
    def _points_are_sound(self) -> Self:
        _require_rising("curve", self.curve)
        _require_rising("climate_kw", self.climate_kw)
        if (self.curve[0][0], self.curve[-1][0]) != (0, 1):
            raise ValueError("curve must run from a charge of 0 to a charge of 1")
        return self

    @property
    def curve_kwh(self) -> list[tuple[float, float]]:
        """The curve with the energy in the battery in place of its share."""
        return [(soc * self.battery_kwh, kw) for soc, kw in self.curve]


class SiteOutage(Section):
    """A time of day when chargers cannot be used."""

    start: Clock
    end: Clock
    chargers: Count | None = Field(default=None, ge=1, le=MAX_BUSES, description="How many. Unset: all")

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start (after midnight: 24:30)")
        return self


class Site(Section):
    """Chargers behind one grid connection, at a terminal or a depot."""

    name: Name
    places: tuple[Name, ...] = Field(min_length=1, max_length=1000, description="A bus that stands at one can charge")
    chargers: Count = Field(default=1, ge=0, le=MAX_BUSES)
    charger_power_kw: Number = Field(default=300, ge=1, le=1e4, description="Of each, on the grid's side")
    site_limit_kw: Number | None = Field(default=None, ge=1, le=1e7, description="Most power of all together")
    peak_per_kw: Money | None = Field(default=None, description="Unset: costs.peak_per_kw")
    demand_charges: DemandCharges | None = Field(default=None, description="Unset: costs.demand_charges")
    plug_s: Number = Field(default=30, ge=0, le=3600, description="Time to connect, which occupies the charger")
    unplug_s: Number | None = Field(default=None, ge=0, le=3600, description="Time to disconnect. Unset: plug_s")
    shortest_charge_s: Seconds = Field(default=60, description="With less time than this, a bus does not plug in")
    outages: tuple[SiteOutage, ...] = Field(default=(), max_length=1000, description="Times when chargers are off")

    @property
    def disconnect_s(self) -> float:
        return self.plug_s if self.unplug_s is None else self.unplug_s


# What its buses run: places, patterns, trips and duties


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
    link_sigma: tuple[Shape, ...] = Field(default=(), description="Unset: by traffic")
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


class Standby(Section):
    """Buses with no trips, which wait at an end stop until they swap duties with another. Only dispatch uses them."""

    buses: Count | None = Field(default=None, ge=0, le=MAX_BUSES, description="Unset: one for each of places")
    places: tuple[Name, ...] = Field(
        default=(), max_length=MAX_BUSES, description="They go to these in turn. Unset: where most turns are tight"
    )
    vehicle: Name | None = Field(default=None, description="Unset: as the buses that turn there")
    depot: Name | None = Field(default=None, description="A site. Unset: as the buses that turn there")
    start: Clock | None = Field(default=None, description="They wait from then. Unset: as long as those buses work")
    end: Clock | None = Field(default=None, description="And until then")

    @model_validator(mode="after")
    def _hours_are_sound(self) -> Self:
        if (self.start is None) != (self.end is None):
            raise ValueError("give both start and end, or neither")
        if self.start and self.end and not 0 < clock_seconds(self.end) - clock_seconds(self.start) <= LONGEST_STANDBY_S:
            raise ValueError(
                f"end must be after start (after midnight: 24:30), by at most {LONGEST_STANDBY_S // 3600} hours"
            )
        return self

    @property
    def count(self) -> int:
        return len(self.places) if self.buses is None else self.buses


class EmptyRun(Section):
    """The way between two places without passengers. It also holds for the way back, unless that has its own."""

    origin: Name
    destination: Name
    km: Km
    duration_s: Seconds


# What an imported town keeps of its import, so that `remake_town` needs no feed.
# A name here that the town no longer has is passed over, so no edit of the town makes the record invalid.


class Fleet(Section):
    """The buses of one operator."""

    name: Name
    depots: tuple[Name, ...]
    routes: tuple[Name, ...]


class EndStops(Section):
    """End stops that can share a site."""

    name: Name
    places: tuple[Name, ...]


class Block(Section):
    """The names of the trips that the feed gives to one bus."""

    name: Name
    trips: tuple[str, ...]


class ChosenChargers(Section):
    """How many chargers the import gave a site."""

    site: Name
    chargers: Count


class ImportRecord(Section):
    """Kept by the import, to make duties and sites anew for other vehicles or weather. Not for editing."""

    charger_power_kw: Number = Field(ge=1, le=1e4, description="Of a new site")
    chargers: Count | None = Field(default=None, ge=1, le=MAX_BUSES, description="Of a new site. Unset: the fewest")
    least_curve_kw: Number = Field(ge=1, le=1e4, description="What the first vehicle takes, whatever its battery")
    curve_kw: Number = Field(ge=1, le=1e4, description="The top of its curve. Any other curve is yours, and stays")
    chosen: tuple[ChosenChargers, ...] = Field(default=(), description="Any other number of chargers is yours")
    duties: tuple[str, ...] = Field(default=(), description="Checksums. Any other duty is yours")
    fleets: tuple[Fleet, ...] = Field(min_length=1)
    terminals: tuple[EndStops, ...] = Field(default=(), description="Where a site may be added or dropped")
    left_out: tuple[Trip, ...] = Field(default=(), description="The feed's trips that the battery cannot power")
    links: tuple[tuple[str, str], ...] = Field(default=(), description="Trips that the feed's transfers.txt links")
    blocks: tuple[Block, ...] = ()


def checksum(duty: Duty) -> str:
    """Of all but a duty's names. By it, a duty that the import made is told from one that a user changed."""
    parts = [
        duty.vehicle,
        duty.depot,
        *(x for trip in duty.trips for x in (trip.time, trip.pattern, trip.timing, trip.via)),
    ]
    return f"{zlib.crc32('|'.join(part or '' for part in parts).encode()):08x}"


# The day's conditions, and the whole town


class CityPrices(Section):
    """Prices other than electricity's, in the same currency."""

    peak_per_kw: Money = Field(default=0, description="Each site's highest quarter hour of the day")
    demand_charges: DemandCharges = Field(
        default=(), description="Each { per_kw, start, end }: the highest in a window"
    )
    waiting_per_h: Money = Field(default=24, description="A passenger's waiting beyond the timetable's")
    riding_per_h: Money = Field(default=12, description="A passenger's riding beyond the timetable's")
    shortfall_per_kwh: Money | None = Field(
        default=None, description="Lacking at the next pull-out. Unset: above any price, with its peak"
    )
    reserve_per_kwh: Money | None = Field(
        default=None,
        description="Of a bus's deepest dip below it. Unset: shortfall_per_kwh, and half an hour's waiting",
    )
    relief_per_bus: Money = Field(default=200, description="Sending a relief to a flat or broken bus")
    relief_per_km: Money | None = Field(default=None, description="Unset: a km's energy at shortfall_per_kwh")
    overtime_per_h: Money = Field(default=36, description="A driver who swaps to a duty that ends after their own")
    per_swap: Money = Field(default=2, description="The trouble of a swap of duties")


class Weather(Section):
    """The day's weather."""

    temperature_c: Celsius = Field(default=15, description="Sets heating and cooling. Unused if [year] has its own")


class Energy(Section):
    """How consumption varies. The spread is that of ZTBus's 1,331 missions."""

    sigma: Number = Field(default=0.11, ge=0, le=0.5, description="Log-normal shape between bus-days; 0: none")
    correlation: Share = Field(default=0.44, description="Between the buses of one day")
    slow_saving: Number = Field(default=0.25, ge=0, le=0.9, description="Share saved by taking half as long again")


class CityTraffic(Section):
    """How long buses take. The defaults are a calibration to a day of Boston's buses."""

    mean: Number = Field(default=1.06, ge=0.1, le=10, description="Mean running time over the timetable's")
    sigma: Number = Field(default=0.29, ge=0, le=2, description="Log-normal shape on 4 minutes; 0: no randomness")
    trip_correlation: Share = Field(default=0.08, description="Between the segments of one trip")
    bus_correlation: Number = Field(default=0.25, ge=0, le=0.5, description="With the bus before on a link")
    start_delay_s: Number = Field(default=39, ge=0, le=3600, description="Median of a trip's late start")
    start_delay_sigma: Number = Field(default=1.25, ge=0, le=2, description="Its log-normal shape")


class CityPassengers(Section):
    """How passengers come and board."""

    boarding_s: Number = Field(default=2, ge=0, le=60, description="Dwell for each who boards")
    poisson: bool = Field(default=True, strict=True, description="false: evenly, with no randomness")
    window_s: Number = Field(default=600, ge=1, le=7200, description="They come for this long before a bus")
    lead_s: Number = Field(default=60, ge=0, le=3600, description="The last comes this long before it is due")
    give_up_s: Number = Field(default=3600, ge=60, le=86400, description="They leave this long after it was due")
    profile: tuple[Period, ...] = Field(default=(), max_length=MAX_PERIODS, description="Demand by time of day")


class Incidents(Section):
    """What goes wrong on EBusDispatch-v0. Durations are log-normal. docs/dispatch.md gives the defaults' sources."""

    factor: Number = Field(default=1, ge=0, le=1e4, description="Multiplies all three rates. 0: no incidents")
    breakdowns_per_100k_km: Rate = 13
    major_share: Share = Field(default=0.48, description="Of the breakdowns: the bus is out for the day")
    breakdown_s: Duration = Field(default=720, description="Median time that the others lose")
    breakdown_sigma: Shape = 0.54
    blockages_per_100k_km: Rate = Field(default=1.2, description="A link is blocked, for every bus that comes")
    blockage_s: Duration = Field(default=1200, description="Median")
    blockage_sigma: Shape = 0.35
    charger_failures_per_day: Share = Field(default=0.02, description="Of each charger")
    charger_failure_s: Duration = Field(default=14400, description="Median")
    charger_failure_sigma: Shape = 0.5


class Operations(Section):
    """The operator's rules, and the range of the actions."""

    turn_s: Seconds = Field(default=120, description="Least time from the end of a trip to the start of the next")
    through_s: Seconds = Field(
        default=0, description="A trip due less than this after the last runs through, with no turn or late start"
    )
    timepoint_gap_s: Seconds = Field(default=480, description="Between timepoints, where a pattern names none")
    empty_kmh: Number = Field(default=25, ge=1, le=200, description="Speed of an empty run")
    detour: Number = Field(default=1.3, ge=1, le=10, description="Km on the road over the straight line")
    relief_wait_s: Seconds = Field(default=1800, description="Until a relief reaches a flat or broken bus")
    max_reserve_wait_s: Seconds = Field(default=3600, description="Longest that a bus stays late for its reserve")
    max_hold_s: Number = Field(default=300, ge=1, le=86400, description="What a hold of 1 adds")
    max_early_s: Seconds = Field(default=60, description="How early a hold of -1 leaves a timepoint")
    max_extra_charge_s: Seconds = Field(default=600, description="How late a charge of 1 keeps a bus")
    station_km: Number = Field(default=0.25, ge=0, le=2, description="Buses at end stops this close can swap duties")
    most_offers: Count = Field(default=3, ge=1, le=MAX_BUSES, description="Partners that a bus is offered in a row")
    charging_only: bool = Field(
        default=False, strict=True, description="true: after the day's first departure, buses decide only at sites"
    )


class CityEquipment(EquipmentPrices):
    """What equipment costs to buy, for sweeps. Prices and lifetimes are from SimBA's examples, in euros."""

    days_per_year: Number = Field(default=365, gt=0, le=1e6, description="A year's service, in days like this one")
    standby_driver_per_h: Money = Field(default=24, description="From pull-out to pull-in. An assumption")

    def per_year(self, bought: Purchases) -> dict[str, float]:
        """With the standby buses' `drivers`. The others' are not counted, as they work the timetable in any case."""
        return super().per_year(bought) | {"drivers": self.days_per_year * bought.standby_h * self.standby_driver_per_h}


class CityScenario(WholeScenario):
    """A town's buses, each working a duty and charging at sites. It is immutable, and `load_scenario` makes one.

    Its attributes are the keys and tables of its file. `ebus scenario show town --toml` explains those within them.

    Attributes:
        model: "city", as is `model_name`.
        format_version: Today's, whichever the file had.
        name: Unless the file gives one, the file's name.
        description: A sentence for lists and reports.
        currency: What reports call the money of all its prices. It converts nothing.
        prices: Of a kWh, round the clock.
        vehicles: The types of bus. A duty that names none has the first.
        sites: Chargers behind one grid connection each. A duty that names no depot has the first.
        costs: Prices other than electricity's.
        equipment: What equipment costs to buy, for sweeps.
        weather: The temperature, which sets heating and cooling.
        energy: How consumption varies.
        traffic: How long buses take.
        passengers: How they come and board.
        operations: The operator's rules, and the range of the actions.
        incidents: How often buses break down, links are blocked and chargers fail, on `EBusDispatch-v0`.
        standby: The buses that have no trips of their own.
        places: The stops and depots, with their coordinates.
        empty_runs: The ways between places for which a straight line will not do.
        patterns: The stops and times that trips follow.
        duties: Each bus's trips.
        year: Prices and weather by date. None if every day is the same.
        imported: What `remake_town` needs of the import. None if the town was not imported.
    """

    model_name: ClassVar[str] = "city"
    merged_by_name: ClassVar[dict[str, str]] = {
        "vehicles": "battery_kwh",
        "sites": "places",
        "places": "lat",
        "patterns": "stops",
        "duties": "trips",
    }
    edited_lists: ClassVar[tuple[str, ...]] = ("vehicles", "sites")

    model: Literal["city"] = "city"
    format_version: Literal[2] = 2
    name: Name = "custom"
    description: str = Field(default="", max_length=2000)
    currency: Currency = "EUR"
    prices: tuple[Price, ...] = Field(
        default=(Price(start="06:00", per_kwh=0.2), Price(start="22:00", per_kwh=0.12)),
        min_length=1,
        max_length=QUARTERS,
        description="Round the clock: the last holds until the first. Unused if [year] has prices",
    )
    vehicles: tuple[Vehicle, ...] = Field(default=(Vehicle(name="bus"),), min_length=1, max_length=_MAX_VEHICLES)
    sites: tuple[Site, ...] = Field(min_length=1, max_length=_MAX_SITES)
    costs: CityPrices = Field(default_factory=CityPrices)
    equipment: CityEquipment = Field(default_factory=CityEquipment)
    weather: Weather = Field(default_factory=Weather)
    energy: Energy = Field(default_factory=Energy)
    traffic: CityTraffic = Field(default_factory=CityTraffic)
    passengers: CityPassengers = Field(default_factory=CityPassengers)
    operations: Operations = Field(default_factory=Operations)
    incidents: Incidents = Field(default_factory=Incidents)
    standby: Standby = Field(default_factory=Standby)
    places: tuple[Place, ...] = Field(min_length=1, max_length=MAX_PLACES)
    empty_runs: tuple[EmptyRun, ...] = Field(default=(), max_length=MAX_TRIPS)
    patterns: tuple[Pattern, ...] = Field(min_length=1, max_length=MAX_PATTERNS)
    duties: tuple[Duty, ...] = Field(min_length=1, max_length=MAX_BUSES)
    year: Year | None = None
    imported: ImportRecord | None = None

    def purchases(self) -> Purchases:
        """Count the buses, batteries, chargers, sites, grid connections and standby hours that `equipment` prices."""
        from ebus_gym.scenario.city.roster import roster_of  # which imports this module

        roster = roster_of(self)
        standby_s = sum(legs[-1].end_s - legs[0].start_s for legs in roster.legs[len(self.duties) :])
        return Purchases.of([vehicle.battery_kwh for vehicle in roster.vehicles], self.sites, standby_s / 3600)

    def mean_incidents(self) -> float:
        """Count the breakdowns, blockages and charger failures of a mean day on `EBusDispatch-v0`."""
        from ebus_gym.scenario.city.roster import roster_of  # which imports this module

        rates, km = self.incidents, sum(leg.km for legs in roster_of(self).legs for leg in legs)
        on_the_road = (rates.breakdowns_per_100k_km + rates.blockages_per_100k_km) * km / 1e5
        return rates.factor * (on_the_road + rates.charger_failures_per_day * sum(x.chargers for x in self.sites))

    @model_validator(mode="after")
    def _sites_do_not_overlap(self) -> Self:
        place, count = Counter(place for site in self.sites for place in set(site.places)).most_common(1)[0]
        if count > 1:
            raise ValueError(f"the place {place!r} belongs to two sites")
        return self

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        for owner, kind, name, known in self._references():
            if name is not None and name not in known:
                raise ValueError(f"{owner} names {name!r}, which is no {kind}.{did_you_mean(name, known)}".rstrip("."))
        return self

    def _references(self) -> Iterator[tuple[str, str, str | None, Collection[str]]]:
        """Who names what kind of thing by which name, and the names that there are."""
        places, sites, vehicles = ({item.name for item in items} for items in (self.places, self.sites, self.vehicles))
        timings = {pattern.name: {timing.name for timing in pattern.timings} for pattern in self.patterns}
        for owner, names in (
            *((f"site {site.name!r}", site.places) for site in self.sites),
            *((f"pattern {pattern.name!r}", pattern.stops) for pattern in self.patterns),
            *(("an empty run", (run.origin, run.destination)) for run in self.empty_runs),
            ("standby.places", self.standby.places),
        ):
            yield from ((owner, "place", name, places) for name in names)
        yield "standby.vehicle", "vehicle", self.standby.vehicle, vehicles
        yield "standby.depot", "site", self.standby.depot, sites
        for duty in self.duties:
            owner = f"duty {duty.name!r}"
            yield owner, "vehicle", duty.vehicle, vehicles
            yield owner, "site", duty.depot, sites
            for trip in duty.trips:
                yield f"{owner} at {trip.time}", "pattern", trip.pattern, timings
                yield f"{owner} at {trip.time}", "timing of its pattern", trip.timing, timings[trip.pattern]
                yield f"{owner} at {trip.time}", "site", trip.via, sites

    @model_validator(mode="after")
    def _size_is_within_limits(self) -> Self:
        stops = {pattern.name: len(pattern.stops) for pattern in self.patterns}
        calls = [stops[trip.pattern] for duty in self.duties for trip in duty.trips]
        if len(calls) > MAX_TRIPS or sum(calls) > 2 * MAX_TIMETABLED_CALLS:
            raise ValueError(
                f"the duties have {len(calls)} trips with {sum(calls)} stops in all, and a town can have "
                f"{MAX_TRIPS} with {2 * MAX_TIMETABLED_CALLS}"
            )
        if len(self.duties) + self.standby.count > MAX_BUSES:
            raise ValueError(f"standby.buses: with its {len(self.duties)} duties, a town can have {MAX_BUSES} buses")
        for duty in self.duties:
            if clock_seconds(duty.trips[-1].time) - clock_seconds(duty.trips[0].time) >= DAY_S:
                raise ValueError(f"duty {duty.name!r} lasts 24 hours or more, but its bus must start again by then")
        return self

    @model_validator(mode="after")
    def _demand_charges_are_sound(self) -> Self:
        check_demand_charges("costs.demand_charges", self.costs.demand_charges, self.year is not None)
        for site in self.sites:
            check_demand_charges(
                f"site {site.name!r}: demand_charges", site.demand_charges or (), self.year is not None
            )
        return self

    @model_validator(mode="after")
    def _periods_go_round_the_clock(self) -> Self:
        tables = {
            "prices": [price.start for price in self.prices],
            "passengers.profile": [period.start for period in self.passengers.profile],
        }
        for key, starts in tables.items():
            if any(later <= earlier for earlier, later in pairwise([*starts, "24:00"])):
                raise ValueError(f"{key}: starts must rise, and be before 24:00")
        for price in self.prices:
            if clock_minutes(price.start) % 15:
                raise ValueError(f"prices: {price.start} is not on a quarter hour, by which sites are metered")
        return self

    @model_validator(mode="after")
    def _incidents_are_within_limits(self) -> Self:
        """This comes last, as it needs a sound town. One with the usual rates is spared the time of counting."""
        if self.incidents != Incidents() and (mean := self.mean_incidents()) > _MOST_INCIDENTS:
            raise ValueError(
                f"[incidents] gives {mean:,.0f} incidents a day, and a town can have {_MOST_INCIDENTS:,}. "
                "Lower incidents.factor or the rates"
            )
        return self
