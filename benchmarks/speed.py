"""The terminal model's speed and memory. Run it on an idle machine. About 2 minutes.

The two sides of each ratio take turns in one process, with whole observations and resets, and the figure is the median
of the turns' ratios. Days that start together also end in the same few turns, so the row with days spread over all
hours shows better what endings cost. "Ten times the buses" is ten copies of `paper` on ten chargers. A step's work
grows little with the fleet, but 1024 such days outgrow the processor's cache.
"""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from statistics import median
from typing import Any

import gymnasium as gym
from common import copies_of_paper, publish
from stepping import ENV, ROWS, compare, single, vector

from ebus_gym.experiments import Table


def kilobytes_each(make: Callable[[], Any], count: int) -> float:
    tracemalloc.start()
    started = [(env, env.reset(seed=1000)) for env in make()]
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    del started
    return size / count / 1000


def start_up_s() -> float:
    code = f"import gymnasium as gym, ebus_gym; env = gym.make({ENV!r}); env.reset(); env.step([0, 0, 0])"
    timed = f"import time; start = time.perf_counter(); {code}; print(time.perf_counter() - start)"
    return median(float(subprocess.check_output([sys.executable, "-c", timed])) for _ in range(7))


def main() -> None:
    ratios = {
        "One env, over CartPole-v1": compare(single(ENV), single("CartPole-v1")),
        "1024 envs on one core, over CartPole's native vector env": compare(vector(ENV), vector("CartPole-v1")),
        "The same, with the days spread over all hours": compare(vector(ENV, stagger=True), vector("CartPole-v1")),
        "One env: paper, over ten times the buses": compare(single(ENV), single(ENV, scenario=copies_of_paper(10))),
        "1024 envs: paper, over ten times the buses": compare(vector(ENV), vector(ENV, scenario=copies_of_paper(10))),
    }
    others = {
        "Memory for each of 1024 paper envs, kB": kilobytes_each(lambda: [gym.make_vec(ENV, ROWS)], ROWS),
        "Memory for each of 64 single paper envs, kB": kilobytes_each(lambda: [gym.make(ENV) for _ in range(64)], 64),
        "Import and first step, cache warm, s": start_up_s(),
    }
    ratios["1024 envs: two threads, over one"] = compare(vector(ENV, threads=2), vector(ENV))
    rows = [[name, f"{ratio:.2f}", f"{one:,.0f}", f"{other:,.0f}"] for name, (ratio, one, other) in ratios.items()]
    tables = [
        Table("Steps a second", ["What", "Ratio", "First", "Second"], rows),
        Table("Memory and time", ["What", "Figure"], [[name, f"{value:.1f}"] for name, value in others.items()]),
    ]
    publish("speed", {"ratios": ratios, **others}, tables)


if __name__ == "__main__":
    main()
