"""Timing the compilation on first use."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from common import ROOT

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
    """Until a single environment has stepped, and until a vector environment then has."""
    packages: list[str]
    """Those of which something was compiled."""


def first_steps(env_id: str) -> FirstSteps:
    """With an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        command, variables = [sys.executable, "-c", FIRST_STEPS, env_id], os.environ | {"NUMBA_CACHE_DIR": cache}
        seconds = json.loads(subprocess.check_output(command, cwd=ROOT, env=variables))
        return FirstSteps(seconds, sorted(folder.name.partition("-")[0] for folder in Path(cache).iterdir()))
