"""Random towns that are sound but unlike each other, for training and testing agents.

The service is drawn first: routes that each run from a *hub* to a far end and back, their timetable, and the duties.
Batteries and sites are then sized as an import sizes them, and often made tighter. A seed must always give the same
town, so the order of the draws must not change.
"""

import math
from typing import NamedTuple

from ebus_gym.scenario.city.checks import check_town
from ebus_gym.scenario.city.describe import TownFigures
from ebus_gym.scenario.city.estimates import HardDay, choose_sites, fewest_chargers
from ebus_gym.scenario.city.schema import CityScenario, Operations, usual_curve
from ebus_gym.scenario.values import Dice, Keys, clock_text, draw_prices, is_peak, peak_profile

DEPOT, _CENTRE = "Depot", "Centre"
_LAT, _LON, _KM_A_DEGREE = 57, 13, 111.2
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
"""Routes that each turn by this much fan out evenly."""
_BREAK_MIN = 100
"""A bus with so long between two trips waits at its depot."""
_LONGEST_DUTY_MIN = 19 * 60
_BATTERIES_KWH = (120, 160, 200, 250, 300, 350, 420, 500, 600)
_NIGHT_H = 6
"""A depot's limit is drawn around the power that refills the fleet in this time."""
_MOST_BUSES = 80

_Points = dict[str, tuple[float, float]]
"""Each place's km east and north of the centre."""


# The service


class _RoundTrip(NamedTuple):
    start_min: int
    free_min: int
    """When its bus can start another."""
    hub: str
    route: str
    trips: tuple[Keys, Keys]


def _lay_stops(dice: Dice, points: _Points, number: int, hub: str, km: float) -> list[str]:
    """A route's stops, along a winding road from its hub. They are added to `points`."""
    count = max(round(km / dice.between(0.4, 0.8)), 3)
    stops = [*(f"Road {number}, stop {stop}" for stop in range(1, count)), f"End {number}"]
    (east, north), heading, step_km = points[hub], number * _GOLDEN_ANGLE, km / count / Operations().detour
    for stop in stops:
        heading += dice.between(-0.3, 0.3)
        east, north = points[stop] = east + step_km * math.sin(heading), north + step_km * math.cos(heading)
    return [hub, *stops]


def _patterns(dice: Dice, route: str, stops: list[str], run_min: int) -> list[Keys]:
    due_s = [round(60 * run_min * stop / (len(stops) - 1)) for stop in range(len(stops))]
    shared = {"route": route, "due_s": due_s, "arrivals_per_min": dice.spread(0.03, 0.2)}
    return [shared | {"name": f"{route} out", "stops": stops}, shared | {"name": f"{route} in", "stops": stops[::-1]}]


def _round_trips(dice: Dice, route: str, hub: str, run_min: int, headway_min: float) -> list[_RoundTrip]:
    """A route's timetable, perhaps with more trips in the peaks and fewer in the evening."""
    far_min = dice.pick((0, 3, 5, 5, 8, 12))
    lap_min = 2 * run_min + far_min
    layover_min = round(max(dice.between(0.08, 0.25) * lap_min, 4))
    in_peak, in_evening = dice.pick((1, 1, 0.75, 0.6)), dice.pick((1, 1.5, 2))
    minute, last, made = dice.between(300, 390), dice.between(18 * 60, 23.5 * 60), []
    while minute < last:
        start = round(minute)
        out = {"time": clock_text(start), "pattern": f"{route} out"}
        back = {"time": clock_text(start + run_min + far_min), "pattern": f"{route} in"}
        made.append(_RoundTrip(start, start + lap_min + layover_min, hub, route, (out, back)))
        minute += headway_min * (in_peak if is_peak(minute) else in_evening if minute > 19 * 60 else 1)
    return made


def _duties(round_trips: list[_RoundTrip], changes_route: bool) -> list[Keys]:
    """Each round trip goes to the free bus at its hub that came last, so that spare buses get long breaks."""
    buses: list[list[_RoundTrip]] = []
    for own in sorted(round_trips, key=lambda own: own.start_min):
        free = [
            bus
            for bus in buses
            if bus[-1].free_min <= own.start_min
            and own.free_min - bus[0].start_min <= _LONGEST_DUTY_MIN
            and (bus[-1].hub == own.hub if changes_route else bus[-1].route == own.route)
        ]
        if not free:
            buses.append([own])
            continue
        bus = max(free, key=lambda bus: bus[-1].free_min)
        if own.start_min - bus[-1].free_min >= _BREAK_MIN:
            own.trips[0]["via"] = DEPOT
        bus.append(own)
    return [
        {"name": str(number), "trips": [trip for own in bus for trip in own.trips]}
        for number, bus in enumerate(buses, 1)
    ]


def _place(name: str, east_km: float, north_km: float) -> Keys:
    lat, lon = _LAT + north_km / _KM_A_DEGREE, _LON + east_km / _KM_A_DEGREE / math.cos(math.radians(_LAT))
    return {"name": name, "lat": round(lat, 4), "lon": round(lon, 4)}


def draw_service(dice: Dice, routes: int, hubs: int, headways_min: tuple[float, float]) -> Keys:
    """A scenario's places, patterns and duties. The hubs are the centre and the far ends of the first routes."""
    points: _Points = {DEPOT: (dice.between(-3, 3), dice.between(-3, 3)), _CENTRE: (0, 0)}
    hub_names, patterns, round_trips, kmh = [_CENTRE], [], [], dice.between(15, 27)
    for number in range(1, routes + 1):
        hub, run_min = hub_names[number % len(hub_names) if number >= hubs else 0], round(dice.spread(12, 50))
        stops = _lay_stops(dice, points, number, hub, kmh * dice.between(0.85, 1.15) * run_min / 60)
        patterns += _patterns(dice, str(number), stops, run_min)
        round_trips += _round_trips(dice, str(number), hub, run_min, dice.spread(*headways_min))
        if number < hubs:
            hub_names.append(stops[-1])
    places = [_place(name, *point) for name, point in points.items()]
    return {"places": places, "patterns": patterns, "duties": _duties(round_trips, changes_route=dice.chance(0.7))}


# Batteries and sites


def _candidate_sites(dice: Dice, table: Keys) -> list[Keys]:
    """The depot, and every end stop."""
    terminal = {"charger_power_kw": dice.pick((200, 300, 300, 450)), "plug_s": dice.pick((15, 30, 30, 60))}
    ends = dict.fromkeys(pattern["stops"][0] for pattern in table["patterns"])
    depot = {"name": DEPOT, "places": [DEPOT], "charger_power_kw": dice.pick((100, 150, 150))}
    return [depot, *({"name": end, "places": [end]} | terminal for end in ends)]


def _with_batteries(dice: Dice, table: Keys) -> CityScenario | None:
    """The town with the smallest battery with which some choice of sites powers every duty, or up to 60% more."""
    vehicle = {
        "name": "bus",
        "kwh_per_km": dice.between(0.9, 1.5),
        "reserve_soc": dice.pick((0.1, 0.1, 0.15, 0.2)),
        "capacity": dice.pick((None, None, 60, 90)),
        "curve": usual_curve(max(site["charger_power_kw"] for site in table["sites"])),
    }
    for battery_kwh in _BATTERIES_KWH:
        draft = CityScenario.model_validate(table | {"vehicles": [vehicle | {"battery_kwh": battery_kwh}]})
        day = HardDay(draft)
        if not any(day.lack_kwh(duty) for duty in draft.duties):
            larger = {"battery_kwh": round(battery_kwh * dice.pick((1, 1, 1, 1.25, 1.25, 1.6)), -1)}
            return CityScenario.model_validate(table | {"vehicles": [vehicle | larger]})
    return None


def _terminal(dice: Dice, site: Keys) -> Keys:
    """A sized end stop, perhaps with a charger more or less, a limit or an outage."""
    chargers, hour = max(site["chargers"] + dice.pick((-1, 0, 0, 0, 1)), 1), dice.pick(range(9, 17))
    keys: Keys = {"chargers": chargers}
    if dice.chance(0.45):
        keys["site_limit_kw"] = round(site["charger_power_kw"] * (chargers - dice.between(0.1, 0.4) * chargers), -1)
    if chargers > 1 and dice.chance(0.2):
        keys["outages"] = [{"start": clock_text(60 * hour), "end": clock_text(60 * hour + 120), "chargers": 1}]
    return site | keys


def _depot(dice: Dice, site: Keys, town: CityScenario) -> Keys:
    """The sized depot, perhaps with a charger for every bus, or a limit."""
    keys: Keys = {"chargers": dice.pick((site["chargers"], site["chargers"], len(town.duties)))}
    if dice.chance(0.5):
        limit_kw = dice.between(1.1, 1.8) * TownFigures.of(town).night_kwh / _NIGHT_H
        keys["site_limit_kw"] = 10 * math.ceil(max(limit_kw, site["charger_power_kw"]) / 10)
    return site | keys


def _equip(dice: Dice, table: Keys) -> CityScenario | None:
    """`table` has all keys but vehicles and sites. There is no town if no battery is large enough."""
    sites = _candidate_sites(dice, table)
    if not (draft := _with_batteries(dice, table | {"sites": sites})):
        return None
    day, duties = HardDay(draft), draft.duties
    needed = sorted(choose_sites(day, duties)) or [1] * dice.chance(0.7)
    chargers = fewest_chargers(day, duties, dict.fromkeys([0, *needed]))
    depot, *terminals = (sites[site] | {"chargers": count} for site, count in chargers.items())
    table = table | {"vehicles": draft.vehicles}
    sized = CityScenario.model_validate(table | {"sites": [depot, *terminals]})
    tight = [_depot(dice, depot, sized), *(_terminal(dice, site) for site in terminals)]
    return CityScenario.model_validate(table | {"sites": tight})


# The whole town


def _sections(dice: Dice) -> Keys:
    return {
        "prices": draw_prices(dice, dice.spread(0.08, 0.3)),
        "costs": {"peak_per_kw": dice.between(0.05, 0.35) if dice.chance(0.85) else 0},
        "weather": {"temperature_c": dice.pick((-10, -5, 5, 10, 15, 15, 15, 30))},
        "traffic": {"mean": dice.between(0.98, 1.08), "sigma": dice.between(0.2, 0.36)},
        "passengers": {"profile": peak_profile(dice.between(1.3, 2), 0.8) if dice.chance(0.6) else []},
        "operations": {"through_s": 120},
    }


def generate_town(seed: int) -> CityScenario:
    """Make a random town for the city model, in which `check_scenario` finds no error.

    It has 1 to 12 routes and up to 80 buses, with usual headways from 8 to 60 minutes. Prices, weather, traffic and
    demand vary. Batteries, chargers and limits are often only just enough, or a little too small.

    Args:
        seed: Which town. Those of seeds 0-999 are for evaluation, so do not train on them.

    Returns:
        The same town for the same seed, named "generated-town-SEED".

    Raises:
        InputError: The seed is not a whole number of at least 0.
    """
    dice = Dice(seed)
    routes = int(dice.spread(1.5, 12.999))
    while True:
        service = draw_service(dice, routes, hubs=1 + int(dice.between(0, routes / 4)), headways_min=(8, 60))
        buses = len(service["duties"])
        if buses > _MOST_BUSES:
            continue
        about = {"name": f"generated-town-{seed}", "description": f"{buses} generated buses on {routes} route(s)"}
        town = _equip(dice, about | _sections(dice) | service)
        if town and all(finding.severity != "error" for finding in check_town(town)):
            return town
