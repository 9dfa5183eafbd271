"""From a day of a feed to a town: its trips, then its duties, then its sites and chargers."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from ebus_gym._errors import InputError
from ebus_gym._readers.gtfs._service import Service
from ebus_gym.scenario._city._schema import CityScenario
from ebus_gym.scenario._city._sizing import DEPOT, HardDay, choose_sites, fewest_chargers
from ebus_gym.scenario._city_import._blocks import Chain, quick_runs, read_blocks
from ebus_gym.scenario._city_import._matching import make_duties
from ebus_gym.scenario._city_import._notes import Choices, town_notes
from ebus_gym.scenario._city_import._options import CityOptions
from ebus_gym.scenario._city_import._places import OPERATIONS, Ways, depot_position, terminals
from ebus_gym.scenario._city_import._splitting import Splitter
from ebus_gym.scenario._city_import._timetable import DEPOT_NAME, Timetable, choose_routes, read_timetable, unique
from ebus_gym.scenario._city_import._traffic import running_ratio
from ebus_gym.scenario._explain import validate
from ebus_gym.scenario._gtfs._town import trolleybus_notes
from ebus_gym.scenario._imported import Imported

Progress = Callable[[float], None]
"""Called with the per cent that is done."""


def _refuse_no_trips(service: Service, timetable: Timetable) -> None:
    if not timetable.work:
        causes = [f"Left out: {cause}." for cause in timetable.account.causes()]
        problem = f"{service.tables.path} has no bus trip on {service.date} that can be simulated."
        raise InputError(" ".join([problem, *causes, *trolleybus_notes(service, set(), []), *service.tables.notes]))


def _place_depot(service: Service, ways: Ways, chains: Sequence[Chain], options: CityOptions) -> tuple[Any, str | None]:
    """Its position, and the stop beside which the import put it, if it had to."""
    beside = None
    if options.depot is None:
        beside = ways.most_central([stop for chain in chains for stop in (chain[0].origin, chain[-1].destination)])
    position = depot_position(service, beside or options.depot or "")
    ways.place_depot(*position)
    return position, beside


def _sites(service: Service, timetable: Timetable, options: CityOptions) -> list[dict[str, Any]]:
    """The depot, and every terminal that may get chargers."""
    sites, taken = (
        [{"name": DEPOT_NAME, "places": [DEPOT_NAME], "charger_power_kw": options.depot_power_kw}],
        {DEPOT_NAME},
    )
    for stops in terminals(service, timetable.work, options.sites):
        first = service.places[stops[0]]
        name = unique(service.places.get(first.parent, first).name or stops[0], taken)
        sites.append(
            {"name": name, "places": [timetable.names[x] for x in stops], "charger_power_kw": options.charger_power_kw}
        )
    return sites


def _table(service: Service, timetable: Timetable, ways: Ways, blocks: Sequence[Chain], depot: Any) -> dict[str, Any]:
    """The keys that hold the feed's service, but for the duties."""
    points = {DEPOT_NAME: depot} | {name: service.places[stop][1:3] for stop, name in timetable.names.items()}
    return {
        "name": service.tables.path.resolve().stem[:200] or "town",
        "places": [{"name": name, "lat": round(lat, 6), "lon": round(lon, 6)} for name, (lat, lon) in points.items()],
        "patterns": timetable.patterns,
        "operations": {"through_s": OPERATIONS.turn_s if blocks else 0},
        "empty_runs": [
            {
                "origin": timetable.names[origin],
                "destination": timetable.names[destination],
                "km": round(ways.km[ways.index[origin], ways.index[destination]], 3),
                "duration_s": round(duration_s),
            }
            for (origin, destination), duration_s in quick_runs(ways, blocks).items()
        ],
    }


def _drop_unpowered(timetable: Timetable, splitter: Splitter, options: CityOptions) -> None:
    """A trip that a bus cannot drive even alone. Trips with the same pattern and times are alike in that."""
    kinds = {(work.trip.pattern, work.trip.timing): work for work in timetable.work}
    too_long = {kind for kind, work in kinds.items() if not splitter.is_powered([work])}
    cause = f"beyond the range of {options.battery_kwh:g} kWh, with the depot runs, on a hard day (--battery-kwh)"
    for work in timetable.work:
        timetable.account.leave_out((work.route_id,), cause, (work.trip.pattern, work.trip.timing) in too_long)
    timetable.work = [work for work in timetable.work if (work.trip.pattern, work.trip.timing) not in too_long]


def _named_duties(duties: Sequence[Chain]) -> list[dict[str, Any]]:
    """After their first block, or else by number."""
    taken, numbers = {work.block for duty in duties for work in duty}, map(str, count(1))
    names, used = [], set[str]()
    for duty in duties:
        names.append(unique(duty[0].block or next(number for number in numbers if number not in taken), used))
    return [{"name": name, "trips": [work.trip for work in duty]} for name, duty in zip(names, duties, strict=True)]


def _chargers(
    draft: CityScenario, day: HardDay, duties: Sequence[Chain], options: CityOptions, progress: Progress
) -> Any:
    """By the draft's sites that are kept."""
    trips = [[work.trip for work in duty] for duty in duties]
    sites = sorted(choose_sites(day, trips)) if options.sites is None else list(range(1, len(draft.sites)))
    given, done = {DEPOT: options.depot_chargers} | dict.fromkeys(sites, options.chargers), count(1)
    return fewest_chargers(draft, day, trips, given, lambda: progress(85 + 10 * next(done) / len(given)))


def build_town(service: Service, names: Sequence[str] | None, options: CityOptions, progress: Progress) -> Imported:
    routes, source = choose_routes(service, names), f"The town from {service.tables.path}"
    timetable = read_timetable(service, routes, options.arrivals_per_min, lambda share: progress(15 + 30 * share))
    _refuse_no_trips(service, timetable)
    ways, sites = Ways(service, timetable.work), _sites(service, timetable, options)
    blocks = read_blocks(ways, timetable.work)
    depot, beside = _place_depot(service, ways, [*blocks.chains, *([work] for work in blocks.loose)], options)
    table = options.sections() | _table(service, timetable, ways, blocks.chains, depot)

    unworked = {"sites": sites, "duties": _named_duties([timetable.work[:1]])}
    draft, trips = validate(table | unworked, source), len(timetable.work)
    _drop_unpowered(timetable, Splitter(HardDay(draft), ways, DEPOT_NAME), options)
    _refuse_no_trips(service, timetable)
    blocks = blocks if len(timetable.work) == trips else read_blocks(ways, timetable.work)
    progress(50)
    unsplit = make_duties(ways, blocks.chains, blocks.loose, DEPOT_NAME)
    table["traffic"] = {"mean": options.running_ratio or running_ratio(draft, unsplit)}

    draft = validate(table | unworked, source)
    day = HardDay(draft)
    duties, split = Splitter(day, ways, DEPOT_NAME).split(unsplit, lambda share: progress(60 + 20 * share))
    progress(80)
    chargers = _chargers(draft, day, duties, options, progress)
    table["description"] = f"{len(duties)} buses run the feed's {len(timetable.work)} trips of {service.date}"
    table["sites"] = [sites[site] | {"chargers": number} for site, number in chargers.items()]
    town = validate(table | {"duties": _named_duties(duties)}, source)
    notes = town_notes(service, routes, timetable, town, options, Choices(blocks, len(unsplit), split, beside))
    progress(100)
    return Imported(town, tuple(notes))
