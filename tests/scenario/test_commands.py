"""`ebus scenario`, and the package's names."""

import json
from pathlib import Path

import numpy as np
import pytest

from ebus_gym import InputError, imports, load_scenario, scenario
from ebus_gym.scenario import KINDS, builtin_scenarios, generate_scenario, generate_town


def test_list_names_the_scenarios_of_both_kinds(cli):
    listed = {row["name"]: row["model"] for row in json.loads(cli("scenario", "list", "--json").out)}
    assert listed == {name: model for model in KINDS for name in builtin_scenarios(model)}
    table = cli("scenario", "list").out
    assert all(name in table for name in listed)


def test_new_overwrites_nothing_and_finds_its_parent_from_its_own_folder(cli):
    cli("scenario", "new", "mine.toml", "--extends", "rush-hour")
    assert "already exists" in cli("scenario", "new", "mine.toml", expect=2).err
    assert "itself" in cli("scenario", "new", "mine.toml", "--extends", "mine.toml", "--force", expect=2).err
    cli("scenario", "new", "deeper/child.toml", "--extends", "mine.toml")
    assert load_scenario("deeper/child.toml").lines == load_scenario("rush-hour").lines


def test_check_exits_1_on_an_error_and_0_on_a_warning(cli):
    assert "warning: line '1': too few buses" in cli("scenario", "check", "paper").out
    Path("mine.toml").write_text('extends = "paper"\nlines = [{ name = "1", battery_kwh = 10 }]')
    assert "error: line '1'" in cli("scenario", "check", "mine.toml", expect=1).out


@pytest.mark.parametrize(("options", "generate"), [((), generate_scenario), (("--model", "city"), generate_town)])
def test_generate_writes_a_seed_s_scenario(cli, options, generate):
    cli("scenario", "generate", "s.toml", "--seed", 1003, *options)
    assert load_scenario("s.toml") == generate(np.int64(1003)) != generate(1004)
    for seed in (-1, 1.5):
        with pytest.raises(InputError, match="whole number"):
            generate(seed)


def test_generate_names_the_models_that_there_are(cli):
    assert "'terminal' or 'city'" in cli("scenario", "generate", "s.toml", "--model", "town", expect=2).err


def test_the_importers_are_names_of_the_package_like_any_other():
    names = {}
    exec("from ebus_gym.scenario import *", names)
    assert names["import_city"] is imports.import_city and "import_city" in dir(scenario)
    assert not hasattr(scenario, "import_town")
