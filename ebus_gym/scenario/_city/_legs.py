"""Duties as their buses work them: every trip and empty run, each with the stand that follows it."""

import copy
from collections.abc import Container
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from ebus_gym._readers._distance import apart_km, steps_km
from ebus_gym.scenario._city._equipment import Vehicle
from ebus_gym.scenario._city._schema import DAY_S, CityScenario
from ebus_gym.scenario._city._service import Duty, Pattern, PatternTiming, Trip
from ebus_gym.scenario._values import clock_seconds


class Leg(NamedTuple):
    """A trip or an empty run, and the stand after it. Times are the timetable's, in seconds after midnight."""

    trip: Trip | None
    origin: str
    destination: str
    km: float
    start_s: float
    end_s: float
    site: int | None = None
    """Where the bus then stands, if at a site."""
    due_out_s: float = 0.0
    """The start of its next leg. After the last, that is the next morning's pull-out."""
    runs_through: bool = False
    """Whether a trip follows straight on from the one before, with no turn and no late start."""


class Roster:
    """A town's names looked up, and each duty's legs."""

    def __init__(self, town: CityScenario) -> None:
        self.town = town
        self.places = {place.name: place for place in town.places}
        self.patterns = {pattern.name: pattern for pattern in town.patterns}
        self.stop_km = {pattern.name: self._stop_km(pattern) for pattern in town.patterns}
        """By pattern: from its first stop to each."""
        self._timings = {(pattern.name, own.name): own for pattern in town.patterns for own in pattern.timings}
        self._sites = {site.name: site for site in town.sites}
        self._site_at = {place: index for index, site in enumerate(town.sites) for place in site.places}
        self._ways = {(run.destination, run.origin): (run.km, run.duration_s) for run in town.empty_runs}
        self._ways |= {(run.origin, run.destination): (run.km, run.duration_s) for run in town.empty_runs}
        self._vehicles = {vehicle.name: vehicle for vehicle in town.vehicles}
        self.vehicles = [self.vehicle_of(duty) for duty in town.duties]
        """By duty."""
        self.legs = [self.legs_of(duty) for duty in town.duties]
        """By duty."""

    def with_only(self, sites: Container[int]) -> Self:
        """One whose `legs_of` takes the town to have no other sites."""
        roster = copy.copy(self)
        roster._site_at = {place: site for place, site in self._site_at.items() if site in sites}
        return roster

    def vehicle_of(self, duty: Duty) -> Vehicle:
        return self._vehicles[duty.vehicle or self.town.vehicles[0].name]

    def times_of(self, trip: Trip) -> Pattern | PatternTiming:
        return self.patterns[trip.pattern] if trip.timing is None else self._timings[trip.pattern, trip.timing]

    def _stop_km(self, pattern: Pattern) -> Any:
        if pattern.km:
            return np.array(pattern.km)
        lat, lon = zip(*((self.places[stop].lat, self.places[stop].lon) for stop in pattern.stops), strict=True)
        return np.append(0, np.cumsum(steps_km(lat, lon))) * self.town.operations.detour

    def _can_charge(self, place: str) -> bool:
        return place in self._site_at and self.town.sites[self._site_at[place]].chargers > 0

    def _way(self, origin: str, destination: str) -> tuple[float, float]:
        """The km and the seconds of an empty run."""
        if (origin, destination) not in self._ways:
            here, there, operations = self.places[origin], self.places[destination], self.town.operations
            km = operations.detour * float(apart_km(here.lat, here.lon, there.lat, there.lon))
            self._ways[origin, destination] = km, 3600 * km / operations.empty_kmh
        return self._ways[origin, destination]

    def _empty_run(self, origin: str, destination: str, free_s: float, trip_s: float | None = None) -> list[Leg]:
        """There is none within one site. It starts at `free_s`, or just in time for a trip at `trip_s`."""
        if self._site_at.get(origin, origin) == self._site_at.get(destination, destination):
            return []
        km, duration_s = self._way(origin, destination)
        start_s = free_s
        if trip_s is not None:
            start_s = max(free_s, trip_s - self.town.operations.turn_s - self.town.traffic.mean * duration_s)
        return [Leg(None, origin, destination, km, start_s, start_s + duration_s)]

    def _approach(self, before: Leg, trip: Leg, via: str | None) -> list[Leg]:
        """The empty runs between two trips. The bus stands where it can charge, and else where it is next due out."""
        place, free_s, runs = before.destination, before.end_s, []
        if via is not None:
            runs = self._empty_run(place, self._sites[via].places[0], free_s)
            place, free_s = (runs[0].destination, runs[0].end_s) if runs else (place, free_s)
        stays = via is not None or (self._can_charge(place) and not self._can_charge(trip.origin))
        return runs + self._empty_run(place, trip.origin, free_s, trip.start_s if stays else None)

    def _trip_leg(self, trip: Trip) -> Leg:
        stops, start_s = self.patterns[trip.pattern].stops, clock_seconds(trip.time)
        km = float(self.stop_km[trip.pattern][-1])
        return Leg(trip, stops[0], stops[-1], km, start_s, start_s + self.times_of(trip).due_s[-1])

    def legs_of(self, duty: Duty) -> list[Leg]:
        depot = self._sites[duty.depot or self.town.sites[0].name].places[0]
        first = self._trip_leg(duty.trips[0])
        legs = [*self._empty_run(depot, first.origin, -np.inf, first.start_s), first]
        for trip in duty.trips[1:]:
            leg = self._trip_leg(trip)
            leg = leg._replace(runs_through=max(leg.start_s - legs[-1].end_s, 0) < self.town.operations.through_s)
            legs += [*self._approach(legs[-1], leg, trip.via), leg]
        legs += self._empty_run(legs[-1].destination, depot, legs[-1].end_s)
        due_out_s = [*(leg.start_s for leg in legs[1:]), legs[0].start_s + DAY_S]
        return [
            leg._replace(site=self._site_at.get(leg.destination), due_out_s=time_s)
            for leg, time_s in zip(legs, due_out_s, strict=True)
        ]


@lru_cache(maxsize=8)
def roster_of(town: CityScenario) -> Roster:
    return Roster(town)
