"""Where a town's buses were over a traced day, and with what charge."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.city import CityNetwork, CityTrace, Phase
from ebus_gym.city._picture import Frame, place_km


class Stranding(NamedTuple):
    """From `relief_s` to `towed_s`, the track is that of the relief bus."""

    time_s: float
    relief_s: float
    towed_s: float
    """The duty's end, when the flat bus is back at its depot."""


class Track(NamedTuple):
    """One bus's day. Its position and its charge are about linear between the times that they have."""

    time_s: Any
    position_km: Any
    soc_time_s: Any
    soc: Any
    charges_s: Any
    """The start and end of each time that it drew power."""
    plugged_s: Any
    """The same for each time that it had a charger."""
    queued_s: Any
    stands_s: Any
    """The same for each stand at a site. The one before its pull-out has no start, and its night no end."""
    stand_sites: Any
    stranding: Stranding | None


def routes_of(network: CityNetwork) -> tuple[list[str], Any]:
    """The routes' names, with 2 before 10, and each leg's index among them. That of an empty run is -1."""
    patterns = network.scenario.patterns
    names = sorted({x.route for x in patterns}, key=lambda name: (re.sub(r"\d+", lambda x: x[0].zfill(9), name), name))
    index = {route: index for index, route in enumerate(names)}
    return list(index), np.array([*(index[pattern.route] for pattern in patterns), -1])[network.legs["pattern"]]


def _place_sites(network: CityNetwork) -> Any:
    """Each place's site, or -1. Unlike the legs' column, it has the sites with no chargers."""
    sites = {place: index for index, site in enumerate(network.scenario.sites) for place in site.places}
    return np.array([sites.get(place.name, -1) for place in network.scenario.places])


def _spans(spells: Any) -> Any:
    """Starts and ends, with spells that follow on joined."""
    edges_s = np.column_stack([spells["start_s"], spells["end_s"]]).ravel()
    joints = 2 * np.flatnonzero(spells["end_s"][:-1] == spells["start_s"][1:])
    return np.delete(edges_s, np.concatenate([joints + 1, joints + 2])).reshape(-1, 2)


def _path(visits: Any, call_km: Any, relief_wait_s: float) -> tuple[Any, Any, Stranding | None]:
    """Times and positions. A bus that ran flat stands on its link until its relief comes."""
    time_s, km = np.column_stack([visits["arrival_s"], visits["departure_s"]]).ravel(), call_km.repeat(2, axis=0)
    stranding = None
    for call in np.flatnonzero(~np.isnan(visits["stranded_s"]))[:1]:
        flat_s, left_s = visits["stranded_s"][call], visits["departure_s"][call - 1]
        stranding = Stranding(flat_s, flat_s + relief_wait_s, np.nan_to_num(visits["arrival_s"][-1], nan=np.inf))
        link_s = visits["arrival_s"][call] - relief_wait_s - left_s
        driven = (flat_s - left_s) / link_s if link_s > 0 else 1
        spot_km = (1 - driven) * call_km[call - 1] + driven * call_km[call]
        time_s, km = np.insert(time_s, 2 * call, stranding[:2]), np.insert(km, 2 * call, [spot_km] * 2, axis=0)
    known = ~np.isnan(time_s)
    return time_s[known], km[known], stranding


def _charge(visits: Any, drawing: Any, full_kwh: float) -> tuple[Any, Any]:
    """Times and states of charge."""
    flat_s = visits["stranded_s"][~np.isnan(visits["stranded_s"])]
    time_s = np.concatenate([visits["arrival_s"], flat_s, drawing["start_s"], drawing["end_s"]])
    soc = np.concatenate([visits["soc"], 0 * flat_s, drawing["start_kwh"] / full_kwh, drawing["end_kwh"] / full_kwh])
    known = ~np.isnan(time_s)
    time_s, rows = np.unique(time_s[known], return_index=True)
    return time_s, soc[known][rows]


def _stands(trace: CityTrace, legs: Any, place_sites: Any) -> tuple[Any, Any]:
    """Starts and ends of the stands at sites, and those sites."""
    starts_s = np.append(-np.inf, trace.visits["arrival_s"][legs["last_call"]])
    ends_s = np.append(trace.visits["departure_s"][legs["first_call"]], np.inf)
    stands_s = np.column_stack([starts_s, ends_s])
    stands_s[np.isnan(stands_s)] = np.inf
    sites = place_sites[trace.network.calls["place"][np.append(legs["first_call"][0], legs["last_call"])]]
    return stands_s[sites >= 0], sites[sites >= 0]


def town_tracks(trace: CityTrace) -> dict[int, Track]:
    """By bus, for those that have left their depot."""
    network, tracks = trace.network, {}
    call_km, place_sites = place_km(trace.scenario)[network.calls["place"]], _place_sites(network)
    all_spells = trace.spells[np.lexsort((trace.spells["start_s"], trace.spells["bus"]))]
    spells_by_bus = np.split(all_spells, np.searchsorted(all_spells["bus"], range(1, len(network.duties))))
    for bus, (duty, spells) in enumerate(zip(network.duties, spells_by_bus, strict=True)):
        legs = network.legs[duty["first_leg"] : duty["last_leg"] + 1]
        calls = slice(legs["first_call"][0], legs["last_call"][-1] + 1)
        time_s, km, stranding = _path(trace.visits[calls], call_km[calls], trace.scenario.operations.relief_wait_s)
        if not len(time_s):
            continue
        queueing = spells["phase"] == Phase.QUEUEING
        drawing = spells[(spells["phase"] == Phase.CHARGING) & (spells["share_kw"] > 0)]
        charge = _charge(trace.visits[calls], drawing, network.vehicles["battery_kwh"][duty["vehicle"]])
        spans_s = _spans(drawing), _spans(spells[~queueing]), _spans(spells[queueing])
        tracks[bus] = Track(time_s, km, *charge, *spans_s, *_stands(trace, legs, place_sites), stranding)
    return tracks


def active_span_s(trace: CityTrace) -> tuple[float, float]:
    """From the first pull-out to the last arrival or charge."""
    times_s = np.concatenate([trace.visits["arrival_s"], trace.spells["end_s"]])
    return float(np.nanmin(times_s)), float(np.nanmax(times_s)) + 1


def town_frames(trace: CityTrace, count: int) -> Iterator[Frame]:
    times_s, by_bus = np.linspace(*active_span_s(trace), count), []
    for track in town_tracks(trace).values():
        east, north = (np.interp(times_s, track.time_s, km) for km in track.position_km.T)
        edge = np.searchsorted(track.stands_s.ravel(), times_s)
        site = np.where(edge % 2, np.append(track.stand_sites, -1)[edge // 2], -1)
        charging = np.searchsorted(track.charges_s.ravel(), times_s) % 2
        by_bus.append((east, north, np.interp(times_s, track.soc_time_s, track.soc), site, charging))
    for time_s, (east, north, soc, site, charging) in zip(times_s, np.transpose(by_bus), strict=True):
        yield Frame(time_s, np.column_stack([east, north]), soc, site.astype(int), charging > 0)
