"""An imported terminal set beside its feed: what became of every trip, what lies outside it, and what was assumed."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from ebus_gym.imports.feed import (
    DETOUR,
    NEAR_KM,
    Account,
    Journey,
    Service,
    count_blocks,
    counted_routes,
    empty_run_s,
    feed_credit,
    gap_km,
    group_name,
    link_km,
    listing,
    mended_notes,
    trolleybus_notes,
)
from ebus_gym.imports.terminal.laps import trip_runs
from ebus_gym.imports.terminal.lines import RECOVERY, SLOWEST, Lines, Volume
from ebus_gym.imports.terminal.routes import Bays, Terminal
from ebus_gym.scenario.terminal import Scenario, estimate_night, lowest_return


def terminal_notes(lines: Lines, scenario: Scenario) -> tuple[str, ...]:
    service, terminal = lines.service, lines.terminal
    return (
        f"{feed_credit(service)}, terminal {','.join(terminal.ids)}.",
        *lines.notes,
        *_changes(service, terminal),
        *_closed_stops(service, terminal),
        *_beside_the_feed(lines, scenario),
        _fleet(lines, scenario),
        str(lines.coverage()),
        "`ebus scenario import-city` takes the whole town, with buses that change line and charge at a depot.",
        *_other_routes(service, terminal),
        *trolleybus_notes(service, terminal.stops, terminal.routes),
        *_assumptions(lines, scenario),
        str(estimate_night(scenario)),
        str(lowest_return(scenario)),
    )


def _changes(service: Service, terminal: Terminal) -> Iterator[str]:
    """What had to be joined, mended or passed over."""
    yield from (f"Joined, as each other's way back: {group_name(x)}." for x in terminal.groups if len(x) > 1)
    yield from mended_notes(service, terminal.routes)
    others = Account(service, [(route,) for route in sorted(service.bus_routes.difference(terminal.routes))])
    yield from (f"Skipped, on other routes: {cause}." for cause in others.causes())
    yield from service.notes


def _closed_stops(service: Service, terminal: Terminal) -> Iterator[str]:
    """Where the feed forbids boarding or alighting, but for the ends of trips, where nobody would."""
    no_pickup, no_drop_off = set[str](), set[str]()
    for pattern in service.patterns(terminal.routes):
        boards, alights = pattern.open_shares()
        no_pickup.update(stop for stop, share in zip(pattern.stops[:-1], boards[:-1], strict=True) if share < 1)
        no_drop_off.update(stop for stop, share in zip(pattern.stops[1:], alights[1:], strict=True) if share < 1)

    def named(stops: set[str]) -> str:
        return f"{len(stops)} stop(s): {listing(sorted({service.places[stop].name or stop for stop in stops}))}"

    if no_pickup:
        yield (
            f"Boarding is forbidden where pickup_type is 1, at {named(no_pickup)}. Such a stop has no passengers. If "
            "only some of a line's trips forbid it, the stop has that share fewer, spread over all that call there."
        )
    if no_drop_off:
        yield (
            f"Nobody alights where drop_off_type is 1 on all of a line's trips. Some have it at {named(no_drop_off)}."
        )


def _beside_the_feed(lines: Lines, scenario: Scenario) -> list[str]:
    """Unusable trips count as trips of the feed. They have no times, so they add no hours."""
    service, terminal, left_out = lines.service, lines.terminal, lines.account.total()
    patterns = [pattern for group in terminal.groups for pattern in service.patterns(group)]
    runs = [run for pattern in patterns for run in trip_runs(pattern, link_km(service, pattern)[0])]
    made, feed = lines.volume(scenario), Volume.of(runs, service.trip_count(terminal.routes))
    mismatch = np.abs(made.by_hour() - feed.by_hour()).sum() / len(feed.arrivals_s)
    return [
        f"Of the feed's {feed.trips} trips on these routes, {feed.trips - left_out} are simulated "
        f"and {left_out} left out.",
        *(f"- left out: {cause}" for cause in lines.account.causes()),
        "Beside the feed:",
        f"- trips: {made.trips} here, {feed.trips} in the feed",
        f"- service hours, without layovers and empty runs: {made.hours:.1f} here, {feed.hours:.1f} in the feed",
        f"- peak buses, under way in service at once: {made.peak_buses} here, {feed.peak_buses} in the feed",
        f"- stop arrivals in the wrong hour, invented or missing: {mismatch:.0%} of the feed's {len(feed.arrivals_s)}",
    ]


def _fleet(lines: Lines, scenario: Scenario) -> str:
    """The scenario's buses, beside the fewest that could drive its trips and the operator's own blocks."""
    journeys, fleet = lines.journeys(), sum(line.buses for line in scenario.lines)
    fewest, blocks = _fewest_buses(lines.service, journeys), count_blocks(journeys)
    text = (
        f"The fleet is {fleet}. The fewest buses that these trips need is {fewest}, with any bus on any route and no "
        "time to turn or charge."
    )
    if fleet > fewest:
        text += f" The fleet is {fleet - fewest} above that, as its buses keep to one line, lay over and charge."
    elif fleet < fewest and lines.options.steady:
        text += " The fleet is below that, as one headway all day has no peak."
    if blocks.total:
        on = "these trips" if blocks.trips == len(journeys) else f"{blocks.trips} of these {len(journeys)} trips"
        text += f" The feed has {blocks.total} block(s) on {on}, at most {blocks.at_once} of them under way at once."
    return text


def _fewest_buses(service: Service, journeys: list[Journey]) -> int:
    """If a bus may drive empty to any next trip, and needs no time to turn or charge.

    Each trip that gets its bus from an earlier one saves a bus. The most that can is a maximum flow: from the trips'
    ends, through waits and empty runs, to the trips' starts.
    """
    count = len(journeys)
    ends = _events_by_stop([(journey.destination, journey.end_s) for journey in journeys], 0)
    starts = _events_by_stop([(journey.origin, journey.start_s) for journey in journeys], count)
    free, needed, trips = 2 * count, 2 * count + 1, np.arange(count)
    edges = [(np.full(count, free), trips), (count + trips, np.full(count, needed))]
    edges += [(nodes[:-1], nodes[1:]) for nodes, _ in (*ends.values(), *starts.values())]
    for here, (arrivals, arrivals_s) in ends.items():
        for there, (departures, departures_s) in starts.items():
            km = gap_km(service, here, there)
            reached = np.searchsorted(departures_s, arrivals_s + (0 if km <= NEAR_KM else empty_run_s(DETOUR * km)))
            last_in_time = np.diff(reached, append=len(departures)) > 0
            edges.append((arrivals[last_in_time], departures[reached[last_in_time]]))
    tails, heads = np.hstack(edges).astype(np.int32)
    capacities = np.where((tails == free) | (heads == needed), 1, count).astype(np.int32)
    graph = csr_array((capacities, (tails, heads)), shape=(needed + 1, needed + 1))
    return count - int(maximum_flow(graph, free, needed).flow_value)


def _events_by_stop(events: list[tuple[str, float]], first_node: int) -> dict[str, tuple[Any, Any]]:
    """Each stop's nodes in the graph and their times, in order."""
    by_stop = defaultdict(list)
    for node, (stop, time_s) in enumerate(sorted(events), first_node):
        by_stop[stop].append((node, time_s))
    return {stop: (np.array([x[0] for x in own]), np.array([x[1] for x in own])) for stop, own in by_stop.items()}


def _other_routes(service: Service, terminal: Terminal) -> Iterator[str]:
    """The town's bus routes that are not taken, and why."""
    others, bays = terminal.others(), Bays(service).beside(terminal.stops)
    unnamed = [group for group in others if service.calls_at(group, terminal.stops)]
    elsewhere = [group for group in others if group not in unnamed]
    next_door = [group for group in elsewhere if service.calls_at(group, bays)]
    if elsewhere:
        yield f"- routes that do not call at this terminal: {counted_routes(service, elsewhere)}"
    if next_door:
        used = sorted(bays & service.stops_of(route for group in next_door for route in group))
        yield (
            f"- of those, these call at another of its bays: {counted_routes(service, next_door)}. "
            f"To take them, add {','.join(used)} to --terminal"
        )
    if unnamed:
        yield f"- routes that call here, but that --routes does not name: {counted_routes(service, unnamed)}"


def _assumptions(lines: Lines, scenario: Scenario) -> list[str]:
    def span(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(f"{value:g}" for value in (min(values), max(values))))

    options, steady, overnight, day = (
        lines.options,
        lines.options.steady,
        scenario.costs.overnight_per_kwh,
        scenario.day,
    )
    taken_off = "mean traffic and dwell" if steady else f"mean traffic, dwell and {RECOVERY:.0%} to spare"
    rates = [max(stop.arrivals_per_min for stop in line.stops) for line in scenario.lines]
    return [
        "Assumed, as the feed does not say:",
        f"- {span(rates)} passengers a minute at every stop where they may board"
        f"{'' if steady else ', in the last headway before a bus is due'} (--arrivals-per-min)",
        f"- {options.kwh_per_km:g} kWh/km at full speed (--kwh-per-km), and a quarter less at the slowest"
        + ("" if steady else " command; a delay in traffic saves nothing"),
        f"- {scenario.lines[0].auxiliary_kw:g} kW of auxiliary power for heating and cooling (--auxiliary-kw)",
        f"- batteries of {span([line.battery_kwh for line in scenario.lines])} kWh (--battery-kwh)",
        f"- a reserve of {100 * lines.reserve:g}% of the battery, with which a bus may come back from its longest lap "
        f"(--reserve). So it leaves with a min_soc of {span([line.min_soc for line in scenario.lines])}",
        f"- {scenario.terminal.chargers} charger(s) of {options.charger_power_kw:g} kW (--chargers, "
        f"--charger-power-kw), at {options.price_per_kwh:g} a kWh (--price-per-kwh)",
        f"- refilling the batteries overnight {'is free' if overnight is None else f'costs {overnight:g} a kWh'} "
        "(--overnight-price-per-kwh)",
        f"- traffic of shape {options.traffic_sigma:g} (--traffic-sigma); t_min_s is the timetable without "
        f"{taken_off}, and t_max_s is {SLOWEST} times it",
        f"- the fewest buses that keep each {'headway' if steady else 'timetable'} and charge in service",
        f"- {'one headway all day' if steady else 'a day'}, for {day.duration_min} min from {day.start} "
        "(--duration-min, --start)",
    ]
