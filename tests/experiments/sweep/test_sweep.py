"""`ebus sweep`."""

import csv
import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.agents import AgentSpec
from ebus_gym.cli.benchmark import _varied
from ebus_gym.envs import EVALUATION_SEEDS
from ebus_gym.experiments import run_day, run_sweep
from ebus_gym.plots import plot_sweep_map
from ebus_gym.scenario import save_scenario, with_values
from tests.support import everything_new, line, quiet, short

FCFS = {"fcfs": AgentSpec.resolve("fcfs")}


def rows():
    return list(csv.DictReader(Path("out/sweep.csv").read_text("utf-8").splitlines()))


@pytest.mark.usefixtures("blank_figures")
def test_it_plays_every_combination_reports_an_invalid_one_and_grows(cli, short_file):
    command = ("sweep", "--scenario", short_file, "--agents", "fcfs,rule", "--workers", 1, "--out", "out", "--seeds", 2)
    done = cli(*command, "--vary", "terminal.chargers=0,2", "--vary", "lines.1.buses=6,7")
    assert "2 of 4 combinations are no valid scenario" in done.err and "No valid scenario" in done.out
    cells = [(row["terminal.chargers"], row["lines.1.buses"], row["agent"], row["days"]) for row in rows()]
    assert cells == [
        (chargers, buses, agent, chargers) for chargers in "02" for buses in "67" for agent in ("fcfs", "rule")
    ]
    assert "terminal.chargers" in rows()[0]["error"] and float(rows()[-1]["passenger_wait_s_ci95"]) > 0
    by_hand = load_scenario(
        {"extends": str(short_file), "terminal": {"chargers": 2}, "lines": [{"name": "1", "buses": 7}]}
    )
    costs = [run_day(by_hand, AgentSpec.resolve("rule"), seed).metrics["total_cost"] for seed in EVALUATION_SEEDS[:2]]
    assert float(rows()[-1]["total_cost"]) == pytest.approx(np.mean(costs))

    written = {path: path.stat().st_mtime_ns for path in Path("out/cases").glob("*/days/*/*")}
    assert "Days: 4/8" in cli(*command, "--vary", "lines.1.buses=7", "--vary", "terminal.chargers=2,3").err
    assert len(rows()) == 10 and all(path.stat().st_mtime_ns == then for path, then in written.items())
    assert json.loads(cli("report", "out", "--json").out) == json.loads(Path("out/summary.json").read_text())
    assert Path("out/report.html").read_text("utf-8").count("<img") == 2
    assert "different keys" in cli(*command, "--vary", "terminal.plug_s=5", expect=2).err


def test_flat_batteries_are_marked_and_names_stay_text(cli):
    name = "<b>$a.b$"
    save_scenario(quiet(line(name, battery_kwh=100), minutes=60), "s.toml")
    varied = ("--vary", f"lines.{name}.battery_kwh=15,100", "--vary", "name==1+1")
    cli("sweep", "--scenario", "s.toml", *varied, "--agents", "fcfs", "--seeds", 1, "--workers", 1, "--out", "out")
    assert [(row["flat_days"], row["name"]) for row in rows()] == [("1", "'=1+1"), ("0", "'=1+1")]
    page = Path("out/report.html").read_text("utf-8")
    assert "1 FLAT" in page and "<b>" not in page


def test_any_key_can_be_changed():
    changes = {
        "lines.*.auxiliary_kw": 3,
        "lines.T.stops.2.sigma": 0.2,
        "lines.T.timings.peak.layover_s.2": 25,
        "prices.1.per_kwh": 0.5,
        "randomize.demand": [1, 2],
        "costs.overnight_per_kwh": None,
    }
    changed = with_values(everything_new(), changes)
    assert {x.auxiliary_kw for x in changed.lines} == {3} and changed.lines[0].stops[1].sigma == 0.2
    assert (changed.prices[0].per_kwh, changed.randomize.demand, changed.costs.overnight_per_kwh) == (0.5, (1, 2), None)
    assert changed.lines[0].timings[0].layover_s[1] == 25


def test_values_are_read_as_in_a_file():
    text = 'k=1, 2.5,.5,-3e2,True,none,06:30,06:30:00,[1,2],"a,b",{x = [1,2]},plain'
    expected = [1, 2.5, 0.5, -300, True, None, "06:30", "06:30:00", [1, 2], "a,b", {"x": [1, 2]}, "plain"]
    assert _varied([text]) == {"k": expected}


@pytest.mark.parametrize(
    ("varied", "message"),
    [
        ("terminal.charger=1", "Did you mean 'terminal.chargers'?"),
        ("termnal.chargers=1", "Did you mean 'terminal.chargers'?"),
        ("chargers=1", "Did you mean 'terminal.chargers'?"),
        ("lines.buses=1", "Did you mean 'lines.*.buses'?"),
        ("lines.9.buses=1", "lines has 1, 2"),
        ("lines.1.busses=1", "Did you mean 'lines.1.buses'?"),
        ("terminal.chargers.many=1", "has no parts"),
        ("terminal.chargers", "write KEY=VALUE"),
        ("terminal.plug_s=nan", "finite numbers"),
        ("lines.*.buses=5 lines.1.buses=6", "change the same value"),
    ],
)
def test_a_wrong_key_is_refused_before_anything_is_written(cli, varied, message):
    args = [word for setting in varied.split() for word in ("--vary", setting)]
    assert message in cli("sweep", *args, "--agents", "fcfs", "--out", "out", expect=2).err and not Path("out").exists()


def test_in_python_it_takes_arrays_and_needs_a_valid_list():
    cases = run_sweep(short(), {"terminal.chargers": np.arange(2)}, FCFS, [0], workers=0)
    assert [(case.values, case.results is None) for case in cases] == [
        ({"terminal.chargers": x}, x == 0) for x in (0, 1)
    ]
    with pytest.raises(InputError, match="needs a list"):
        run_sweep(short(), {"terminal.chargers": 2}, FCFS, [0])


def test_too_many_values_are_refused_without_reading_them_all_and_equal_ones_count_once():
    values = itertools.count()
    with pytest.raises(InputError, match="at most 10000"):
        run_sweep(short(), {"terminal.plug_s": values}, FCFS, [0])
    assert next(values) == 10_001
    with pytest.raises(InputError, match="40000 combinations"):
        run_sweep(short(), {"terminal.plug_s": range(200), "terminal.chargers": range(200)}, FCFS, [0])
    cases = run_sweep(short(), {"randomize.demand": [[1, 2], (1.0, 2.0), [1, 1]]}, FCFS, [0], workers=0)
    assert [case.values["randomize.demand"] for case in cases] == [[1, 2], [1, 1]]


def test_a_heat_map_of_far_apart_costs_has_a_scale_in_plain_numbers():
    def case(x, cost):
        return {
            "values": {"x": x, "y": 1},
            "error": None,
            "agents": {"fcfs": {"mean": {"total_cost": cost}, "flat_days": 0}},
        }

    figure = plot_sweep_map({"keys": ["x", "y"], "agents": ["fcfs"], "cases": [case(1, 300), case(2, 12_000)]})
    figure.draw_without_rendering()
    labels = {label.get_text() for label in figure.axes[-1].get_yticklabels(which="both")}
    assert {"500", "1,000", "10,000"} <= labels
    assert not any("$" in label for label in labels)
