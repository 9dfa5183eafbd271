"""Scenario files, their errors and their checks."""

import json
from pathlib import Path

import pytest
from support import everything, everything_new, line, quiet

from ebus_gym import InputError, load_scenario
from ebus_gym.scenario import builtin_scenarios, check_scenario, save_scenario


def load(text, name="s.toml", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return load_scenario(name)


@pytest.mark.parametrize("name", builtin_scenarios())
def test_built_in_scenarios_are_sound_and_survive_saving(name):
    scenario = load_scenario(name)
    assert scenario.name == name and scenario.description
    assert [finding for finding in check_scenario(scenario) if finding.severity == "error"] == []
    save_scenario(scenario, "copy.toml")
    assert load_scenario("copy.toml") == scenario


@pytest.mark.parametrize("scenario", [everything(), everything_new()], ids=["version 1", "version 2"])
def test_every_option_and_any_name_survive_saving(scenario):
    scenario = scenario.model_copy(update={"name": 'a "b"\\ \n\x1b\x7f # é 駅'})
    save_scenario(scenario, "s.toml", notes=["two\nlines = 1 \x00"])
    assert load_scenario("s.toml") == scenario
    with pytest.raises(InputError, match="already exists"):
        save_scenario(scenario, "s.toml")


def test_a_file_overrides_a_few_values_of_its_parent():
    load('extends = "paper"\n[terminal]\nchargers = 2\n[[lines]]\nname = "2"\nbuses = 9', "parent.toml")
    child = load('extends = "parent.toml"\n[terminal]\nplug_s = 5')
    assert (child.name, child.terminal.chargers, child.terminal.plug_s) == ("s", 2, 5)
    assert [(x.buses, len(x.stops)) for x in child.lines] == [(5, 24), (9, 30)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_windows_files_read_the_same(encoding):
    assert load('extends = "paper"\r\nname = "Malmö"\r\n', encoding=encoding).name == "Malmö"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[terminal]\nchargres = 2", r"s.toml, line 3: terminal.chargres: unknown key. Did you mean 'chargers'"),
        ("[terminal]\ncharger = 2", "unknown key. Did you mean 'chargers'"),
        ("chargers = 2", "belongs in terminal"),
        ('[day]\nname = "x"', "belongs at the top"),
        ("[terminal]\nchargers = 0", "greater than or equal to 1, not 0"),
        ("[terminal]\nchargers = true", "valid integer"),
        ("[traffic]\nsigma = nan", "finite"),
        ('[[lines]]\nname = "2"\nmin_soc = 30', r"lines\['2'\].min_soc"),
        ('[[lines]]\nname = "3"\nbuses = 2', "no line of that name"),
        ('[[lines]]\nname = "1"\nbuses = 5000', "more than 5000 buses"),
        ('[day]\nstart = "6.30"', "a time such as"),
        ('prices = [{start = "09:00", per_kwh = 1}, {start = "08:00", per_kwh = 2}]', "starts must rise"),
        ('prices = [{start = "09:00", per_kwh = 1}, {start = "10:00", per_kwh = 2}]', "after the day's start"),
        ('[terminal]\noutages = [{charger = 2, start = "08:00", end = "09:00"}]', "names charger 2"),
        ("format_version = 3", "Upgrade"),
        ("[terminal", "not valid TOML.*line 2"),
    ],
)
def test_errors_name_the_place_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        load(f'extends = "paper"\n{text}\n')


def test_other_faults_of_a_file_are_named():
    for call, message in [
        (lambda: load('extends = "s.toml"'), "circle"),
        (lambda: load('name = "Malmö"', encoding="latin-1"), "line 1: this is not UTF-8"),
        (lambda: load("#" * 20_000_001), "limit of 20 MB"),
        (lambda: load_scenario("papr"), "Did you mean 'paper'"),
        (lambda: load_scenario("."), "Cannot read"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("spec", "severity", "message"),
    [
        (line(battery_kwh=15), "error", "the battery holds 15 kWh"),
        (line(battery_kwh=40, kwh=7), "error", "Raise min_soc to 0.35"),
        (line(headway_s=60), "error", "too few buses"),
        (line(buses=8, headway_s=60, kwh=30), "error", "cannot supply the day's energy"),
        (line(rate=19.5), "error", "unstable demand"),
        (line(rate=5, kwh=1, capacity=20), "warning", "its capacity is 20"),
    ],
)
def test_check_explains(spec, severity, message):
    assert any(f.severity == severity and message in f.message for f in check_scenario(quiet(spec, minutes=900)))


def test_commands(cli):
    assert all(name in cli("scenario", "list").out for name in builtin_scenarios())
    shown = json.loads(cli("scenario", "show", "paper", "--json").out)
    assert [(x["name"], x["stops"], x["buses"], x["headway_s"]) for x in shown["lines"]] == [
        ("1", 24, 5, 300),
        ("2", 30, 6, 300),
    ]
    assert shown["prices"] == [{"start": "06:00", "per_kwh": 0.08}]
    assert "too few buses" in cli("scenario", "check", "paper").out
    assert "lap_kwh" in cli("scenario", "show", "hub").out

    cli("scenario", "new", "mine.toml", "--extends", "rush-hour")
    assert load_scenario("mine.toml").lines == load_scenario("rush-hour").lines
    assert "already exists" in cli("scenario", "new", "mine.toml", expect=2).err
    Path("mine.toml").write_text(Path("mine.toml").read_text().replace("# battery_kwh = 264", "battery_kwh = 10"))
    assert "error: line '1'" in cli("scenario", "check", "mine.toml", expect=1).out
