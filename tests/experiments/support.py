"""Scenarios and helpers that the tests of experiments and of the command line share."""

import csv
import json
from pathlib import Path

import tests.city_support as city_support
from ebus_gym import load_scenario
from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import benchmark, suite
from ebus_gym.scenario import builtin_scenarios, save_scenario
from tests.support import line, quiet, timetabled

FCFS = AgentSpec.resolve("fcfs")
FLAT_BUS = {"line": "=<b>", "bus": 1, "time": "06:08", "min_soc": 0}
"""That of `one_flat_bus`."""


def specs(*names):
    return {name: AgentSpec.resolve(name) for name in names}


def episodes(summary):
    return {name: agent["episodes"] for name, agent in summary["agents"].items()}


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def rewrite(path, *dropped, **changed):
    """Change a stored JSON file, as to make it one of an older release."""
    stored = json.loads(Path(path).read_text())
    Path(path).write_text(json.dumps({key: x for key, x in stored.items() if key not in dropped} | changed))


def one_flat_bus():
    """The second line's bus leaves at 06:05 with 15 kWh, and is back 200 s later, having used 20."""
    small = timetabled(FLAT_BUS["line"], departures=["06:05"], due_s=(100, 200), battery_kwh=15)
    return quiet(line("sound"), small)


def sometimes_flat():
    return quiet(line(battery_kwh=20, min_soc=1), randomize={"energy": [0.8, 1.3]})


def two_sites(**sections):
    stop = {"name": "B", "places": ["B"], "chargers": 5, "charger_power_kw": 100, "site_limit_kw": 300}
    unbuilt = {"name": "C", "places": ["C"], "chargers": 0, "site_limit_kw": 50}
    return city_support.quiet(["06:00"], ["06:00"], sites=[stop, unbuilt], **sections)


def morning_file():
    """Two buses of `town` on their first trips, one of them with a name that a spreadsheet would run."""
    table = load_scenario("town").model_dump(mode="json")
    duties = [duty | {"trips": duty["trips"][:4]} for duty in table["duties"][:2]]
    duties[0]["name"] = "=1+<b>"
    save_scenario(load_scenario(table | {"duties": duties, "name": "morning"}), "morning.toml")
    return "morning.toml"


def shorten_suite(monkeypatch, make):
    """A suite then plays two scenarios, and in place of each what `make` gives for its name."""
    monkeypatch.setattr(suite, "builtin_scenarios", lambda kind: builtin_scenarios(kind)[:2])
    monkeypatch.setattr(benchmark, "load_scenario", lambda source: _renamed(make, source))


def _renamed(make, source):
    return make(source).model_copy(update={"name": source}) if isinstance(source, str) else load_scenario(source)
