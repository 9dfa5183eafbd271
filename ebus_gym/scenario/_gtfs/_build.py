"""From a day of a feed to a scenario, with notes on what was taken, left out and assumed."""

from collections.abc import Sequence
from typing import Any

from ebus_gym._errors import InputError, parse_options
from ebus_gym.scenario._gtfs._account import comparison, count_unusable, listing
from ebus_gym.scenario._gtfs._assumptions import Assumptions
from ebus_gym.scenario._gtfs._routes import Group, choose_groups, group_name
from ebus_gym.scenario._gtfs._service import Service
from ebus_gym.scenario._gtfs._steady import SteadyImport
from ebus_gym.scenario._gtfs._terminals import terminal_stops
from ebus_gym.scenario._gtfs._timetabled import TimetableImport
from ebus_gym.scenario._imported import Imported


def _source(service: Service, terminal_ids: Sequence[str]) -> str:
    agencies = ", ".join(dict.fromkeys(service.tables.get("agency.txt")["agency_name"]))[:300]
    source = f"From the GTFS feed {service.tables.path.name}{f' ({agencies})' if agencies else ''}"
    return f"{source}: {service.date:%A %Y-%m-%d}, terminal {','.join(terminal_ids)}."


def _feed_notes(service: Service, groups: list[Group]) -> list[str]:
    """What had to be mended, joined or passed over."""
    taken = {route for group in groups for route in group if route in service.routes}
    notes = [f"Joined, as each other's way back: {group_name(group)}." for group in groups if len(group) > 1]
    moved = sorted(service.moved & {stop for route in taken for stop in service.routes[route].stops})
    if moved:
        stops = listing(f"{stop!r} ({service.places[stop].name})" for stop in moved)
        notes.append(f"Impossible coordinates in stops.txt: stop {stops}. Each was placed by its neighbours.")
    others = count_unusable(service, [(route,) for route in sorted(service.bus_routes - taken)])
    return [*notes, *(f"Skipped, on other routes: {cause}." for cause in others.causes()), *service.tables.notes]


def build_scenario(
    service: Service, terminal_ids: Sequence[str], routes: Sequence[str] | None, options: dict[str, Any]
) -> Imported:
    assumed, feed = parse_options(Assumptions, options, "import-gtfs"), service.tables.path
    terminal_ids = [terminal_ids] if isinstance(terminal_ids, str) else terminal_ids
    terminal, name = terminal_stops(service, terminal_ids), service.places[terminal_ids[0]].name[:200]
    groups = choose_groups(service, terminal, [routes] if isinstance(routes, str) else routes)
    account = count_unusable(service, groups)
    way = (
        SteadyImport(service, terminal, bool(routes), assumed, account)
        if assumed.steady
        else TimetableImport(service, terminal, name, assumed, account)
    )
    table = way.table(groups)
    if table is None:
        causes = (f"Left out: {cause}." for cause in account.causes())
        problem = f"No bus route makes round trips from this terminal on {service.date}."
        raise InputError(" ".join([problem, *account.notes, *causes]))
    description = f"{len(table['lines'])} line(s) from {name} on {service.date}."
    scenario = way.sized(
        table | {"name": feed.stem[:200] or "gtfs", "description": description}, f"The scenario from {feed}"
    )
    fleet = sum(line.buses for line in scenario.lines)
    notes = [_source(service, terminal_ids), *account.notes, *_feed_notes(service, groups)]
    notes += comparison(service, groups, account, way.volume(scenario), fleet)
    return Imported(scenario, (*notes, *assumed.notes(scenario)))
