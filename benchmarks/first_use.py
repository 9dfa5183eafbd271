"""The compilation on first use, taking turns with the last release. Use an idle machine. About 2 minutes."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

from common import ROOT, publish
from release import VERSION, released_source

from ebus_gym.experiments._tables import Table

TURNS = 3
STAGES = ("A single environment", "And then a vector environment")
FIRST_STEPS = """
import sys, time, gymnasium as gym, ebus_gym
start, seconds = time.perf_counter(), []
for env in (gym.make(sys.argv[1]), gym.make_vec(sys.argv[1])):
    env.reset(seed=1000)
    env.step(env.action_space.sample())
    seconds.append(time.perf_counter() - start)
print(seconds)
"""


class FirstSteps(NamedTuple):
    seconds: list[float]
    """Until the end of each stage."""
    packages: list[str]
    """Those of which something was compiled."""


def first_steps(source: Path, env_id: str = "EBusCharging-v0") -> FirstSteps:
    """With an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        command, variables = [sys.executable, "-c", FIRST_STEPS, env_id], os.environ | {"NUMBA_CACHE_DIR": cache}
        seconds = json.loads(subprocess.check_output(command, cwd=source, env=variables))
        return FirstSteps(seconds, sorted(folder.name.partition("-")[0] for folder in Path(cache).iterdir()))


def main() -> None:
    turns = [(first_steps(released_source()).seconds, first_steps(ROOT).seconds) for _ in range(TURNS)]
    figures = {
        name: {"released_s": median(old[stage] for old, _ in turns), "now_s": median(new[stage] for _, new in turns)}
        for stage, name in enumerate(STAGES)
    }
    rows = [[name, f"{x['released_s']:.0f}", f"{x['now_s']:.0f}"] for name, x in figures.items()]
    title = f"Seconds in all until the first step on paper: the median of {TURNS} turns"
    publish("first_use", figures, {"first-use": [Table(title, ["What", VERSION, "Now"], rows)]})


if __name__ == "__main__":
    main()
