"""The suite: its relative costs, its folder and its command."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.envs import DISPATCH_ENV, EVALUATION_SEEDS
from ebus_gym.experiments import Day, Failure, Results, load_suite, run_suite, suite_tables, summarize_suite
from ebus_gym.experiments.suite import suite_scenarios
from ebus_gym.plots import plot_suite
from tests.city_support import CITY
from tests.experiments.support import morning_file, rewrite, shorten_suite, specs
from tests.support import FIXTURES, FULL, TERMINAL, short


def results(**costs):
    made = Results(load_scenario("paper"), FULL)
    for agent, own in costs.items():
        for seed, cost in enumerate(own):
            made.add(agent, seed, Failure("no", "") if cost is None else Day(seed, {"total_cost": cost}, 1.0, {}))
    return made


def test_the_headline_is_the_geometric_mean_of_the_costs_over_fcfs_s():
    suite = {
        "paper": results(fcfs=[100, 300], milp=[80, 240], own=[50, 150]),
        "slack": results(fcfs=[10, 30], milp=[11, 33], own=[12.8, 38.4]),  # milp loses here, and it still counts
    }
    summary = summarize_suite(suite)
    fcfs, _, own = summary["agents"].values()
    assert (fcfs["relative_cost"], fcfs["relative_cost_wins"], fcfs["relative_cost_worst"]) == (1, 0, None)
    assert [own["relative_cost"], *own["relative_cost_interval"]] == pytest.approx([0.8] * 3)
    assert own["relative_costs"] == pytest.approx({"paper": 0.5, "slack": 1.28})
    headline, by_scenario, *_ = suite_tables(summary)
    assert headline.rows[2][:5] == ["own", "-20.0%", "-20.0% to -20.0%", "slack (+28.0%)", "1 of 2"]
    assert "2 of 7 scenarios" in headline.title and by_scenario.rows[2] == ["own", "-50.0%", "+28.0%"]
    panel = plot_suite(summary).axes[0]
    ticks = {label.get_text(): label.get_position()[0] for label in panel.get_xticklabels()}
    assert panel.lines[3].get_xdata()[:2] == pytest.approx([ticks["-20%"], ticks["-50%"]])


def test_a_summary_that_was_stored_with_only_scores_is_drawn():
    panel = plot_suite(json.loads((FIXTURES / "v1/suite-summary.json").read_text())).axes[0]
    assert [label.get_text() for label in panel.get_yticklabels()] == ["overall", "paper", "slack"]
    assert "Score" in panel.get_xlabel() and min(panel.lines[1].get_xdata()) > 0 > max(panel.lines[3].get_xdata())


def test_the_headline_s_interval_covers_the_true_ratio_19_times_in_20():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        luck, suite = rng.normal(1, 0.05, 12), {}  # that the scenarios share
        for name, days, ratio in (("paper", 12, 0.5), ("hub", 8, 1.28)):
            fcfs = rng.normal(100, 15, days)
            suite[name] = results(fcfs=fcfs, own=ratio * fcfs * luck[:days])
        low, high = summarize_suite(suite)["agents"]["own"]["relative_cost_interval"]
        covered += low < 0.8 < high
    assert 0.92 < covered / 400 < 0.98


def test_costs_of_zero_or_less_give_no_ratio_or_no_mean_and_one_seed_no_interval():
    suite = {
        "paper": results(fcfs=[100], own=[90], paid=[-10], free=[0]),
        "slack": results(fcfs=[-10], own=[-20], paid=[-20], free=[0]),
        "hub": results(fcfs=[0], own=[5], paid=[5], free=[0]),
    }
    summary = summarize_suite(suite)
    assert summary["compared"] == ["paper"] and summary["uncompared"]["slack"] == "fcfs costs 0 or less"
    assert summary["uncompared"]["cairns"] == "not played yet"
    _, own, paid, free = summary["agents"].values()
    assert (own["relative_cost"], own["relative_cost_interval"]) == (pytest.approx(0.9), None)
    assert (paid["relative_cost"], free["relative_cost"], paid["relative_cost_wins"]) == (None, None, 1)
    assert suite_tables(summary)[2].rows[0] == ["paid", paid["relative_cost_missing"]]
    nothing = summarize_suite({"slack": suite["slack"]})
    assert suite_tables(nothing)[0].rows[0][1] == "–" and plot_suite(nothing).axes


def test_failed_and_flat_days_are_marked_and_a_lost_scenario_gives_no_mean():
    suite = {
        "paper": results(fcfs=[100, 500], shaky=[90, None], broken=[None, None]),
        "slack": results(fcfs=[10, 10], shaky=[9, 9], broken=[5, 5]),
    }
    bus = {"line": "A", "bus": 3, "time": "07:10", "min_soc": -0.1}
    suite["slack"].add("shaky", 1, Day(1, {"total_cost": 9, "min_soc": -0.1}, 1.0, {}, flat_buses=[bus]))
    summary = summarize_suite(suite)
    _, shaky, broken = summary["agents"].values()
    assert shaky["relative_cost"] == pytest.approx(0.9)
    assert (broken["relative_cost"], broken["relative_cost_worst"]) == (None, None)
    headline, by_scenario, *others = suite_tables(summary)
    assert headline.rows[1][-2:] == ["1 FLAT", "1 failed"]
    assert by_scenario.rows[1] == ["shaky", "-10.0% (1 failed)", "-10.0% (1 FLAT)"]
    assert [["shaky", "slack", "1", "1", "A", "3", "07:10"]] in [table.rows for table in others]


def test_the_command_adds_the_references_writes_reports_and_resumes(cli, monkeypatch):
    shorten_suite(monkeypatch, short)
    command = ("benchmark", "--suite", "--seeds", 2, "--out", "suite", "--workers", 1, "--json", "--agents")
    first = json.loads(cli(*command, "rule").out)
    assert list(first["agents"]) == ["fcfs", "milp", "rule"] and first["agents"]["milp"]["relative_cost"] < 1
    assert first["agents"]["rule"]["fitted_to"] == ["paper"]
    assert first == json.loads(Path("suite/summary.json").read_text())
    header, fcfs, *_ = csv.reader(Path("suite/summary.csv").read_text().splitlines())
    assert (header[:3], fcfs[:3]) == (["agent", "relative_cost", "percent_vs_fcfs"], ["fcfs", "1.0", "0.0"])
    assert Path("suite/summary.md").read_text("utf-8").startswith("milp has the lowest mean cost on the suite")

    day = Path(f"suite/slack/days/milp/{EVALUATION_SEEDS[1]}.json")
    written_ns = day.stat().st_mtime_ns
    cli(*command, "random")
    assert day.stat().st_mtime_ns == written_ns
    whole = json.loads(cli("report", "suite", "--json").out)
    assert whole["agents"]["rule"] == first["agents"]["rule"] and whole["agents"]["random"]["relative_cost"] > 1
    assert 'href="slack/report.html"' in Path("suite/report.html").read_text() and Path("suite/costs.png").exists()
    assert "Not fitted to slack" in Path("suite/slack/report.html").read_text()
    assert "Not fitted" not in Path("suite/paper/report.html").read_text()


def test_the_towns_have_a_suite_of_their_own(cli, monkeypatch):
    morning = morning_file()
    shorten_suite(monkeypatch, lambda name: load_scenario(morning))
    command = ("benchmark", "--suite", "--seeds", 2, "--workers", 1, "--out", "suite", "--json")
    summary = json.loads(cli(*command, "--env", "EBusCity-v0", "--agents", "cheapest").out)
    assert summary["compared"] == ["town", "cairns-city"] and not summary["uncompared"]
    assert summary["agents"]["milp"]["relative_cost"] < summary["agents"]["cheapest"]["relative_cost"] < 1
    assert json.loads(cli("report", "suite", "--json").out) == summary
    assert "holds the suite of EBusCity-v0" in cli(*command, expect=2).err


def test_only_the_suite_of_dispatch_has_the_bad_day():
    towns = ["town", "cairns-city", "ann-arbor-city", "metro"]
    assert (suite_scenarios(CITY), suite_scenarios(DISPATCH_ENV)) == (towns, [*towns, "metro-bad-day"])


@pytest.mark.parametrize(
    ("marker", "env_id"), [({"format_version": 1}, TERMINAL), ({"format_version": 2, "model": "city"}, CITY)]
)
def test_an_older_suite_is_of_its_benchmarks_environment_and_is_written_as_today_s(monkeypatch, marker, env_id):
    scenario = load_scenario(morning_file()) if env_id == CITY else short()
    shorten_suite(monkeypatch, lambda name: scenario)
    played = run_suite(specs("fcfs"), [0], env_id=env_id, out="suite", workers=0)
    todays = Path("suite/suite.json").read_text()
    rewrite("suite/suite.json", "env_id", "model_revision", **marker)
    assert summarize_suite(load_suite("suite")) == summarize_suite(played)
    with pytest.raises(InputError, match=f"holds the suite of {env_id}"):
        run_suite(specs("fcfs"), [0], out="suite", workers=0)
    run_suite(specs("fcfs"), [0], env_id=env_id, out="suite", workers=0)
    assert Path("suite/suite.json").read_text() == todays


def test_a_suite_that_was_stored_with_scores_gives_relative_costs():
    stored = json.loads((FIXTURES / "v1/suite-summary.json").read_text())["agents"]["rule"]["scores"]
    agents = summarize_suite(load_suite(FIXTURES / "v1/suite"))["agents"]
    rule, milp = agents["rule"]["relative_costs"], agents["milp"]["relative_costs"]
    assert {name: 100 * (1 - rule[name]) / (1 - milp[name]) for name in rule} == pytest.approx(stored)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("--suite --scenario hub", "takes no --scenario"),
        ("--suite --out taken", "already holds other files"),
    ],
)
def test_bad_input_is_refused_before_a_day_is_played(cli, args, message):
    Path("taken").mkdir()
    Path("taken/notes.txt").write_text("mine")
    assert message in cli("benchmark", *args.split(), expect=2).err


def test_a_suite_needs_fcfs():
    with pytest.raises(InputError, match="must include fcfs"):
        run_suite(specs("milp"), [0])
