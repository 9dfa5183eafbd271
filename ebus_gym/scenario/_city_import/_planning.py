"""From a town's trips to its duties, sites and chargers. An import and `remake_town` both do it here."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from statistics import fmean
from typing import Any, NamedTuple

from ebus_gym.scenario._city._budget import Delays, mean_stands_s
from ebus_gym.scenario._city._equipment import Site, usual_curve
from ebus_gym.scenario._city._legs import roster_of
from ebus_gym.scenario._city._record import ChosenChargers, ImportRecord, checksum
from ebus_gym.scenario._city._schema import CityScenario
from ebus_gym.scenario._city._service import Duty, Trip
from ebus_gym.scenario._city._sizing import HardDay, choose_sites, fewest_chargers
from ebus_gym.scenario._city_import._blocks import Blocks, Chain, Ways, read_blocks, unique, work_of
from ebus_gym.scenario._city_import._matching import make_duties
from ebus_gym.scenario._city_import._options import curve_kw
from ebus_gym.scenario._city_import._spare_buses import SpareBuses
from ebus_gym.scenario._city_import._splitting import Splitter
from ebus_gym.scenario._explain import validate
from ebus_gym.scenario._values import clock_seconds

Progress = Callable[[float], None]
"""Called with the share that is done."""
MOST_LATE_S = 240
"""An operator would retime a timetable whose trips end later than this on average."""
_LOWEST_PERCENT = 90
_DELAYS = Delays(by_day=0.5, at_night=4, climate=1)
"""On the hard day, for which duties and sites are chosen."""
_DEPOT_DELAYS = Delays(by_day=1.2, at_night=0.8, climate=1)
"""What late buses fail to charge by day falls on the depot. They do not all come home late at once, though."""


class Plan(NamedTuple):
    town: CityScenario
    record: ImportRecord
    blocks: Blocks
    buses_unpowered: int
    """The fleet, if buses never had to charge."""
    changed: int
    """How many of those duties could not be powered."""
    with_spares: list[str]
    """The routes that got spare buses and longer stands."""


class NothingPoweredError(Exception):
    """Every trip is beyond the battery."""


def _with_candidates(town: CityScenario, record: ImportRecord) -> tuple[CityScenario, dict[int, int | None]]:
    """The town with a site at every terminal that may get one, and by site that must stay, the chargers it must have.

    A site that the user added, or whose chargers they changed, stays. One that they removed does not come back.
    """
    own, chosen = {site.name: site for site in town.sites}, {x.site: x.chargers for x in record.chosen}
    free = {place.name for place in town.places} - {place for site in town.sites for place in site.places}
    terminals = {terminal.name for terminal in record.terminals} - {town.sites[0].name}
    sites = [site for site in town.sites if site.name not in terminals]
    for terminal in record.terminals:
        if terminal.name in own.keys() & terminals:
            sites.append(own[terminal.name])
        elif terminal.name not in own | chosen and free.issuperset(terminal.places):
            sites.append(Site(name=terminal.name, places=terminal.places, charger_power_kw=record.charger_power_kw))
    kept: dict[int, int | None] = {}
    for index, site in enumerate(sites):
        if site.name in own and site.chargers != chosen.get(site.name):
            kept[index] = site.chargers
            continue
        sites[index] = site.model_copy(update={"chargers": 1})
        if site.name not in terminals:
            kept[index] = None
    return town.model_copy(update={"sites": tuple(sites)}), kept


def _with_curve(town: CityScenario, record: ImportRecord) -> tuple[CityScenario, ImportRecord]:
    """The curve that an import gives the first vehicle for its battery, unless the user gave it another."""
    first, *others = town.vehicles
    if first.curve != usual_curve(record.curve_kw):
        return town, record
    most_kw = curve_kw(first.battery_kwh, record.least_curve_kw)
    vehicles = (first.model_copy(update={"curve": usual_curve(most_kw)}), *others)
    return town.model_copy(update={"vehicles": vehicles}), record.model_copy(update={"curve_kw": most_kw})


def _by_fleet(town: CityScenario, record: ImportRecord, blocks: Blocks) -> list[tuple[Ways, list[Chain]]]:
    """Each fleet's empty runs, and its duties with no regard for energy."""
    sites, fleets = {site.name: site for site in town.sites}, []
    chains, loose = defaultdict(list), defaultdict(list)
    for chain in blocks.chains:
        chains[chain[0].fleet].append(chain)
    for work in blocks.loose:
        loose[work.fleet].append(work)
    for fleet in sorted(chains.keys() | loose.keys()):
        depots = [sites[name] for name in record.fleets[fleet].depots if name in sites] or [town.sites[0]]
        ways = Ways(town, [*(work for chain in chains[fleet] for work in chain), *loose[fleet]], depots)
        fleets.append((ways, make_duties(ways, chains[fleet], loose[fleet], {})))
    return fleets


def _running_ratio(town: CityScenario, duties: Sequence[Duty]) -> float:
    """The town's `traffic.mean`, or as much less as keeps the trips within `MOST_LATE_S`.

    A timetable with long trips or short layovers must have its slack in the running times, or it could not be worked.
    """
    roster = roster_of(town)
    legs_by_duty = [roster.legs_of(duty) for duty in duties]

    def late_s(ratio: float) -> float:
        return fmean(
            arrival_s - leg.end_s
            for legs in legs_by_duty
            for leg, (arrival_s, _) in zip(legs, mean_stands_s(town, legs, ratio), strict=True)
            if leg.trip
        )

    percent = round(100 * town.traffic.mean)
    while percent > _LOWEST_PERCENT and late_s(percent / 100) > MOST_LATE_S:
        percent -= 1
    return percent / 100


def _powered(day: HardDay, ways: Ways, chains: list[Chain]) -> tuple[list[Chain], list[Chain], int, list[str]]:
    """What `Splitter.split` gives, with spare buses if those make the fleet smaller, and the routes that have them."""
    splitter = Splitter(day, ways)
    powered, beyond, changed = splitter.split(chains)
    if len(powered) > len(chains) + 1 and (spared := SpareBuses(day.town, ways, splitter).rechain(chains)).routes:
        fewer, still_beyond, _ = splitter.split(spared.chains)
        if len(fewer) < len(powered) and len(still_beyond) <= len(beyond):
            return fewer, still_beyond, changed, spared.routes
    return powered, beyond, changed, []


def _named(made: Sequence[tuple[Chain, Duty]], others: Sequence[Duty]) -> list[Duty]:
    """In order of start, each after its first block or else by number."""
    used, numbers, named = {duty.name for duty in others}, map(str, count(1)), []
    taken = used | {work.block for chain, _ in made for work in chain}
    for chain, duty in sorted(made, key=lambda pair: (pair[0][0].start_s, pair[1].trips[0].name)):
        name = unique(chain[0].block or next(number for number in numbers if number not in taken), used)
        named.append(duty.model_copy(update={"name": name}))
    return named


def _equip(
    town: CityScenario, record: ImportRecord, day: HardDay, duties: Sequence[Duty], kept: dict[int, int | None]
) -> tuple[list[Site], tuple[ChosenChargers, ...]]:
    """The sites that are needed, and the numbers of chargers that a later plan may change."""
    given = dict(sorted((dict.fromkeys(choose_sites(day, duties), record.chargers) | kept).items()))
    names = {name for fleet in record.fleets for name in fleet.depots}
    depots = {index: count for index, count in given.items() if town.sites[index].name in names}
    chargers = fewest_chargers(day, duties, given)
    chargers = fewest_chargers(HardDay(town, frozenset(kept), _DEPOT_DELAYS), duties, chargers | depots)
    sites = {index: town.sites[index].model_copy(update={"chargers": chargers[index]}) for index in given}
    chosen = (site for index, site in sites.items() if kept.get(index) is None)
    return list(sites.values()), tuple(ChosenChargers(site=site.name, chargers=site.chargers) for site in chosen)


def plan_town(
    town: CityScenario,
    record: ImportRecord,
    own_duties: Sequence[Duty] = (),
    running: Sequence[Trip] = (),
    *,
    fit_traffic: bool = False,
    progress: Progress = lambda share: None,
) -> Plan:
    """The town with new duties and sites.

    The duties are `own_duties` as they are, and new ones for all of `running` and for as many of the record's
    left-out trips as can be powered. With `fit_traffic`, the running times are chosen too.
    """
    town, record = _with_curve(town, record)
    named = {name for duty in own_duties for name in (duty.depot, *(trip.via for trip in duty.trips))}
    draft, kept = _with_candidates(town, record)
    kept = {index: None for index, site in enumerate(draft.sites) if site.name in named} | kept
    work = work_of(draft, record, [*running, *record.left_out])
    blocks = read_blocks(Ways(draft, work), work)
    fleets = _by_fleet(draft, record, blocks)
    if fit_traffic:
        ratio = _running_ratio(draft, [ways.duty(chain) for ways, chains in fleets for chain in chains])
        draft = draft.model_copy(update={"traffic": draft.traffic.model_copy(update={"mean": ratio})})
    progress(0.3)

    day, needed = HardDay(draft, frozenset(kept), _DELAYS), {(trip.time, trip.pattern, trip.name) for trip in running}
    made, left_out, changed, with_spares = list[tuple[Chain, Duty]](), list[Trip](), 0, list[str]()
    for done, (ways, chains) in enumerate(fleets, 1):
        powered, beyond, split, routes = _powered(day, ways, chains)
        with_spares += routes
        for chain in beyond:
            trips = [trip.model_copy(update={"via": None}) for own in chain for trip in own.trips]
            if any((trip.time, trip.pattern, trip.name) in needed for trip in trips):
                powered.append(chain)
            else:
                left_out += trips
        made += [(chain, ways.duty(chain)) for chain in powered]
        changed += split
        progress(0.3 + 0.5 * done / len(fleets))
    new = _named(made, own_duties)
    if not (duties := [*own_duties, *new]):
        raise NothingPoweredError

    sites, chosen = _equip(draft, record, day, duties, kept)
    candidates = {site.name for site in draft.sites}
    changes: dict[str, Any] = {"chosen": chosen, "duties": tuple(map(checksum, new))}
    changes["left_out"] = tuple(sorted(left_out, key=lambda trip: (clock_seconds(trip.time), trip.name)))
    changes["terminals"] = tuple(terminal for terminal in record.terminals if terminal.name in candidates)
    size = f"{len(duties)} buses run the feed's {sum(len(duty.trips) for duty in duties)} trips"
    record = record.model_copy(update=changes)
    table = dict(draft) | {"sites": sites, "duties": duties, "imported": record}
    table["description"] = re.sub(r"^\d+ buses run the feed's \d+ trips", size, town.description)
    unpowered = sum(len(chains) for _, chains in fleets)
    return Plan(validate(table, town.name), record, blocks, unpowered, changed, with_spares)
