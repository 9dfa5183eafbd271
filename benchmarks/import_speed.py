"""The time and memory that `ebus scenario import-city` takes. It runs on Linux, and needs the `gtfs` extra.

The large town is Kaunas with every bus trip four times, 3 minutes apart. It has no blocks, so all duties are matched.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd
from common import publish
from feed_files import ALL_FEEDS, bus_calls, feed_arguments, read

from ebus_gym.experiments import Table
from ebus_gym.scenario import describe, exact_time_text, load_scenario

COPIES, APART_S = 4, 180
DATE = ALL_FEEDS["kaunas"].date


def write_large_feed(source: Path, folder: Path) -> Path:
    folder.mkdir()
    for name in ("agency", "stops", "routes", "calendar", "calendar_dates", "shapes"):
        if (table := read(source, f"{name}.txt")) is not None:
            table.to_csv(folder / f"{name}.txt", index=False)
    calls, copies = bus_calls(source, DATE), []
    for copy in range(COPIES):
        clocks = (calls["time_s"] + copy * APART_S).map(exact_time_text)
        copies.append(calls.assign(trip_id=calls["trip_id"] + f".{copy}", arrival_time=clocks, departure_time=clocks))
    calls = pd.concat(copies)
    trips = calls[["route_id", "service_id", "trip_id", "shape_id"]].drop_duplicates()
    trips.to_csv(folder / "trips.txt", index=False)
    columns = ["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"]
    calls[columns].to_csv(folder / "stop_times.txt", index=False)
    return folder


def measure(feed: Path, out: Path) -> dict[str, Any]:
    command = [sys.executable, "-m", "ebus_gym", "scenario", "import-city", str(feed), "--date", str(DATE)]
    start = time.perf_counter()
    with subprocess.Popen([*command, "-o", str(out)], stderr=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        said = process.stderr and process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"The import of {feed} failed: {said!r}")
    imported = time.perf_counter()
    town = load_scenario(out)
    figures = {
        "import_s": imported - start,
        "memory_mb": usage.ru_maxrss / 1024,
        "load_s": time.perf_counter() - imported,
    }
    return {key: describe(town)[key] for key in ("trips", "buses")} | figures


def main() -> None:
    kaunas = feed_arguments(__doc__).feeds / "kaunas.zip"
    with tempfile.TemporaryDirectory() as folder:
        feeds = {"kaunas": kaunas, "large": write_large_feed(kaunas, Path(folder, "feed"))}
        figures = {name: measure(feed, Path(folder, f"{name}.toml")) for name, feed in feeds.items()}
    rows = [
        [name, str(x["trips"]), str(x["buses"]), f"{x['import_s']:.0f}", f"{x['memory_mb']:.0f}", f"{x['load_s']:.1f}"]
        for name, x in figures.items()
    ]
    table = Table("Importing a town", ["Town", "Trips", "Buses", "Import, s", "Memory, MB", "Load, s"], rows)
    publish("import_speed", figures, [table])


if __name__ == "__main__":
    main()
