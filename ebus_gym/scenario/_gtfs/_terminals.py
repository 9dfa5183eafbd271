"""Finding terminals, and the stops that a user means by one."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ebus_gym._errors import InputError, did_you_mean
from ebus_gym.scenario._gtfs._geometry import steps_km
from ebus_gym.scenario._gtfs._routes import Group, bus_groups, group_name
from ebus_gym.scenario._gtfs._service import Pattern, Place, Service

_BAYS_KM = 0.25


def _together(one: Place, other: Place) -> bool:
    if one.parent and one.parent == other.parent:
        return True
    return abs(one.lat - other.lat) < 0.003 and steps_km([one.lat, other.lat], [one.lon, other.lon])[0] < _BAYS_KM


def _trip_ends(service: Service, groups: list[Group]) -> tuple[Counter[str], dict[str, set[Group]]]:
    """By stop at which a usual trip begins or ends: the departures from it, and the routes that turn there."""
    departures, turning = Counter[str](), dict[str, set[Group]]()
    for group in groups:
        patterns = service.patterns(group)
        for pattern in patterns:
            if 5 * pattern.departures >= patterns[0].departures:
                departures.update({pattern.stops[-1]: 0} | {pattern.stops[0]: pattern.departures})
                for stop in (pattern.stops[0], pattern.stops[-1]):
                    turning.setdefault(stop, set()).add(group)
    return departures, turning


def likely_terminals(service: Service) -> list[dict[str, Any]]:
    """Stops where trips begin or end, grouped by station or by nearness to a busier one.

    They are ranked by the routes that turn there, and list all that an import takes: those that call there.
    """
    groups = bus_groups(service)
    departures, turning = _trip_ends(service, groups)
    calling: dict[str, set[tuple[Group, Pattern]]] = {}
    for group in groups:
        for pattern in service.patterns(group):
            for stop in pattern.stops:
                calling.setdefault(stop, set()).add((group, pattern))
    bays: dict[str, list[str]] = {}
    for stop, _ in departures.most_common():
        near = (first for first in bays if _together(service.places[first], service.places[stop]))
        bays.setdefault(next(near, stop), []).append(stop)
    if not bays:
        raise InputError(f"{service.tables.path} has no bus trips with stop times on {service.date}.")

    def rank(first: str) -> tuple[int, int]:
        return -len(set().union(*map(turning.__getitem__, bays[first]))), -sum(map(departures.__getitem__, bays[first]))

    def described(first: str) -> dict[str, Any]:
        patterns = set().union(*(calling[stop] for stop in bays[first]))
        return {
            "name": service.places.get(service.places[first].parent, service.places[first]).name,
            "stop_ids": sorted(bays[first]),
            "routes": sorted({group_name(group) for group, _ in patterns}),
            "date": service.date.isoformat(),
            "departures": sum(p.departures for _, p in patterns if set(p.stops[:-1]) & set(bays[first])),
            "trips": sum(p.departures for group in {group for group, _ in patterns} for p in service.patterns(group)),
        }

    return [described(first) for first in sorted(bays, key=rank)]


def terminal_stops(service: Service, ids: Sequence[str]) -> set[str]:
    """A station stands for all its bays."""
    for stop in ids:
        if stop not in service.places:
            raise InputError(
                f"{service.tables.path} has no stop_id {stop!r}.{did_you_mean(stop, service.places)} "
                "Leave out --terminal to list the likely terminals."
            )
    return {stop for stop, place in service.places.items() if stop in ids or place.parent in ids}
