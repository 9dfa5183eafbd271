"""What a sweep's tables and figures show beside its answers."""

import json
from pathlib import Path

import pytest

from ebus_gym.experiments import run_sweep, summarize_sweep
from ebus_gym.experiments.sweep import sweep_tables
from ebus_gym.plots import plot_sweep, plot_sweep_map
from ebus_gym.scenario import save_scenario
from tests.experiments.support import rows, specs
from tests.support import line, quiet, short, timetabled


def test_flat_batteries_are_marked_and_names_stay_text(cli):
    name = "<b>$a.b$"
    save_scenario(quiet(line(name, battery_kwh=100), minutes=60), "s.toml")
    varied = ("--vary", f"lines.{name}.battery_kwh=15,100", "--vary", "name==1+1")
    cli("sweep", "--scenario", "s.toml", *varied, "--agents", "fcfs", "--seeds", 1, "--workers", 1, "--out", "out")
    assert [(row["flat_days"], row["name"]) for row in rows("out/sweep.csv")] == [("1", "'=1+1"), ("0", "'=1+1")]
    page = Path("out/report.html").read_text("utf-8")
    assert "1 FLAT" in page and "<b>" not in page


def test_each_kind_of_fault_is_listed_once():
    scenario = quiet(line("A", battery_kwh=15), line("B", battery_kwh=18))
    summary = summarize_sweep(run_sweep(scenario, {"terminal.chargers": [2, 3]}, specs("fcfs"), [0], workers=0))
    assert sum("a lap takes up to" in warning for case in summary["cases"] for warning in case["warnings"]) == 4
    faults = [row for table in sweep_tables(summary) for row in table.rows if "a lap takes up to" in row[-1]]
    assert [row[0] for row in faults] == ["all 2"]


@pytest.mark.filterwarnings("always::ebus_gym.scenario.ScenarioWarning")
def test_the_command_does_not_repeat_a_fault_as_warnings(cli):
    save_scenario(quiet(line("A", battery_kwh=15), line("B", battery_kwh=18)), "s.toml")
    common = ("--agents", "fcfs", "--seeds", 1, "--workers", 1, "--json")
    result = cli("sweep", "--scenario", "s.toml", "--vary", "terminal.chargers=2", *common)
    assert "Warning" not in result.err and "battery" in [fault["kind"] for fault in json.loads(result.out)["faults"]]


def test_punctuality_is_shown_only_on_a_timetable(cli):
    save_scenario(quiet(timetabled(due_s=(100, 200))), "s.toml")
    common = ("--vary", "lines.T.stops.2.t_max_s=200", "--agents", "fcfs", "--seeds", 1, "--workers", 1)
    texts = [cli("sweep", "--scenario", "s.toml", *common, "--out", "out").out]
    texts += [Path("out", name).read_text("utf-8") for name in ("summary.md", "report.html")]
    assert all("On time, %" in text and "100.0" in text for text in texts)
    assert plot_sweep(json.loads(Path("out/summary.json").read_text())).axes[2].get_ylabel() == "On time, %"
    on_headways = summarize_sweep(run_sweep(short(), {"terminal.chargers": [1]}, specs("fcfs"), [0], workers=0))
    assert "On time, %" not in sweep_tables(on_headways)[0].header


def test_a_heat_map_tells_near_costs_apart_beside_one_that_is_far_off():
    def case(x, cost):
        agents = {"fcfs": {"mean": {"total_cost": cost}, "flat_days": 0}}
        return {"values": {"x": x, "y": 1}, "error": None, "agents": agents}

    cases = [case(1, 300), case(2, 12_000), case(3, 310)]
    panel = plot_sweep_map({"keys": ["x", "y"], "agents": ["fcfs"], "cases": cases}).axes[0]
    cheap, dear, between = panel.collections[-1].get_facecolors()[:, 1]
    assert [text.get_text().strip() for text in panel.texts] == ["300", "12,000", "310"]
    assert cheap - 0.1 > between > dear + 0.1
