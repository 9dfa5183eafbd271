"""How closely FCFS on an imported scenario makes a feed's stop arrivals, hour by hour. Needs the `gtfs` extra.

The feed's side is counted straight from its files, without the importer. Every call of a trip but its first
is an arrival. The simulator's side is every row of the trace.
"""

import argparse
import datetime
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import ROOT, publish

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import run_day
from ebus_gym.experiments._tables import Table
from ebus_gym.scenario import Scenario, import_gtfs

FEEDS = {
    "ann_arbor": ("2022-01-12", "57,58"),
    "cairns": ("2014-05-28", "750449,750450,750452,750453,750454"),
    "sao_paulo": ("2019-05-15", "800016549,800016537,800016523,800015053,1010082"),
}
SEEDS, HOURS = 5, 48
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def read(path: Path, name: str) -> Any:
    with zipfile.ZipFile(path) as archive:
        return pd.read_csv(archive.open(name), dtype=str).drop_duplicates() if name in archive.namelist() else None


def seconds(clocks: Any) -> Any:
    return pd.to_timedelta(clocks).dt.total_seconds()


def services(path: Path, date: datetime.date) -> set[str]:
    """Those that run on the date."""
    weeks, changes, day = read(path, "calendar.txt"), read(path, "calendar_dates.txt"), f"{date:%Y%m%d}"
    running = set()
    if weeks is not None:
        in_force = (weeks["start_date"] <= day) & (day <= weeks["end_date"])
        running = set(weeks["service_id"][in_force & (weeks[WEEKDAYS[date.weekday()]] == "1")])
    if changes is not None:
        added, removed = (changes[(changes["date"] == day) & (changes["exception_type"] == x)] for x in "12")
        running = (running | set(added["service_id"])) - set(removed["service_id"])
    return running


def feed_arrivals(path: Path, date: datetime.date, terminal: list[str]) -> Any:
    """By hour, on every bus route that calls at the terminal."""
    trips, routes, repeats = (read(path, f"{name}.txt") for name in ("trips", "routes", "frequencies"))
    trips = trips[trips["service_id"].isin(services(path, date))]
    calls = read(path, "stop_times.txt").merge(trips).merge(routes[routes["route_type"] == "3"], on="route_id")
    calls = calls[calls["route_id"].isin(calls["route_id"][calls["stop_id"].isin(terminal)])]
    calls = calls.assign(order=calls["stop_sequence"].astype(int), time_s=seconds(calls["arrival_time"]))
    arrivals_s = []
    for trip_id, trip in calls.sort_values("order").groupby("trip_id"):
        times_s = trip["time_s"].interpolate().to_numpy()
        own: Any = [] if repeats is None else repeats[repeats["trip_id"] == trip_id]
        starts_s = times_s[:1]
        if len(own):
            periods = zip(seconds(own["start_time"]), seconds(own["end_time"]), own["headway_secs"], strict=True)
            starts_s = np.concatenate([np.arange(first, last, int(every)) for first, last, every in periods])
        arrivals_s.append(np.add.outer(starts_s, times_s[1:] - times_s[0]).ravel())
    return np.bincount((np.concatenate(arrivals_s) // 3600).astype(int), minlength=HOURS)


def mismatch(scenario: Scenario, wanted: Any, seed: int) -> float:
    trace = run_day(scenario, AgentSpec.resolve("fcfs"), seed, trace=True).trace
    assert trace is not None
    hours = (trace.visits["arrival_s"] + pd.Timedelta(f"{scenario.day.start}:00").total_seconds()) // 3600
    return float(np.abs(np.bincount(hours.astype(int), minlength=HOURS) - wanted).sum() / wanted.sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeds", type=Path, default=ROOT.parent / "shared/data/gtfs", help="the folder of the zips")
    folder, figures = parser.parse_args().feeds, dict[str, Any]()
    for name, (day, stops) in FEEDS.items():
        path, date, terminal = folder / f"{name}.zip", datetime.date.fromisoformat(day), stops.split(",")
        wanted = feed_arrivals(path, date, terminal)
        figures[name] = {"arrivals": int(wanted.sum())}
        for kind in ("timetable", "steady"):
            scenario = import_gtfs(path, terminal, date=date, steady=kind == "steady").scenario
            figures[name][kind] = max(mismatch(scenario, wanted, seed) for seed in range(SEEDS))
    rows = [[name, f"{x['arrivals']:,}", f"{x['timetable']:.1%}", f"{x['steady']:.1%}"] for name, x in figures.items()]
    title = f"Difference in each hour's stop arrivals, summed, over the day's total: the worst of {SEEDS} seeds"
    publish("feeds", figures, {"feeds": [Table(title, ["Feed", "Arrivals", "Timetable", "--steady"], rows)]})


if __name__ == "__main__":
    main()
