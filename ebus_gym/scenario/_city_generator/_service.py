"""A made-up town's routes, timetable and duties. Each route runs from a hub to a far end and back."""

import math
from typing import NamedTuple

from ebus_gym.scenario._city._schema import Operations
from ebus_gym.scenario._dice import Dice, Keys, is_peak
from ebus_gym.scenario._values import clock_text

DEPOT, _CENTRE = "Depot", "Centre"
_LAT, _LON, _KM_A_DEGREE = 57, 13, 111.2
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
"""Routes that each turn by this much fan out evenly."""
_BREAK_MIN = 100
"""A bus with so long between two trips waits at its depot."""
_LONGEST_DUTY_MIN = 19 * 60
Points = dict[str, tuple[float, float]]
"""Each place's km east and north of the centre."""


class RoundTrip(NamedTuple):
    start_min: int
    free_min: int
    """When its bus can start another."""
    hub: str
    route: str
    trips: tuple[Keys, Keys]


def _lay_stops(dice: Dice, points: Points, number: int, hub: str, km: float) -> list[str]:
    """Along a winding road. They are added to `points`."""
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


def _round_trips(dice: Dice, route: str, hub: str, run_min: int, headway_min: float) -> list[RoundTrip]:
    """Perhaps with more in the peaks, and fewer in the evening."""
    far_min = dice.pick((0, 3, 5, 5, 8, 12))
    lap_min = 2 * run_min + far_min
    layover_min = round(max(dice.between(0.08, 0.25) * lap_min, 4))
    in_peak, in_evening = dice.pick((1, 1, 0.75, 0.6)), dice.pick((1, 1.5, 2))
    minute, last, made = dice.between(300, 390), dice.between(18 * 60, 23.5 * 60), []
    while minute < last:
        start = round(minute)
        out = {"time": clock_text(start), "pattern": f"{route} out"}
        back = {"time": clock_text(start + run_min + far_min), "pattern": f"{route} in"}
        made.append(RoundTrip(start, start + lap_min + layover_min, hub, route, (out, back)))
        minute += headway_min * (in_peak if is_peak(minute) else in_evening if minute > 19 * 60 else 1)
    return made


def _duties(round_trips: list[RoundTrip], changes_route: bool) -> list[Keys]:
    """Each goes to the free bus at its hub that came last, so that spare buses get long breaks."""
    buses: list[list[RoundTrip]] = []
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
    points: Points = {DEPOT: (dice.between(-3, 3), dice.between(-3, 3)), _CENTRE: (0, 0)}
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
