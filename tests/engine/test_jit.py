"""A model is compiled only when it is used, and its cache survives edits and damage."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from ebus_gym.envs import CITY_ENV
from tests.support import FULL


@pytest.mark.parametrize(("env_id", "package"), [(CITY_ENV, "city"), (FULL, "sim")])
def test_using_one_model_compiles_nothing_of_the_other(env_id, package):
    code = f"""
import gc, gymnasium as gym, ebus_gym
from ebus_gym.engine.jit import EntryPoint
from ebus_gym.experiments import run_day
from ebus_gym.agents import AgentSpec
run_day(gym.make({env_id!r}).scenario, AgentSpec.resolve("fcfs"), 1000, trace=True)
used = [x for x in gc.get_objects() if type(x) is EntryPoint and hasattr(x, "_dispatcher")]
print(*{{entry._function.__module__.split(".")[1] for entry in used}})
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [package]


SMALL_ENTRY_POINT = """
from ebus_gym.engine.jit import EntryPoint
def double(x):
    return 2 * x
def half(x):
    return x // 2
print(EntryPoint(double).call(EntryPoint(half).call(42)))
"""


def run_small(before="", **variables):
    Path("small.py").exists() or Path("small.py").write_text(SMALL_ENTRY_POINT)
    env = {key: x for key, x in (os.environ | {"NUMBA_CACHE_DIR": "cache"} | variables).items() if x is not None}
    return subprocess.run(
        [sys.executable, "-B", "-c", f"{before}\nimport small"], env=env, capture_output=True, text=True
    )


@pytest.mark.slow
def test_a_damaged_full_or_homeless_cache_costs_one_compilation():
    assert run_small().stderr.count("compiling") == 1
    for pattern in ("*.nbc", "*.nbi"):
        for path in Path("cache").rglob(pattern):
            path.write_bytes(path.read_bytes()[:40])
        done = run_small()
        assert done.stdout == "42\n" and "compiling" in done.stderr
    assert run_small().stderr == ""
    full = run_small("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))", NUMBA_CACHE_DIR="full")
    assert full.stdout == "42\n" and "could not keep" in full.stderr
    homeless = run_small("import os; os.getuid = lambda: 54321", HOME=None, NUMBA_CACHE_DIR=None, XDG_CACHE_HOME=None)
    assert homeless.stdout == "42\n" and not Path("~").exists()
    assert "Unset NUMBA_DISABLE_JIT" in run_small(NUMBA_DISABLE_JIT="1").stderr


@pytest.mark.slow
def test_an_edit_compiles_its_own_package_again_and_no_other():
    for package in ("one", "other"):
        Path(package).mkdir()
        Path(package, "rules.py").write_text("FACTOR = 2")
        Path(package, "kernel.py").write_text(
            "from ebus_gym.engine.jit import EntryPoint\n"
            f"from {package}.rules import FACTOR\n"
            f"def step_{package}(x): return FACTOR * x\n"
            f"print(EntryPoint(step_{package}).call(1))"
        )
    assert run_small("import one.kernel, other.kernel").stdout == "2\n2\n42\n"
    Path("one/rules.py").write_text("FACTOR = 3")
    done = run_small("import one.kernel, other.kernel")
    assert done.stdout == "3\n2\n42\n"
    assert done.stderr.count("compiling") == 1 and "(one)" in done.stderr
