"""From a day of a feed to a town: a draft with its trips and depots, which `plan_town` then completes."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym.errors import InputError
from ebus_gym.imports.feed import Service, linked_trips, night_to_the_end, read_service, service_year, to_local_time
from ebus_gym.imports.imported import Imported
from ebus_gym.imports.terminal.notes import most_at_once, trolleybus_notes
from ebus_gym.imports.terminal.routes import refuse_faulty_routes
from ebus_gym.imports.town.draft import DEPOT_NAME, Timetable, choose_routes, depot_position, read_timetable, terminals
from ebus_gym.imports.town.duties import Chain, Ways, make_duties, quick_runs, read_blocks, unique, work_of
from ebus_gym.imports.town.notes import town_notes
from ebus_gym.imports.town.planning import CityOptions, NothingPoweredError, curve_kw, plan_town
from ebus_gym.scenario import MAX_BUSES, MAX_TIMETABLED_CALLS, validate
from ebus_gym.scenario.city import MAX_PATTERNS, MAX_PLACES, MAX_TRIPS, CityScenario, ImportRecord, Operations, Trip

Keys = dict[str, Any]


def _refuse_over(service: Service, count: int, things: str, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"{service.tables.path} has {count:,} {things} on {service.date}, and a town's limit is {limit:,}. "
            "Take a part of it with --routes or --agency."
        )


def _read(
    path: Path, date: datetime.date | None, encoding: str | None, names: Sequence[str] | None, options: CityOptions
) -> tuple[Service, list[str]]:
    """The feed's day and the chosen routes. Each of a town's limits is checked as soon as its count is known."""
    chosen: list[str] = []

    def choose(service: Service, trips: Counter[str]) -> None:
        chosen.extend(choose_routes(service, trips, names, options.agency))
        _refuse_over(service, sum(trips[route] for route in chosen), "bus trips", MAX_TRIPS)

    service = read_service(path, date, encoding, choose)
    refuse_faulty_routes(service, [route for route in chosen if route in service.routes])
    patterns = service.patterns(tuple(chosen))
    stops = {stop for pattern in patterns for stop in pattern.stops}
    times_s = np.array([(own.start_s, own.end_s) for pattern in patterns for own in pattern.journeys()]).reshape(-1, 2)
    _refuse_over(service, sum(len(x.stops) * x.departures for x in patterns), "stop times", 2 * MAX_TIMETABLED_CALLS)
    _refuse_over(service, most_at_once(*times_s.T), "buses under way at once", MAX_BUSES)
    _refuse_over(service, len(patterns), "patterns of stops", MAX_PATTERNS)
    _refuse_over(service, len(stops), "stops", MAX_PLACES)
    to_local_time(service, chosen, stops)
    night_to_the_end(service, chosen)
    return service, chosen


def _no_trips(service: Service, timetable: Timetable) -> InputError:
    causes = [f"Left out: {cause}." for cause in timetable.account.causes()]
    problem = f"{service.tables.path} has no bus trip on {service.date} that can be simulated."
    return InputError(" ".join([problem, *causes, *trolleybus_notes(service, set(), []), *service.tables.notes]))


def _fleets(service: Service, timetable: Timetable, options: CityOptions) -> list[Keys]:
    """One for each operator. They share the depots that are given, and else each has its own."""
    routes, taken = defaultdict[str, set[str]](set), set(timetable.names.values())
    for own in timetable.work:
        routes["" if options.one_fleet else service.agencies[own.route_id]].add(timetable.routes[own.route_id])
    shared = [unique(DEPOT_NAME, taken) for _ in options.depot or ()]
    return [
        {
            "name": (service.agency_names.get(agency) or agency or "all")[:200],
            "depots": shared or [unique(DEPOT_NAME, taken)],
            "routes": sorted(routes[agency]),
        }
        for agency in sorted(routes)
    ]


def _terminals(service: Service, timetable: Timetable, options: CityOptions, depots: Sequence[str]) -> list[Keys]:
    found, taken = [], set(depots)
    for stops in terminals(service, timetable.work, options.sites):
        first = service.places[stops[0]]
        name = unique(service.places.get(first.parent, first).name or stops[0], taken)
        found.append({"name": name, "places": [timetable.names[stop] for stop in stops]})
    return found


def _sites_and_record(service: Service, timetable: Timetable, options: CityOptions) -> Keys:
    """The depots and the sites that are given. Each has one charger for now, unless that number is given too."""
    fleets, blocks = _fleets(service, timetable, options), defaultdict(list)
    depots = list(dict.fromkeys(depot for fleet in fleets for depot in fleet["depots"]))
    ends = _terminals(service, timetable, options, depots)
    at_depot = {"charger_power_kw": options.depot_power_kw, "chargers": options.depot_chargers}
    at_end = {"charger_power_kw": options.charger_power_kw, "chargers": options.chargers}
    sites = [{"name": name, "places": [name]} | at_depot for name in depots]
    sites += [] if options.sites is None else [end | at_end for end in ends]
    for own in timetable.work:
        blocks[own.block[:190]].append(own.trip.name)
    names = {own.trip.name for own in timetable.work}
    record = at_end | {
        "least_curve_kw": options.most_power_kw,
        "curve_kw": curve_kw(options.battery_kwh, options.most_power_kw),
        "chosen": [{"site": site["name"], "chargers": 1} for site in sites if site["chargers"] is None],
        "fleets": fleets,
        "terminals": ends if options.sites is None else [],
        "left_out": [own.trip for own in timetable.work],
        "links": [(a[:200], b[:200]) for a, b in linked_trips(service.tables) if names.issuperset((a[:200], b[:200]))],
        "blocks": [{"name": name, "trips": trips} for name, trips in blocks.items() if name],
    }
    return {"sites": [site | {"chargers": site["chargers"] or 1} for site in sites], "imported": record}


def _most_central(ways: Ways, chains: Sequence[Chain]) -> str:
    """The end stop with the least distance to where these begin and end."""
    ends = [ways.index[place] for chain in chains for place in (chain[0].origin, chain[-1].destination)]
    return list(ways.index)[int(ways.km[:, ends].sum(axis=1).argmin())]


def _with_blocks(draft: CityScenario, record: ImportRecord) -> tuple[Keys, dict[str, str]]:
    """The keys that follow from the feed's blocks, and by each fleet's first depot, its most central end stop."""
    work = work_of(draft, record, record.left_out)
    ways = Ways(draft, work)
    blocks, central = read_blocks(ways, work), {}
    chains = [*blocks.chains, *([own] for own in blocks.loose)]
    for index, fleet in enumerate(record.fleets):
        own = [chain for chain in chains if chain[0].fleet == index] or chains
        own_ways = Ways(draft, [x for chain in own for x in chain])
        duties = make_duties(own_ways, [x for x in own if len(x) > 1], [x[0] for x in own if len(x) == 1], {})
        central[fleet.depots[0]] = _most_central(own_ways, duties)
    runs = [
        {"origin": origin, "destination": destination, "duration_s": round(duration_s)}
        | {"km": round(ways.km[ways.index[origin], ways.index[destination]], 3)}
        for (origin, destination), duration_s in quick_runs(ways, blocks.chains).items()
    ]
    runs_through = any(len(chain) > 1 or len(chain[0].trips) > 1 for chain in chains)
    return {"operations": {"through_s": Operations().turn_s if runs_through else 0}, "empty_runs": runs}, central


def _places(points: dict[str, Any]) -> list[Keys]:
    return [{"name": name, "lat": round(lat, 6), "lon": round(lon, 6)} for name, (lat, lon) in points.items()]


def _draft(service: Service, timetable: Timetable, options: CityOptions, days: float) -> tuple[Any, dict[str, str]]:
    """A town that runs none of its trips yet, and by each depot that was not given, the stop beside which it lies."""
    source, table = f"The town from {service.tables.path}", options.sections()
    table |= _sites_and_record(service, timetable, options) | {
        "name": service.tables.path.resolve().stem[:200] or "town",
        "description": f"0 buses run the feed's 0 trips of {service.date}",
        "equipment": {"days_per_year": days},
        "patterns": timetable.patterns,
        "duties": [{"name": "a town must have one", "trips": [timetable.work[0].trip]}],
    }
    stops = {name: service.places[stop][1:3] for stop, name in timetable.names.items()}
    names = dict.fromkeys(depot for fleet in table["imported"]["fleets"] for depot in fleet["depots"])
    unplaced = validate(table | {"places": _places(dict.fromkeys(names, (0, 0)) | stops)}, source)
    keys, beside = _with_blocks(unplaced, unplaced.imported)
    points = [depot_position(service, timetable.work, given) for given in options.depot or ()]
    depots = dict(zip(names, points or [stops[stop] for stop in beside.values()], strict=True))
    return validate(dict(unplaced) | keys | {"places": _places(depots | stops)}, source), {} if points else beside


def _leave_out(timetable: Timetable, trips: Sequence[Trip], options: CityOptions) -> None:
    cause = f"beyond the range of {options.battery_kwh:g} kWh, with the depot runs, on a hard day (--battery-kwh)"
    beyond = set(trips)
    for own in timetable.work if beyond else ():
        timetable.account.leave_out((own.route_id,), cause, own.trip in beyond)


def build_town(
    path: Path,
    date: datetime.date | None,
    encoding: str | None,
    names: Sequence[str] | None,
    options: CityOptions,
    progress: Callable[[float], None],
) -> Imported:
    """`progress` is called with the per cent that is done."""
    service, chosen = _read(path, date, encoding, names, options)
    routes = [route for route in chosen if route in service.routes]
    timetable = read_timetable(service, routes, options.arrivals_per_min, lambda share: progress(15 + 30 * share))
    if not timetable.work:
        raise _no_trips(service, timetable)
    year = service_year(service, chosen)
    draft, beside = _draft(service, timetable, options, year.days)
    try:
        fit_traffic = options.running_ratio is None
        plan = plan_town(draft, draft.imported, fit_traffic=fit_traffic, progress=lambda x: progress(50 + 50 * x))
    except NothingPoweredError:
        _leave_out(timetable, draft.imported.left_out, options)
        raise _no_trips(service, timetable) from None
    _leave_out(timetable, plan.record.left_out, options)
    notes = town_notes(service, routes, timetable, options, plan, year, beside)
    progress(100)
    return Imported(plan.town, tuple(notes))
