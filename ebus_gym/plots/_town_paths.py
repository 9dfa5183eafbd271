"""Where a town's buses were over a traced day, and with what charge."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.city import CityTrace, Phase
from ebus_gym.city._picture import Frame, place_km


class Track(NamedTuple):
    """One bus's day. Its position and its charge are about linear between the times that they have."""

    time_s: Any
    position_km: Any
    soc_time_s: Any
    soc: Any
    charges_s: Any
    """The start and end of each time that it drew power."""
    stands_s: Any
    """The same for each stand at a site."""
    stand_sites: Any


def _track(trace: CityTrace, bus: int) -> Track:
    network, duty = trace.network, trace.network.duties[bus]
    legs = network.legs[duty["first_leg"] : duty["last_leg"] + 1]
    own = slice(legs["first_call"][0], legs["last_call"][-1] + 1)
    visits, places = trace.visits[own], network.calls["place"][own].repeat(2)
    time_s = np.column_stack([visits["arrival_s"], visits["departure_s"]]).ravel()
    known = ~np.isnan(time_s)
    spells = trace.spells[(trace.spells["bus"] == bus) & (trace.spells["phase"] == Phase.CHARGING)]
    spells = spells[spells["share_kw"] > 0]
    full_kwh = network.vehicles["battery_kwh"][duty["vehicle"]]
    soc_time_s = np.concatenate([visits["arrival_s"], spells["start_s"], spells["end_s"]])
    soc = np.concatenate([visits["soc"], spells["start_kwh"] / full_kwh, spells["end_kwh"] / full_kwh])
    order = np.argsort(soc_time_s)[: np.count_nonzero(~np.isnan(soc_time_s))]
    left_s = np.append(trace.visits["arrival_s"][legs["first_call"][1:]], np.inf)
    stands_s = np.nan_to_num(np.column_stack([trace.visits["arrival_s"][legs["last_call"]], left_s]), nan=np.inf)
    at_site = legs["site"] >= 0
    charges_s = np.column_stack([spells["start_s"], spells["end_s"]])
    position_km = place_km(trace.scenario)[places[known]]
    return Track(
        time_s[known], position_km, soc_time_s[order], soc[order], charges_s, stands_s[at_site], legs["site"][at_site]
    )


def town_tracks(trace: CityTrace) -> dict[int, Track]:
    """By bus, for those that have left their depot."""
    tracks = (_track(trace, bus) for bus in range(len(trace.scenario.duties)))
    return {bus: track for bus, track in enumerate(tracks) if len(track.time_s)}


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
