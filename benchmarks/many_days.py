"""`ebus benchmark` on 1000 days of FCFS, taking turns with the last release. Use an idle machine. About 5 minutes."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from common import ROOT, publish
from release import VERSION, released_source

from ebus_gym.experiments._tables import Table

DAYS, TURNS = 1000, 3


def play(source: Path, days: int, saved: bool) -> tuple[float, list[Any]]:
    """The seconds from the command's start to its end, and each day's metrics."""
    with tempfile.TemporaryDirectory() as folder:
        options = ["--agents", "fcfs", "--seeds", str(days), "--json", *(["--out", folder] * saved)]
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "ebus_gym", "benchmark", *options], cwd=source, capture_output=True, check=True
        )
        return time.perf_counter() - start, json.loads(done.stdout)["agents"]["fcfs"]["episodes"]


def main() -> None:
    sides, figures = (released_source(), ROOT), dict[str, Any]()
    for source in sides:
        play(source, 20, saved=True)  # compiles
    for name, saved in (("Printed", False), ("With --out, and so a report", True)):
        old, new = zip(*([play(source, DAYS, saved) for source in sides] for _ in range(TURNS)), strict=True)
        old_s, new_s = (median(seconds for seconds, _ in turns) for turns in (old, new))
        if old[0][1] != new[0][1]:
            raise SystemExit("The two sides' days differ.")
        figures[name] = {"released_s": old_s, "now_s": new_s, "ratio": new_s / old_s}
    rows = [[name, f"{x['released_s']:.1f}", f"{x['now_s']:.1f}", f"{x['ratio']:.2f}"] for name, x in figures.items()]
    header = ["Results", VERSION, "Now", "Ratio"]
    title = f"Seconds for {DAYS} days of fcfs on paper, on all cores: the median of {TURNS} turns"
    publish("many_days", figures, {"many-days": [Table(title, header, rows)]})


if __name__ == "__main__":
    main()
