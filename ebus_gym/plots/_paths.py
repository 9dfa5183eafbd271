"""Where a bus was, and what charge it had, at any time of a traced day."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ebus_gym.sim import Trace
from ebus_gym.sim._picture import Frame


def day_s(trace: Trace) -> float:
    return 60.0 * trace.scenario.day.duration_min


def departures_s(trace: Trace, visits: Any) -> Any:
    """A bus that has not left stays until the day's end."""
    return np.nan_to_num(visits["departure_s"], nan=day_s(trace))


def stay_ends_s(trace: Trace) -> Any:
    """By visit: its departure. After its last trip, a bus's stay ends with its charge."""
    visits = trace.visits
    timetabled = np.array([bool(line.departures) for line in trace.scenario.lines])[visits["line"]]
    off_duty = timetabled & (trace.trips < 0)
    return np.where(off_duty, np.fmax(visits["arrival_s"], visits["charge_end_s"]), departures_s(trace, visits))


def soc_path(trace: Trace, visits: Any) -> tuple[Any, Any]:
    """Times and states of charge, for one bus's visits. It uses nothing while it stands at the terminal."""
    charged = visits[~np.isnan(visits["charge_start_s"])]
    stays, battery_kwh = visits[visits["stop"] == 0], trace.scenario.lines[visits["line"][0]].battery_kwh
    times_s = [visits["arrival_s"], charged["charge_start_s"], charged["charge_end_s"], departures_s(trace, stays)]
    soc = [visits["soc"], charged["soc"], *(x["soc"] + x["charge_kwh"] / battery_kwh for x in (charged, stays))]
    order = np.argsort(np.concatenate(times_s), kind="stable")
    return np.concatenate(times_s)[order], np.concatenate(soc)[order]


def bus_path(trace: Trace, bus: int) -> tuple[Any, Any]:
    """Corners of the bus's way: times, and stops driven counted on over its laps."""
    visits = trace.visits[trace.visits["bus"] == bus]
    stops = len(trace.scenario.lines[visits["line"][0]].stops)
    driven = (np.diff(visits["stop"].astype(int)) - 1) % stops + 1  # more than 1 where it passed stops empty
    positions = visits["stop"][0] + np.append(0, np.cumsum(driven))
    return np.column_stack([visits["arrival_s"], departures_s(trace, visits)]).ravel(), positions.repeat(2)


def bus_tracks(trace: Trace) -> list[dict[str, Any]]:
    """For each bus, corners to interpolate: `time` and `position`, `soc_time` and `soc`; and its `charges`."""
    tracks = []
    for bus in np.unique(trace.visits["bus"]):
        visits = trace.visits[trace.visits["bus"] == bus]
        line = trace.scenario.lines[visits["line"][0]]
        times_s, positions = bus_path(trace, bus)
        # Before its first arrival and after its last departure, it is on a link, or waits to come on duty.
        times_s = np.concatenate(
            [
                [min(times_s[0] - line.stops[int(positions[0]) - 1].t_max_s, -1)],
                times_s,
                [times_s[-1] + 1 + line.stops[positions[-1] % len(line.stops)].t_max_s],
            ]
        )
        first = positions[0] - (not line.departures)
        positions = np.concatenate([[first], positions, [positions[-1] + 1]]) + len(line.stops)
        ends = visits[(visits["stop"] == 0) | (np.arange(len(visits)) % max(len(visits) - 1, 1) == 0)]
        charged = ends[~np.isnan(ends["charge_start_s"])]
        soc_s, soc = soc_path(trace, ends)
        tracks.append(
            {
                "line": int(visits["line"][0]),
                "time": times_s,
                "position": positions,
                "soc_time": soc_s,
                "soc": soc,
                "charges": np.column_stack([charged["charge_start_s"], charged["charge_end_s"]]),
            }
        )
    return tracks


def terminal_frames(trace: Trace, count: int) -> Iterator[Frame]:
    tracks = bus_tracks(trace)
    line = np.array([track["line"] for track in tracks], int)
    stops = np.array([len(trace.scenario.lines[index].stops) for index in line], int)
    for time_s in np.linspace(0, day_s(trace), count, endpoint=False):
        position = np.array([np.interp(time_s, track["time"], track["position"]) for track in tracks]) % stops
        soc = np.array([np.interp(time_s, track["soc_time"], track["soc"]) for track in tracks])
        charging = np.array([np.searchsorted(track["charges"].ravel(), time_s) % 2 for track in tracks], bool)
        yield Frame(time_s, line, position, soc, charging)
