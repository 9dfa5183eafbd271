"""Finding terminals, and the stops that a user means by one."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ebus_gym._errors import InputError, did_you_mean
from ebus_gym.scenario._gtfs._geometry import steps_km
from ebus_gym.scenario._gtfs._service import Place, Service

_BAYS_KM = 0.25


def _together(one: Place, other: Place) -> bool:
    if one.parent and one.parent == other.parent:
        return True
    return abs(one.lat - other.lat) < 0.003 and steps_km([one.lat, other.lat], [one.lon, other.lon])[0] < _BAYS_KM


def likely_terminals(service: Service) -> list[dict[str, Any]]:
    """Stops where trips begin or end, grouped by station or by nearness to a busier one."""
    departures, routes = Counter[str](), dict[str, set[str]]()
    for route in sorted(service.bus_routes & set(service.patterns)):
        patterns = service.patterns[route]
        for pattern in patterns:
            if 5 * pattern.departures >= patterns[0].departures:
                departures.update({pattern.stops[-1]: 0} | {pattern.stops[0]: pattern.departures})
                for stop in (pattern.stops[0], pattern.stops[-1]):
                    routes.setdefault(stop, set()).add(route)
    groups: dict[str, list[str]] = {}
    for stop, _ in departures.most_common():
        near = (first for first in groups if _together(service.places[first], service.places[stop]))
        groups.setdefault(next(near, stop), []).append(stop)
    terminals: list[dict[str, Any]] = [
        {
            "name": service.places.get(service.places[first].parent, service.places[first]).name,
            "stop_ids": sorted(stops),
            "routes": sorted(set().union(*(routes[stop] for stop in stops))),
            "date": service.date.isoformat(),
            "departures": sum(departures[stop] for stop in stops),
        }
        for first, stops in groups.items()
    ]
    if not terminals:
        raise InputError(f"{service.tables.path} has no bus trips with stop times on {service.date}.")
    return sorted(terminals, key=lambda terminal: (-len(terminal["routes"]), -terminal["departures"]))


def terminal_stops(service: Service, ids: Sequence[str]) -> set[str]:
    """A station stands for all its bays."""
    for stop in ids:
        if stop not in service.places:
            raise InputError(
                f"{service.tables.path} has no stop_id {stop!r}.{did_you_mean(stop, service.places)} "
                "Leave out --terminal to list the likely terminals."
            )
    return {stop for stop, place in service.places.items() if stop in ids or place.parent in ids}
