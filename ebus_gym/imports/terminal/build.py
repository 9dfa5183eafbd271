"""From a day of a feed to a scenario, with notes on what was taken, left out and assumed."""

from collections.abc import Sequence
from typing import Any

from ebus_gym.errors import InputError, parse_options
from ebus_gym.imports.feed import Journey, Service, night_to_the_end, to_local_time
from ebus_gym.imports.imported import Imported
from ebus_gym.imports.terminal.assumptions import Assumptions
from ebus_gym.imports.terminal.notes import (
    WaysBack,
    comparison,
    count_unusable,
    feed_credit,
    listing,
    mended_notes,
    other_route_notes,
    town_trips,
    trolleybus_notes,
)
from ebus_gym.imports.terminal.routes import Group, bus_groups, choose_groups, group_name, terminal_stops
from ebus_gym.imports.terminal.steady import SteadyImport
from ebus_gym.imports.terminal.timetabled import TimetableImport, count_blocks, fewest_buses
from ebus_gym.scenario.terminal import Coverage, estimate_night, lowest_return

_SMALL_HOURS_END = "02:00"
"""Whoever starts the day before this wants the night's trips at its start."""


def _feed_notes(service: Service, groups: list[Group]) -> list[str]:
    """What had to be mended, joined or passed over."""
    taken = {route for group in groups for route in group if route in service.routes}
    notes = [f"Joined, as each other's way back: {group_name(group)}." for group in groups if len(group) > 1]
    notes += mended_notes(service, taken)
    others = count_unusable(service, [(route,) for route in sorted(service.bus_routes - taken)])
    return [*notes, *(f"Skipped, on other routes: {cause}." for cause in others.causes()), *service.tables.notes]


def _boarding_notes(service: Service, groups: list[Group]) -> list[str]:
    """Nobody boards at a trip's last stop or alights at its first, so a feed that says so has nothing to add."""
    no_pickup, no_drop_off = set[str](), set[str]()
    for pattern in (pattern for group in groups for pattern in service.patterns(group)):
        boards, alights = pattern.open_shares()
        no_pickup.update(stop for stop, share in zip(pattern.stops[:-1], boards[:-1], strict=True) if share < 1)
        no_drop_off.update(stop for stop, share in zip(pattern.stops[1:], alights[1:], strict=True) if share < 1)

    def named(stops: set[str]) -> str:
        return f"{len(stops)} stop(s): {listing(sorted({service.places[stop].name or stop for stop in stops}))}"

    notes = []
    if no_pickup:
        notes.append(
            f"Boarding is forbidden where pickup_type is 1, at {named(no_pickup)}. Such a stop has no passengers. If "
            "only some of a line's trips forbid it, the stop has that share fewer, spread over all that call there."
        )
    if no_drop_off:
        notes.append(
            f"Nobody alights where drop_off_type is 1 on all of a line's trips. Some have it at {named(no_drop_off)}."
        )
    return notes


def _fleet_note(service: Service, journeys: list[Journey], fleet: int, steady: bool) -> str:
    fewest, blocks = fewest_buses(service, journeys), count_blocks(journeys)
    text = (
        f"The fleet is {fleet}. The fewest buses that these trips need is {fewest}, with any bus on any route and no "
        "time to turn or charge."
    )
    if fleet > fewest:
        text += f" The fleet is {fleet - fewest} above that, as its buses keep to one line, lay over and charge."
    elif fleet < fewest and steady:
        text += " The fleet is below that, as one headway all day has no peak."
    if blocks.total:
        on = "these trips" if blocks.trips == len(journeys) else f"{blocks.trips} of these {len(journeys)} trips"
        text += f" The feed has {blocks.total} block(s) on {on}, at most {blocks.at_once} of them under way at once."
    return text


def build_scenario(
    service: Service, terminal_ids: Sequence[str], routes: Sequence[str] | None, options: dict[str, Any]
) -> Imported:
    assumed, feed = parse_options(Assumptions, options, "import-gtfs"), service.tables.path
    terminal_ids = [terminal_ids] if isinstance(terminal_ids, str) else terminal_ids
    terminal, name = terminal_stops(service, terminal_ids), service.places[terminal_ids[0]].name[:200]
    town = bus_groups(service)
    groups = choose_groups(service, town, terminal, [routes] if isinstance(routes, str) else routes)
    to_local_time(service, service.routes, terminal)
    if assumed.start is None or assumed.start >= _SMALL_HOURS_END:
        night_to_the_end(service, [route for group in groups for route in group], only_if_shorter=True)
    account, ways_back = count_unusable(service, groups), WaysBack(service, town, terminal, groups)
    way = (
        SteadyImport(service, terminal, bool(routes), assumed, account, ways_back)
        if assumed.steady
        else TimetableImport(service, terminal, name, assumed, account, ways_back)
    )
    table = way.table(groups)
    if table is None:
        causes = (f"Left out: {cause}." for cause in account.causes())
        problem = f"No bus route makes round trips from this terminal on {service.date}."
        about_the_feed = [*trolleybus_notes(service, terminal, groups), *service.tables.notes]
        raise InputError(" ".join([problem, *account.notes, *causes, *about_the_feed]))
    journeys = way.journeys()
    covered = Coverage(len(journeys), town_trips(service, groups))
    description = f"{len(table['lines'])} line(s) from {name} on {service.date}. {covered}"
    scenario = way.sized(
        table | {"name": feed.stem[:200] or "gtfs", "description": description}, f"The scenario from {feed}"
    )
    notes = [
        f"{feed_credit(service)}, terminal {','.join(terminal_ids)}.",
        *account.notes,
        *_feed_notes(service, groups),
        *_boarding_notes(service, groups),
        *comparison(service, groups, account, way.volume(scenario)),
        _fleet_note(service, journeys, sum(line.buses for line in scenario.lines), assumed.steady),
        str(covered),
        "`ebus scenario import-city` takes the whole town, with buses that change line and charge at a depot.",
        *other_route_notes(service, town, terminal, groups),
        *trolleybus_notes(service, terminal, groups),
        *assumed.notes(scenario),
        str(estimate_night(scenario)),
        str(lowest_return(scenario)),
    ]
    return Imported(scenario, tuple(notes))
