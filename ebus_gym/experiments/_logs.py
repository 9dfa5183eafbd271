"""A terminal's trace as CSV."""

from typing import Any

from ebus_gym._files import csv_text
from ebus_gym.sim import Trace

_STOP_COLUMNS = ("arrival_s", "departure_s", "headway_s", "command_s", "soc", "boarded", "left_behind", "load")
_CHARGE_COLUMNS = (
    "arrival_s",
    "request_s",
    "charge_start_s",
    "charge_end_s",
    "departure_s",
    "soc",
    "charge_kwh",
    "charge_cost",
)


def _figures(visit: Any, columns: tuple[str, ...]) -> list[float]:
    return [round(float(visit[column]), 4) for column in columns]


def _stops_csv(trace: Trace) -> str:
    lines, header = trace.scenario.lines, ["line", "bus", "stop", "stop_name", *_STOP_COLUMNS]
    rows = [
        [
            lines[v["line"]].name,
            v["bus"],
            v["stop"],
            lines[v["line"]].stops[v["stop"]].name,
            *_figures(v, _STOP_COLUMNS),
        ]
        for v in trace.visits
    ]
    if any(line.departures for line in lines):
        header += ["trip", "due_s"]
        for row, trip, due_s in zip(rows, trace.trips.tolist(), trace.due_s.round(4).tolist(), strict=True):
            row += [trip if trip >= 0 else "", due_s]
    return csv_text([header, *rows])


def _charges_csv(trace: Trace) -> str:
    """Chargers count from 1 here, as in scenario files."""
    lines = trace.scenario.lines
    rows = ([lines[v["line"]].name, v["bus"], v["charger"] + 1, *_figures(v, _CHARGE_COLUMNS)] for v in trace.charges)
    return csv_text([["line", "bus", "charger", *_CHARGE_COLUMNS], *rows])


def terminal_logs(trace: Trace) -> dict[str, str]:
    """By file name."""
    return {"stops.csv": _stops_csv(trace), "charges.csv": _charges_csv(trace)}
