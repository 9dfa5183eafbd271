"""A town's days as a replay on a map. assets/town_day.js reads what is written here."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ebus_gym._drawing import LINE_COLOURS, SOC_COLOURS, one_line
from ebus_gym.city import CityTrace
from ebus_gym.city._picture import place_km
from ebus_gym.plots._replay import replay_html
from ebus_gym.plots._town_paths import Track, active_span_s, routes_of, town_tracks
from ebus_gym.scenario import CityScenario

_SCRIPTS = ("town_day.js", "town_view.js", "town_cards.js", "town_map.js", "town.js")


def _whole(values: Any) -> Any:
    return np.round(values).astype(int).tolist()


def _steps(values: Any) -> Any:
    """Whole numbers, each as the step from the one before, which packs to a third."""
    return np.diff(np.round(values).astype(int), prepend=0).tolist()


def _map(town: CityScenario) -> dict[str, Any]:
    """Points are metres east and north. A route is its links, each once."""
    points = dict(zip((place.name for place in town.places), map(tuple, _whole(1000 * place_km(town))), strict=True))
    links: dict[str, set[tuple[int, ...]]] = {pattern.route: set() for pattern in town.patterns}
    for pattern in town.patterns:
        links[pattern.route] |= {min(a + b, b + a) for a, b in pairwise(points[stop] for stop in pattern.stops)}
    return {
        "routes": [{"name": one_line(name), "links": sorted(own)} for name, own in links.items()],
        "sites": [{"name": one_line(x.name), "point": points[x.places[0]], "chargers": x.chargers} for x in town.sites],
    }


def _bus(trace: CityTrace, bus: int, track: Track, start_s: int, leg_routes: Any) -> dict[str, Any]:
    """Times are seconds after the replay's start, and charges are in thousandths."""

    def times(times_s: Any) -> Any:
        return _steps(np.clip(np.ravel(times_s) - start_s, -1, 1e9))

    duty, flat = trace.network.duties[bus], track.stranding
    legs = slice(duty["first_leg"], duty["last_leg"] + 1)
    leg_starts_s = trace.visits["arrival_s"][trace.network.legs["first_call"][legs]]
    series = {
        "time": times(track.time_s),
        "east": _steps(1000 * track.position_km[:, 0]),
        "north": _steps(1000 * track.position_km[:, 1]),
        "soc_time": times(track.soc_time_s),
        "soc": _steps(1000 * track.soc),
        "charging": times(track.charges_s),
        "plugged": times(track.plugged_s),
        "queueing": times(track.queued_s),
        "stands": times(track.stands_s),
        "stand_sites": _steps(track.stand_sites),
        "leg_time": times(leg_starts_s[~np.isnan(leg_starts_s)]),
        "leg_routes": _steps(leg_routes[legs]),
        "flat": times([flat.time_s, flat.relief_s, flat.towed_s] if flat else []),
    }
    return {"duty": one_line(trace.scenario.duties[bus].name), "series": series}


def town_replay(traces: Mapping[str, CityTrace], seed: int) -> str:
    first = next(iter(traces.values()))
    starts_s, ends_s = zip(*map(active_span_s, traces.values()), strict=True)
    start_s, leg_routes = 60 * math.floor(min(starts_s) / 60), routes_of(first.network)[1]
    agents = [
        {"name": name, "buses": [_bus(trace, *pair, start_s, leg_routes) for pair in town_tracks(trace).items()]}
        for name, trace in traces.items()
    ]
    data = {
        "start_s": start_s,
        "day_s": math.ceil(max(ends_s)) - start_s,
        "colours": LINE_COLOURS,
        "soc_colours": SOC_COLOURS,
        "agents": agents,
        **_map(first.scenario),
    }
    return replay_html("town.html", _SCRIPTS, data, seed)
