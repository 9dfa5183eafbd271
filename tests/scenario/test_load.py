"""Opening a scenario: built-in ones, files that extend another, older versions, and faults."""

import tomllib
from pathlib import Path

import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.scenario import KINDS, builtin_scenarios, check_scenario, save_scenario
from tests.support import FIXTURES

OLD_FILES = ["v1/scenario.toml", "v2/scenario.toml", "v3/scenario.toml", "city-v1/town.toml"]


def load(text, name="s.toml", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return load_scenario(name)


@pytest.mark.parametrize(("model", "name"), [(model, name) for model in KINDS for name in builtin_scenarios(model)])
def test_a_built_in_scenario_is_sound_and_of_its_kind(model, name):
    scenario = load_scenario(name)
    assert (scenario.name, scenario.model_name) == (name, model) and scenario.description
    assert [finding for finding in check_scenario(scenario) if finding.severity == "error"] == []


def test_a_file_overrides_a_few_values_of_its_parent():
    load('extends = "paper"\n[terminal]\nchargers = 2\n[[lines]]\nname = "2"\nbuses = 9', "parent.toml")
    child = load('extends = "parent.toml"\n[terminal]\nplug_s = 5')
    assert (child.name, child.terminal.chargers, child.terminal.plug_s) == ("s", 2, 5)
    assert [(x.buses, len(x.stops)) for x in child.lines] == [(5, 24), (9, 30)]


def test_a_file_extends_a_town_by_name():
    sites = [{"name": "Station", "chargers": 1}, {"name": "New", "places": ["Harbour"]}]
    changed = load_scenario({"extends": "town", "sites": sites})
    assert [(x.name, x.chargers, x.site_limit_kw) for x in changed.sites[1:]] == [("Station", 1, 450), ("New", 1, None)]
    assert changed.duties == load_scenario("town").duties


def test_a_misspelt_name_in_an_extension_is_refused():
    with pytest.raises(InputError, match=r"site 'Staton' has no places.*Its sites: Depot, Station"):
        load_scenario({"extends": "town", "sites": [{"name": "Staton", "chargers": 3}]})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_files_read_the_same(encoding):
    assert load('extends = "paper"\r\nname = "Malmö"\r\n', encoding=encoding).name == "Malmö"


def test_faults_of_a_file_are_named():
    for call, message in [
        (lambda: load('extends = "s.toml"'), "circle"),
        (lambda: load('name = "Malmö"', encoding="latin-1"), "line 1: this is not UTF-8"),
        (lambda: load('name = "a"', encoding="utf-16-le"), "UTF-8"),  # with no mark to say what it is
        (lambda: load("#" * 20_000_001), "limit of 20 MB"),
        (lambda: load("extends = 1"), "in quotes"),
        (lambda: load("[terminal"), "not valid TOML"),
        (lambda: load('\nname =\xa0"a"'), r"line 2, column 7.*That line is 'name =\\xa0"),
        (lambda: load_scenario(1), "a name, a path, a mapping"),
        (lambda: builtin_scenarios("town"), "'terminal' or 'city'"),
        (lambda: load_scenario("papr"), "Did you mean 'paper'"),
        (lambda: load_scenario("."), "Cannot read"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def todays_version(scenario):
    return type(scenario).model_fields["format_version"].default


@pytest.mark.parametrize("name", OLD_FILES)
def test_an_old_file_is_of_today_s_version_however_it_is_opened(name):
    old, table = load_scenario(FIXTURES / name), tomllib.loads((FIXTURES / name).read_text("utf-8"))
    assert table["format_version"] < old.format_version == todays_version(old)
    assert old == load_scenario(table)
    assert old == load_scenario({"extends": str(FIXTURES / name), "description": old.description})
    save_scenario(old, "s.toml")
    assert tomllib.loads(Path("s.toml").read_text("utf-8"))["format_version"] == todays_version(old)


@pytest.mark.parametrize("name", ["hub", "town"])
def test_every_version_up_to_today_s_opens_and_no_other(name):
    scenario = load_scenario(name)
    table, newest = scenario.model_dump(mode="json"), todays_version(scenario)
    for version in range(1, newest + 1):
        assert load_scenario(table | {"format_version": version}) == scenario
        assert load_scenario({"extends": name, "format_version": version}).format_version == newest
    with pytest.raises(InputError, match=f"reads up to {newest}. Upgrade"):
        load_scenario(table | {"format_version": newest + 1})
    for nonsense in (0, "1", [1]):
        with pytest.raises(InputError, match=f"format_version: should be {newest}"):
            load_scenario(table | {"format_version": nonsense})


@pytest.mark.parametrize(
    ("name", "keys", "paper_only"),
    [
        *(("paper", {"format_version": version}, True) for version in (1, 2, 3)),
        ("slack", {"format_version": 1}, True),
        ("paper", {"format_version": 3, "costs": {"paper_only": False}}, False),
        ("paper", {"format_version": 4}, False),
        ("paper", {}, False),
        ("hub", {"format_version": 3}, False),
    ],
)
def test_only_an_old_copy_of_the_paper_s_lines_gets_the_paper_s_costs(name, keys, paper_only):
    lines = load_scenario(name).model_dump(mode="json")["lines"]
    assert load_scenario({"lines": lines} | keys).costs.paper_only == paper_only


@pytest.mark.parametrize("keys", [{"lines": 1}, {"lines": [1]}, {"lines": [{"stops": [1]}]}, {"costs": 1}])
def test_a_broken_old_file_gets_the_schema_s_error(keys):
    with pytest.raises(InputError, match="should be a"):
        load_scenario(load_scenario("paper").model_dump(mode="json") | keys | {"format_version": 3})
