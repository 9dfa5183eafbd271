"""The built-in agents' tables, the recipes that are made from them, and the shipped policies."""

import subprocess
import sys

import gymnasium as gym
import pytest

from ebus_gym import InputError
from ebus_gym.agents import AGENTS_BY_MODEL, ALL_AGENTS, AgentSpec, make_agent
from ebus_gym.envs import MODELS
from tests.support import play


@pytest.mark.parametrize("env_id", MODELS)
def test_an_environment_gets_the_agents_of_its_kind_and_no_others(env_id):
    env, own = gym.make(env_id), AGENTS_BY_MODEL[MODELS[env_id].kind]
    obs = env.reset(seed=1000)[0]
    for name in ALL_AGENTS:
        if name not in own:
            with pytest.raises(InputError, match=f"{name}: This agent is for the .* Choose {', '.join(own)}"):
                make_agent(name, env)
        elif not name.startswith("milp"):
            assert make_agent(name, env).act(obs) in env.action_space


def test_a_shared_name_takes_its_options_along_to_the_other_kind_s_agent():
    spec = AgentSpec.resolve("even-headway", longest_gap=1.5)
    assert spec.for_model("city").options["longest_gap"] == 1.5 and spec.for_model("city").for_model("terminal") == spec
    terminal, city = (AgentSpec.resolve("general").for_model(kind) for kind in ("terminal", "city"))
    assert terminal.settings()["sha256"] != city.settings()["sha256"]
    assert [MODELS[spec.policy().env_id].kind for spec in (terminal, city)] == ["terminal", "city"]


def test_only_the_paper_s_own_controller_has_no_revision():
    for name in ("milp", "milp-paper"):
        assert "revision" in AgentSpec.resolve(name, additions=True).settings()
        assert "revision" not in AgentSpec.resolve(name, additions=False).settings()


def test_a_rule_is_fitted_to_the_paper_only_with_its_own_gains():
    assert [AgentSpec.resolve("rule", **own).fitted_to() for own in ({}, {"hold_margin": 0})] == [["paper"], []]


@pytest.mark.parametrize("name", ["rule", "general", "bc", "ppo", "es"])
def test_shipped_agents_beat_fcfs_by_a_tenth(name):
    ours, fcfs = (
        sum(play("paper", agent, seed)[1]["total_cost"] for seed in range(2000, 2005)) for agent in (name, "fcfs")
    )
    assert ours < 0.9 * fcfs


@pytest.mark.parametrize("town", ["town", "ann-arbor-city"])
def test_general_beats_the_simple_rules_in_a_town_that_it_never_saw(town):
    general, *rules = (play(town, name, 2000, "EBusCity-v0")[1] for name in ("general", "fcfs", "balanced"))
    assert general["total_cost"] < min(day["total_cost"] for day in rules) and general["stranded"] == 0
    (clone, *_, improved) = AgentSpec.resolve("general").for_model("city").policy().recipe
    assert all(int(name.removeprefix("generated-town-")) > 999 for name in clone["scenarios"])
    assert improved["scenarios"] == clone["scenarios"]


def test_shipped_policies_load_no_heavy_library():
    code = """
import sys, gymnasium as gym, ebus_gym.cli
from ebus_gym.agents import make_agent
env = gym.make("EBusCharging-v0")
for name in ("ppo", "general"):
    env.step(make_agent(name, env).act(env.reset()[0]))
town = gym.make("EBusCity-v0")
town.step(make_agent("general", town).act(town.reset()[0]))
assert not {"torch", "highspy", "pandas", "matplotlib"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
