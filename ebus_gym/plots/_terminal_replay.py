"""The terminal model's days as a replay in a report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ebus_gym._drawing import LINE_COLOURS
from ebus_gym.plots._paths import bus_tracks, day_s
from ebus_gym.plots._replay import replay_html
from ebus_gym.scenario._values import clock_minutes
from ebus_gym.sim import Trace


def _bus(track: dict[str, Any]) -> dict[str, Any]:
    rounded = {key: np.round(track[key]).astype(int).tolist() for key in ("time", "position", "soc_time", "charges")}
    return rounded | {"line": track["line"], "soc": np.round(100 * track["soc"], 1).tolist()}


def terminal_replay(traces: Mapping[str, Trace], seed: int) -> str:
    first = next(iter(traces.values()))
    data = {
        "start_s": 60 * clock_minutes(first.scenario.day.start),
        "day_s": day_s(first),
        "chargers": first.scenario.terminal.chargers,
        "colours": LINE_COLOURS,
        "lines": [{"name": line.name, "stops": len(line.stops)} for line in first.scenario.lines],
        "agents": [{"name": name, "buses": list(map(_bus, bus_tracks(trace)))} for name, trace in traces.items()],
    }
    return replay_html("terminal.html", ["terminal.js"], data, seed)
