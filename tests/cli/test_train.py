"""`ebus train` on a town, and its note on flat batteries."""

import json
from pathlib import Path

import minari
import numpy as np
import pytest

from ebus_gym.agents import AgentSpec
from ebus_gym.agents.terminal.general import GeneralPolicy
from ebus_gym.agents.training.run import Validation
from tests.experiments.support import morning_file, one_flat_bus
from tests.support import FULL, short


def test_dagger_has_the_expert_label_a_policy_s_days(cli):
    morning = morning_file()
    cli("train", "dagger", "--scenario", morning, "--steps", 4000, "--episodes", 2, "--workers", 1, "--out", "run")
    assert (
        np.load(max(Path("run").glob("examples-*.npz")))["labels"][:, 2].min() == -1
    )  # no charge, which fcfs never says


def test_a_town_s_dataset_trains_a_policy_that_plays_only_towns(cli):
    morning = morning_file()
    cli("collect", "town-v0", "--scenario", morning, "--agent", "fcfs", "--episodes", 2, "--workers", 1)
    assert minari.load_dataset("town-v0").recover_environment().spec.id == "EBusCity-v0"
    train = ("train", "bc", "--dataset", "town-v0", "--steps", 2000, "--workers", 1, "--out")
    cli(*train, "clone", "--scenario", morning)
    assert json.loads(cli("run", "--scenario", morning, "--agent", "clone", "--json").out)["stranded"] == 0
    assert "is for the city model" in cli("run", "--agent", "clone", expect=2).err
    assert "The dataset is for the city model" in cli(*train, "other", expect=2).err


@pytest.mark.parametrize("algorithm", ["ppo", "es"])
def test_general_can_be_fitted_to_a_town(cli, algorithm):
    morning = morning_file()
    cli("train", algorithm, "--scenario", morning, "--init", "general", "--steps", 1, "--workers", 1, "--out", "run")
    spec = AgentSpec.resolve("run")
    assert [stage["algorithm"] for stage in spec.policy().recipe] == ["bc", "ppo", "ppo", algorithm]
    assert spec.policy().keeps_reserve and len(spec.fitted_to()) == 1


@pytest.mark.parametrize("algorithm", ["ppo", "ppo-shaped", "sac"])
def test_training_takes_the_environment_from_the_scenario(cli, algorithm):
    morning = morning_file()
    cli("train", algorithm, "--scenario", morning, "--steps", 500, "--workers", 1, "--out", "run")
    assert json.loads(Path("run/training.json").read_text())["env_id"] == "EBusCity-v0"


@pytest.mark.parametrize(("scenario", "mark"), [(short(), ""), (one_flat_bus(), "ran flat on 64 of 64 days")])
def test_training_marks_a_validation_cost(scenario, mark):
    validation = Validation([scenario], FULL, range(64), None)
    text = validation.describe(validation.means(GeneralPolicy.untrained().to_bytes()))
    assert mark in text and text.isdigit() == (not mark)
