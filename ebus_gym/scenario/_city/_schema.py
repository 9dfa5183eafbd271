"""What a town is. Every key carries its unit, and every limit is stated in the schema."""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ebus_gym._errors import did_you_mean
from ebus_gym.scenario._city._equipment import Celsius, Share, Site, Vehicle
from ebus_gym.scenario._city._record import ImportRecord
from ebus_gym.scenario._city._service import Duty, EmptyRun, Pattern, Place
from ebus_gym.scenario._investment import EquipmentPrices, Purchases
from ebus_gym.scenario._values import (
    MAX_BUSES,
    MAX_PERIODS,
    MAX_TIMETABLED_CALLS,
    Money,
    Name,
    Number,
    Period,
    Price,
    Seconds,
    Section,
    WholeScenario,
    clock_minutes,
    clock_seconds,
)

DAY_S, QUARTER_S, QUARTERS = 86400, 900, 96
MAX_VEHICLES, MAX_SITES, MAX_PLACES, MAX_PATTERNS, MAX_TRIPS = 100, 500, 50_000, 20_000, 50_000


class CityPrices(Section):
    """Prices other than electricity's, in the same currency."""

    peak_per_kw: Money = Field(default=0, description="Each site's highest quarter hour of the day")
    waiting_per_h: Money = Field(default=24, description="A passenger's waiting beyond the timetable's")
    riding_per_h: Money = Field(default=12, description="A passenger's riding beyond the timetable's")
    shortfall_per_kwh: Money | None = Field(
        default=None, description="Lacking at the next pull-out. Unset: above any price, with its peak"
    )
    reserve_per_kwh: Money | None = Field(
        default=None,
        description="Of a bus's deepest dip below it. Unset: shortfall_per_kwh, and half an hour's waiting",
    )
    relief_per_bus: Money = Field(default=200, description="Sending a relief bus to one that ran flat")
    relief_per_km: Money | None = Field(default=None, description="Unset: a km's energy at shortfall_per_kwh")


class Weather(Section):
    """The day's weather."""

    temperature_c: Celsius = Field(default=15, description="Sets each vehicle's heating or cooling")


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


class Operations(Section):
    """The operator's rules, and the range of the actions."""

    turn_s: Seconds = Field(default=120, description="Least time from the end of a trip to the start of the next")
    through_s: Seconds = Field(
        default=0, description="A trip due less than this after the last runs through, with no turn or late start"
    )
    timepoint_gap_s: Seconds = Field(default=480, description="Between timepoints, where a pattern names none")
    empty_kmh: Number = Field(default=25, ge=1, le=200, description="Speed of an empty run")
    detour: Number = Field(default=1.3, ge=1, le=10, description="Km on the road over the straight line")
    relief_wait_s: Seconds = Field(default=1800, description="Until a relief bus reaches one that ran flat")
    max_reserve_wait_s: Seconds = Field(default=3600, description="Longest that a bus stays late for its reserve")
    max_hold_s: Number = Field(default=300, ge=1, le=86400, description="What a hold of 1 adds")
    max_early_s: Seconds = Field(default=60, description="How early a hold of -1 leaves a timepoint")
    max_extra_charge_s: Seconds = Field(default=600, description="How late a charge of 1 keeps a bus")
    charging_only: bool = Field(
        default=False, strict=True, description="true: after the day's first departure, buses decide only at sites"
    )


class CityEquipment(EquipmentPrices):
    """What equipment costs to buy, for sweeps. Prices and lifetimes are from SimBA's examples, in euros."""

    days_per_year: Number = Field(default=365, gt=0, le=1e6, description="A year's service, in days like this one")


def _migrated_version(version: object) -> object:
    """Version 2 only adds keys, so a file of version 1 is one of version 2."""
    return 2 if version == 1 else version


class CityScenario(WholeScenario):
    """A town's buses, each working a duty and charging at sites. Immutable; see `load_scenario`."""

    model_name: ClassVar[str] = "city"
    newest_version: ClassVar[int] = 2
    merged_by_name: ClassVar[dict[str, str]] = {
        "vehicles": "battery_kwh",
        "sites": "places",
        "places": "lat",
        "patterns": "stops",
        "duties": "trips",
    }
    edited_lists: ClassVar[tuple[str, ...]] = ("vehicles", "sites")
    later_keys: ClassVar[tuple[str, ...]] = ("imported",)

    model: Literal["city"] = "city"
    format_version: Annotated[Literal[2], BeforeValidator(_migrated_version)] = 2
    name: Name = "custom"
    description: str = Field(default="", max_length=2000)
    prices: tuple[Price, ...] = Field(
        default=(Price(start="06:00", per_kwh=0.2), Price(start="22:00", per_kwh=0.12)),
        min_length=1,
        max_length=QUARTERS,
        description="Round the clock: the last holds until the first",
    )
    vehicles: tuple[Vehicle, ...] = Field(default=(Vehicle(name="bus"),), min_length=1, max_length=MAX_VEHICLES)
    sites: tuple[Site, ...] = Field(min_length=1, max_length=MAX_SITES)
    costs: CityPrices = Field(default_factory=CityPrices)
    equipment: CityEquipment = Field(default_factory=CityEquipment)
    weather: Weather = Field(default_factory=Weather)
    energy: Energy = Field(default_factory=Energy)
    traffic: CityTraffic = Field(default_factory=CityTraffic)
    passengers: CityPassengers = Field(default_factory=CityPassengers)
    operations: Operations = Field(default_factory=Operations)
    places: tuple[Place, ...] = Field(min_length=1, max_length=MAX_PLACES)
    empty_runs: tuple[EmptyRun, ...] = Field(default=(), max_length=MAX_TRIPS)
    patterns: tuple[Pattern, ...] = Field(min_length=1, max_length=MAX_PATTERNS)
    duties: tuple[Duty, ...] = Field(min_length=1, max_length=MAX_BUSES)
    imported: ImportRecord | None = None

    def purchases(self) -> Purchases:
        batteries_kwh = {vehicle.name: vehicle.battery_kwh for vehicle in self.vehicles}
        return Purchases.of([batteries_kwh[duty.vehicle or self.vehicles[0].name] for duty in self.duties], self.sites)

    @model_validator(mode="after")
    def _names_are_unique(self) -> Self:
        for key in self.merged_by_name:
            name, count = Counter(item.name for item in getattr(self, key)).most_common(1)[0]
            if count > 1:
                raise ValueError(f"two {key} are named {name!r}")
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
        ):
            yield from ((owner, "place", name, places) for name in names)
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
        for duty in self.duties:
            if clock_seconds(duty.trips[-1].time) - clock_seconds(duty.trips[0].time) >= DAY_S:
                raise ValueError(f"duty {duty.name!r} lasts 24 hours or more, but its bus must start again by then")
        return self

    @model_validator(mode="after")
    def _periods_go_round_the_clock(self) -> Self:
        tables = {"prices": self.prices, "passengers.profile": self.passengers.profile}
        for key, periods in tables.items():
            starts = [period.start for period in periods]  # type: ignore[attr-defined]
            if any(later <= earlier for earlier, later in pairwise([*starts, "24:00"])):
                raise ValueError(f"{key}: starts must rise, and be before 24:00")
        for price in self.prices:
            if clock_minutes(price.start) % 15:
                raise ValueError(f"prices: {price.start} is not on a quarter hour, by which sites are metered")
        return self
