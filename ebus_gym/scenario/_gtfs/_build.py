"""From round trips to a scenario, assuming what a feed does not say."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from ebus_gym._errors import InputError, did_you_mean, parse_options
from ebus_gym.scenario._estimates import charger_load, estimate_lap, mean_slowdown
from ebus_gym.scenario._explain import validate
from ebus_gym.scenario._gtfs._round_trip import NoRoundTripError, RoundTrip, round_trip
from ebus_gym.scenario._gtfs._service import Service
from ebus_gym.scenario._gtfs._terminals import terminal_stops
from ebus_gym.scenario._imported import Imported
from ebus_gym.scenario._schema import Clock, Scenario, Section, clock_minutes, clock_text

_BOARDING_S, _SLOWEST, _SLOW_ENERGY = 1.5, 1.5, 0.75  # as in the `paper` scenario
_FLEET_MARGIN, _CHARGER_LOAD = 1.03, 0.85
_USUAL_DAY_MIN = (6 * 60, 20 * 60)


class Assumptions(Section):
    """Those left at `None` are sized to the network."""

    arrivals_per_min: float | None = Field(default=None, ge=0, le=200)
    kwh_per_km: float = Field(default=1.5, ge=0, le=100)
    battery_kwh: float | None = Field(default=None, ge=1, le=1e4)
    chargers: int | None = Field(default=None, ge=1, le=200)
    charger_power_kw: float = Field(default=300, ge=1, le=1e4)
    traffic_sigma: float = Field(default=0.3, ge=0, le=2)
    price_per_kwh: float = 0.08
    start: Clock | None = None
    duration_min: int | None = Field(default=None, ge=1, le=1440)


def _route_id(service: Service, name: str, terminal: set[str]) -> str:
    if name in service.short_names:
        return name
    named = [route for route, short in service.short_names.items() if short == name]
    here = [route for route in named if any(terminal & set(p.stops) for p in service.patterns.get(route, []))]
    if len(here) > 1:
        raise InputError(f"Several routes are called {name!r}. Give one of their ids: {', '.join(here)}.")
    if not named:
        raise InputError(f"{service.tables.path} has no route {name!r}.{did_you_mean(name, service.short_names)}")
    return (here or named)[0]


def _round_trips(
    service: Service, terminal: set[str], names: Sequence[str] | None, notes: list[str]
) -> list[RoundTrip]:
    parts = [[name] if name in service.short_names else name.split("+") for name in names or ()]
    routes = [tuple(_route_id(service, name, terminal) for name in joined) for joined in parts] or [
        (route,)
        for route, patterns in service.patterns.items()
        if route in service.bus_routes and any(terminal & set(pattern.stops) for pattern in patterns)
    ]
    trips = []
    for route in dict.fromkeys(routes):
        try:
            trips.append(round_trip(service, route, terminal))
        except NoRoundTripError as reason:
            if names:
                raise InputError(f"{service.tables.path}: route {'+'.join(route)!r} {reason}.") from reason
            notes.append(f"Left out: route {route[0]} {reason}.")
    if not trips:
        raise InputError(" ".join([f"No bus route makes round trips from this terminal on {service.date}.", *notes]))
    return trips


def _line(service: Service, trip: RoundTrip, assumed: Assumptions) -> dict[str, Any]:
    """The timetable holds dwell and traffic, so the fastest times are what is left without them."""
    rate = assumed.arrivals_per_min
    if rate is None:
        rate = round(min(0.8, 2 * 60 / trip.headway_s, 0.5 * 60 / (_BOARDING_S * len(trip.stops))), 3)
    dwell_s = (len(trip.stops) - 1) * _BOARDING_S * rate / 60 * trip.headway_s
    driving = max(1 - dwell_s / trip.link_s.sum(), 0.5)
    t_min_s = np.maximum(trip.link_s * driving / mean_slowdown(assumed.traffic_sigma), 1).round(1)
    energy_kwh = (assumed.kwh_per_km * trip.link_km).round(4)
    battery_kwh = assumed.battery_kwh or max(264, 50 * math.ceil(energy_kwh.sum() / 0.5 / 50))
    return {
        "name": trip.route[:200],
        "buses": math.ceil(trip.link_s.sum() / trip.headway_s),
        "headway_s": max(trip.headway_s, 10.0),
        "battery_kwh": battery_kwh,
        "min_soc": min(max(0.3, math.ceil(100 * energy_kwh.sum() / battery_kwh + 5) / 100), 1.0),
        "stops": [
            {
                "name": service.places[stop].name[:200],
                "arrivals_per_min": rate,
                "t_min_s": time_s,
                "t_max_s": round(_SLOWEST * time_s, 1),
                "energy_at_t_min_kwh": kwh,
                "energy_at_t_max_kwh": round(_SLOW_ENERGY * kwh, 4),
            }
            for stop, time_s, kwh in zip(trip.stops, t_min_s.tolist(), energy_kwh.tolist(), strict=True)
        ],
    }


def _day(trips: list[RoundTrip], assumed: Assumptions) -> dict[str, Any]:
    """The part of 06:00 to 20:00 with service, or the hours of service if they lie mostly outside it."""
    first = int(min(trip.first_s for trip in trips) // 60)
    last = int(max(trip.last_s + trip.link_s.sum() for trip in trips) // 60) + 1
    start, end = max(first, _USUAL_DAY_MIN[0]), min(last, _USUAL_DAY_MIN[1])
    if end - start < (last - first) / 2:
        start, end = first, last
    start = clock_minutes(assumed.start) if assumed.start else start
    duration = assumed.duration_min or min(end - start if end > start else 840, 1440)
    return {"start": clock_text(start % 1440), "duration_min": duration, "warmup_min": min(30, duration // 4)}


def _sized(table: dict[str, Any], name: str, assumed: Assumptions) -> Scenario:
    """Give the lines enough buses to charge in service, and the terminal enough chargers for them."""
    spare_s = charge_s = 0.0
    for _ in range(4):  # more buses bring more battery, which shortens the charge
        scenario = validate(table, name)
        for line, entry in zip(scenario.lines, table["lines"], strict=True):
            lap = estimate_lap(scenario, line)
            entry["buses"] = max(line.buses, math.ceil(_FLEET_MARGIN * lap.cycle_s / line.headway_s))
            spare_s = max(spare_s, line.headway_s)
            charge_s = max(charge_s, 2 * 3600 * lap.energy_kwh / assumed.charger_power_kw)
    table["terminal"] |= {
        "chargers": assumed.chargers or max(1, math.ceil(charger_load(validate(table, name)) / _CHARGER_LOAD)),
        "max_hold_s": spare_s,
        "max_charge_s": min(60 * math.ceil(charge_s / 60 + 1e-9), 86400),
    }
    return validate(table, name)


def _describe(trip: RoundTrip, scenario: Scenario) -> str:
    start = clock_minutes(scenario.day.start)
    first, last = int(trip.first_s // 60), int(trip.last_s // 60)
    partial = first > start + 120 or last + trip.link_s.sum() / 60 < start + scenario.day.duration_min - 120
    hours = f" It runs only from {clock_text(first)} to {clock_text(last)}, but here all day." if partial else ""
    return (
        f"Route {trip.route}: {len(trip.stops)} stops, {trip.link_s.sum() / 60:.0f} min, every "
        f"{trip.headway_s / 60:g} min, {trip.link_km.sum():.1f} km (from {trip.distance_source}).{hours}"
    )


def _assumption_notes(scenario: Scenario, assumed: Assumptions) -> list[str]:
    def span(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(f"{value:g}" for value in (min(values), max(values))))

    return [
        "Assumed, as the feed does not say:",
        f"- {span([line.stops[0].arrivals_per_min for line in scenario.lines])} passengers a minute at every "
        "stop (--arrivals-per-min)",
        f"- {assumed.kwh_per_km:g} kWh/km at full speed (--kwh-per-km), and a quarter less at the slowest",
        f"- batteries of {span([line.battery_kwh for line in scenario.lines])} kWh (--battery-kwh)",
        f"- {scenario.terminal.chargers} charger(s) of {assumed.charger_power_kw:g} kW (--chargers, "
        f"--charger-power-kw), at {assumed.price_per_kwh:g} a kWh (--price-per-kwh)",
        f"- traffic of shape {assumed.traffic_sigma:g} (--traffic-sigma); t_min_s is the timetable without mean "
        f"traffic and dwell, and t_max_s is {_SLOWEST} times it",
        "- the fewest buses that keep each headway and charge in service",
        f"- one headway all day, for {scenario.day.duration_min} min from {scenario.day.start} "
        "(--duration-min, --start)",
    ]


def build_scenario(
    service: Service, terminal_ids: Sequence[str], routes: Sequence[str] | None, options: dict[str, Any]
) -> Imported:
    assumed = parse_options(Assumptions, options, "import-gtfs")
    terminal_ids = [terminal_ids] if isinstance(terminal_ids, str) else terminal_ids
    skipped: list[str] = []
    trips = _round_trips(
        service, terminal_stops(service, terminal_ids), [routes] if isinstance(routes, str) else routes, skipped
    )
    day, feed = _day(trips, assumed), service.tables.path
    table = {
        "name": feed.stem[:200] or "gtfs",
        "description": f"{len(trips)} line(s) from {service.places[terminal_ids[0]].name[:200]} on {service.date}.",
        "day": day,
        "terminal": {"charger_power_kw": assumed.charger_power_kw},
        "passengers": {"boarding_s": _BOARDING_S},
        "traffic": {"sigma": assumed.traffic_sigma},
        "prices": [{"start": day["start"], "per_kwh": assumed.price_per_kwh}],
        "lines": [_line(service, trip, assumed) for trip in trips],
    }
    scenario = _sized(table, f"The scenario from {feed}", assumed)
    agencies = ", ".join(dict.fromkeys(service.tables.get("agency.txt")["agency_name"]))[:300]
    source = f"From the GTFS feed {feed.name}{f' ({agencies})' if agencies else ''}"
    notes = [f"{source}: {service.date:%A %Y-%m-%d}, terminal {','.join(terminal_ids)}."]
    notes += [*(_describe(trip, scenario) for trip in trips), *skipped, *service.tables.notes]
    return Imported(scenario, (*notes, *_assumption_notes(scenario, assumed)))
