"""The rest of the town: the routes that an import does not take, and why."""

from ebus_gym._readers.gtfs._service import Service
from ebus_gym.scenario._gtfs._account import listing
from ebus_gym.scenario._gtfs._routes import Group, calls_at, group_name, trolleybuses_at
from ebus_gym.scenario._gtfs._terminals import Bays

_NAMED = 40


def _routes(groups: list[Group]) -> set[str]:
    return {route for group in groups for route in group}


def _counted(service: Service, groups: list[Group]) -> str:
    return f"{listing(map(group_name, groups), _NAMED)} ({service.trip_count(_routes(groups))} trips)"


def town_trips(service: Service, taken: list[Group]) -> int:
    """The day's bus trips. Trolleybuses count only if they were taken as buses."""
    return service.trip_count(service.bus_routes | _routes(taken))


def other_route_notes(service: Service, town: list[Group], terminal: set[str], taken: list[Group]) -> list[str]:
    routes = _routes(taken)
    others = [rest for group in town if (rest := tuple(route for route in group if route not in routes))]
    unnamed = [group for group in others if calls_at(service, group, terminal)]
    elsewhere = [group for group in others if group not in unnamed]
    bays = Bays(service).beside(terminal)
    next_door = [group for group in elsewhere if calls_at(service, group, bays)]
    notes = []
    if elsewhere:
        notes.append(f"- routes that do not call at this terminal: {_counted(service, elsewhere)}")
    if next_door:
        used = sorted(bay for bay in bays if calls_at(service, tuple(_routes(next_door)), {bay}))
        notes.append(
            f"- of those, these call at another of its bays: {_counted(service, next_door)}. "
            f"To take them, add {','.join(used)} to --terminal"
        )
    if unnamed:
        notes.append(f"- routes that call here, but that --routes does not name: {_counted(service, unnamed)}")
    return notes


def trolleybus_notes(service: Service, terminal: set[str], taken: list[Group]) -> list[str]:
    named = sorted(service.trolleybus_routes & _routes(taken))
    here = [route for route in trolleybuses_at(service, terminal) if route not in named]
    elsewhere = sorted((service.trolleybus_routes & service.routes.keys()) - {*named, *here})
    texts = (
        (named, "Trolleybus routes that --routes names are taken as battery buses, with no wire to charge from: {}."),
        (here, "Left out: trolleybus route(s) {}. To take them as battery buses, name them with --routes."),
        (elsewhere, "Trolleybus routes elsewhere in the town are not counted: {}."),
    )
    return [text.format(_counted(service, [(route,) for route in routes])) for routes, text in texts if routes]
