"""The real feeds of the benchmarks, read straight from their files without the importer. Needs the `gtfs` extra."""

import argparse
import datetime
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from support.common import ROOT, arguments


class Feed(NamedTuple):
    date: datetime.date
    terminal: list[str]


def _feed(day: str, stops: str) -> Feed:
    return Feed(datetime.date.fromisoformat(day), stops.split(","))


FOLDER = ROOT.parent / "shared/data/gtfs"
FEEDS = {
    "ann_arbor": _feed("2022-01-12", "57,58"),
    "cairns": _feed("2014-05-28", "750449,750450,750452,750453,750454"),
    "sao_paulo": _feed("2019-05-15", "800016549,800016537,800016523,800015053,1010082"),
}
ALL_FEEDS = FEEDS | {
    "barrie": _feed("2026-02-17", "1,2"),
    "kaunas": _feed("2018-05-30", "14638,2667,2668,2669,2862,4378"),
    "okayama": _feed("2025-03-18", "18_1,18_10,18_2,18_3,18_4,18_5,18_6,18_8,224_2,224_3,224_4"),
}
"""The further ones are at the terminal that the importer lists first."""
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
EARTH_KM, DETOUR = 6371, 1.2


def feed_arguments(about: str | None) -> argparse.ArgumentParser:
    parser = arguments(about)
    parser.add_argument("--feeds", type=Path, default=FOLDER, help="the folder of the zips")
    return parser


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


def bus_calls(path: Path, date: datetime.date) -> Any:
    """The day's rows of stop_times.txt in order, with their trips' and routes' columns."""
    trips, routes = read(path, "trips.txt"), read(path, "routes.txt")
    trips = trips[trips["service_id"].isin(services(path, date))]
    routes = routes[routes["route_type"].str.fullmatch(r"3|7\d\d")]
    calls = read(path, "stop_times.txt").merge(trips).merge(routes, on="route_id")
    calls = calls.assign(order=calls["stop_sequence"].astype(int), time_s=seconds(calls["arrival_time"]))
    return calls.sort_values("order")


def repeats_s(path: Path) -> dict[str, list[float]]:
    """The starts of each trip that is in frequencies.txt."""
    table, starts_s = read(path, "frequencies.txt"), dict[str, list[float]]()
    if table is not None:
        times = (seconds(table["start_time"]), seconds(table["end_time"]), table["headway_secs"].astype(int))
        for trip_id, *period in zip(table["trip_id"], *times, strict=True):
            starts_s.setdefault(trip_id, []).extend(np.arange(*period))
    return starts_s


def distance_km(here: Any, there: Any) -> Any:
    """On the great circle. The last axis holds latitude and longitude."""
    here, there = np.radians(here), np.radians(there)
    half = np.sin((there - here) / 2) ** 2
    return 2 * EARTH_KM * np.arcsin(np.sqrt(half[..., 0] + np.cos(here[..., 0]) * np.cos(there[..., 0]) * half[..., 1]))


def _length_km(points: Any) -> float:
    return float(distance_km(points[:-1], points[1:]).sum())


def _shapes_km(path: Path) -> dict[str, float]:
    shapes = read(path, "shapes.txt")
    if shapes is None:
        return {}
    shapes = shapes.assign(order=shapes["shape_pt_sequence"].astype(int)).sort_values("order")
    points = shapes.groupby("shape_id")[["shape_pt_lat", "shape_pt_lon"]]
    return {name: _length_km(own.to_numpy(float)) for name, own in points}


def bus_trips(path: Path, date: datetime.date) -> Any:
    """A row for each departure. Its km are its whole shape's, or without one the straight lines' times `DETOUR`."""
    calls = bus_calls(path, date).merge(read(path, "stops.txt"), on="stop_id")
    shapes_km, repeats, rows = _shapes_km(path), repeats_s(path), []
    for trip_id, trip in calls.sort_values("order").groupby("trip_id"):
        first, points = trip.iloc[0], trip[["stop_lat", "stop_lon"]].to_numpy(float)
        start_s = pd.Timedelta(first["departure_time"]).total_seconds()
        km, duration_s = shapes_km.get(first.get("shape_id")), trip["time_s"].iloc[-1] - start_s
        row = {"km": km or DETOUR * _length_km(points), "block_id": first.get("block_id")}
        row |= dict(zip(("first_lat", "first_lon", "last_lat", "last_lon"), points[[0, -1]].ravel(), strict=True))
        rows += [row | {"start_s": x, "end_s": x + duration_s} for x in repeats.get(trip_id, [start_s])]
    return pd.DataFrame(rows)
