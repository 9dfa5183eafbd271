"""Where a bus was, and what charge it had, at any time of a traced day."""

from typing import Any

import numpy as np

from ebus_gym.sim import Trace


def day_s(trace: Trace) -> float:
    return 60.0 * trace.scenario.day.duration_min


def departures_s(trace: Trace, visits: Any) -> Any:
    """A bus that has not left stays until the day's end."""
    return np.nan_to_num(visits["departure_s"], nan=day_s(trace))


def bus_path(trace: Trace, bus: int) -> tuple[Any, Any]:
    """Corners of the bus's way: times, and stops driven counted on over its laps."""
    visits = trace.visits[trace.visits["bus"] == bus]
    positions = visits["stop"][0] + np.arange(len(visits))
    return np.column_stack([visits["arrival_s"], departures_s(trace, visits)]).ravel(), positions.repeat(2)


def bus_tracks(trace: Trace) -> list[dict[str, Any]]:
    """For each bus, corners to interpolate: `time` and `position`, `soc_time` and `soc`; and its `charges`."""
    tracks = []
    for bus in np.unique(trace.visits["bus"]):
        visits = trace.visits[trace.visits["bus"] == bus]
        line = trace.scenario.lines[visits["line"][0]]
        times_s, positions = bus_path(trace, bus)
        # Before its first arrival and after its last departure, it is on a link.
        times_s = np.concatenate(
            [
                [min(times_s[0] - line.stops[int(positions[0]) - 1].t_max_s, -1)],
                times_s,
                [times_s[-1] + 1 + line.stops[positions[-1] % len(line.stops)].t_max_s],
            ]
        )
        positions = np.concatenate([[positions[0] - 1], positions, [positions[-1] + 1]]) + len(line.stops)
        ends = visits[(visits["stop"] == 0) | (np.arange(len(visits)) % max(len(visits) - 1, 1) == 0)]
        charged = ends[~np.isnan(ends["charge_start_s"])]
        soc_s = np.concatenate([ends["arrival_s"], charged["charge_start_s"], charged["charge_end_s"]])
        soc = np.concatenate([ends["soc"], charged["soc"], charged["soc"] + charged["charge_kwh"] / line.battery_kwh])
        order = np.argsort(soc_s, kind="stable")
        tracks.append(
            {
                "line": int(visits["line"][0]),
                "time": times_s,
                "position": positions,
                "soc_time": soc_s[order],
                "soc": soc[order],
                "charges": np.column_stack([charged["charge_start_s"], charged["charge_end_s"]]),
            }
        )
    return tracks
