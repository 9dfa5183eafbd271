"""How closely FCFS on an `import-gtfs` scenario makes a feed's stop arrivals, hour by hour. Needs the `gtfs` extra.

The feeds are from University of Michigan Transportation Services, TransLink (Queensland) and SPTrans. Their side is
counted straight from their files, without the importer: every call of a trip but its first is an arrival. The
simulator's side is every row of the trace.
"""

import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import publish
from feed_files import FEEDS, bus_calls, feed_arguments, repeats_s

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import Table, run_day
from ebus_gym.scenario import Scenario, import_gtfs

SEEDS, HOURS = 5, 48


def feed_arrivals(path: Path, date: datetime.date, terminal: list[str]) -> Any:
    """By hour, on every bus route that calls at the terminal."""
    calls, repeats, arrivals_s = bus_calls(path, date), repeats_s(path), []
    calls = calls[calls["route_id"].isin(calls["route_id"][calls["stop_id"].isin(terminal)])]
    for trip_id, trip in calls.groupby("trip_id"):
        times_s = trip["time_s"].interpolate().to_numpy()
        arrivals_s.append(np.add.outer(repeats.get(trip_id, times_s[:1]), times_s[1:] - times_s[0]).ravel())
    return np.bincount((np.concatenate(arrivals_s) // 3600).astype(int), minlength=HOURS)


def mismatch(scenario: Scenario, wanted: Any, seed: int) -> float:
    trace = run_day(scenario, AgentSpec.resolve("fcfs"), seed, trace=True).trace
    assert trace is not None
    hours = (trace.visits["arrival_s"] + pd.Timedelta(f"{scenario.day.start}:00").total_seconds()) // 3600
    return float(np.abs(np.bincount(hours.astype(int), minlength=HOURS) - wanted).sum() / wanted.sum())


def main() -> None:
    folder, figures = feed_arguments(__doc__).feeds, dict[str, Any]()
    for name, (date, terminal) in FEEDS.items():
        path = folder / f"{name}.zip"
        wanted = feed_arrivals(path, date, terminal)
        figures[name] = {"arrivals": int(wanted.sum())}
        for kind in ("timetable", "steady"):
            scenario = import_gtfs(path, terminal, date=date, steady=kind == "steady").scenario
            figures[name][kind] = max(mismatch(scenario, wanted, seed) for seed in range(SEEDS))
    rows = [[name, f"{x['arrivals']:,}", f"{x['timetable']:.1%}", f"{x['steady']:.1%}"] for name, x in figures.items()]
    title = f"Difference in each hour's stop arrivals, summed, over the day's total: the worst of {SEEDS} seeds"
    publish("feeds", figures, [Table(title, ["Feed", "Arrivals", "Timetable", "--steady"], rows)])


if __name__ == "__main__":
    main()
