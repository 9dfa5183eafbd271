"""The compilation on first use, taking turns with the last release. Use an idle machine. About 2 minutes."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from common import ROOT, publish
from release import VERSION, released_source

from ebus_gym.experiments._tables import Table

TURNS = 3
STAGES = ("A single environment", "And then a vector environment")
FIRST_STEPS = """
import time, gymnasium as gym, ebus_gym
start, seconds = time.perf_counter(), []
for env in (gym.make("EBusCharging-v0"), gym.make_vec("EBusCharging-v0")):
    env.reset(seed=1000)
    env.step(env.action_space.sample())
    seconds.append(time.perf_counter() - start)
print(seconds)
"""


def first_steps_s(source: Path) -> list[float]:
    """Until the end of each stage, with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        command, variables = [sys.executable, "-c", FIRST_STEPS], os.environ | {"NUMBA_CACHE_DIR": cache}
        return list(json.loads(subprocess.check_output(command, cwd=source, env=variables)))


def main() -> None:
    turns = [(first_steps_s(released_source()), first_steps_s(ROOT)) for _ in range(TURNS)]
    figures = {
        name: {"released_s": median(old[stage] for old, _ in turns), "now_s": median(new[stage] for _, new in turns)}
        for stage, name in enumerate(STAGES)
    }
    rows = [[name, f"{x['released_s']:.0f}", f"{x['now_s']:.0f}"] for name, x in figures.items()]
    title = f"Seconds in all until the first step on paper: the median of {TURNS} turns"
    publish("first_use", figures, {"first-use": [Table(title, ["What", VERSION, "Now"], rows)]})


if __name__ == "__main__":
    main()
