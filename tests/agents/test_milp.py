"""What holds for both experts: the manual has their equations and constants, and solvers load only when needed."""

import dataclasses
import importlib
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

MANUALS = {"terminal": "expert.md", "city": "city-expert.md"}


def manual_of(model):
    return (ROOT / "docs" / MANUALS[model]).read_text("utf-8")


@pytest.mark.parametrize(("model", "unnamed"), [("terminal", {11}), ("city", set())])  # 11 is the Boolean form of 12
def test_the_code_and_the_manual_have_the_same_equations(model, unnamed):
    numbered = [int(number) for number in re.findall(r"\\tag\{(\d+)\}", manual_of(model))]
    source = " ".join(path.read_text("utf-8") for path in (ROOT / "agents" / model).rglob("*.py"))
    lists = " ".join(re.findall(r"[Ee]quations? ((?:\d+(?:, | and )?)+)", source))
    named = {int(number) for number in re.findall(r"\d+", lists)}
    assert numbered == list(range(1, len(numbered) + 1))
    assert named == set(numbered) - unnamed


@pytest.mark.parametrize("model", MANUALS)
def test_the_manual_names_every_constant(model):
    tuning = importlib.import_module(f"ebus_gym.agents.{model}.milp.options").TUNING
    words = set(re.findall(r"\w+", manual_of(model).replace("\\_", "_")))
    assert set(dataclasses.asdict(tuning)) <= words


def test_highs_loads_only_for_an_expert_and_gurobi_only_as_its_backend():
    script = """
import sys
import gymnasium as gym
from ebus_gym.agents import make_agent

env = gym.make("EBusCharging-v0")
obs, _ = env.reset(seed=1000)
for name, options in [("fcfs", {}), ("milp", {}), ("milp", {"backend": "gurobi", "horizon_min": 10})]:
    make_agent(name, env, **options).act(obs)
    print(*(module for module in ("highspy", "gurobipy") if module in sys.modules))
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines() == ["", "highspy", "highspy gurobipy"]
