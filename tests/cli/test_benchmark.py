"""What `ebus benchmark` and `ebus sweep` read, print and write."""

import csv
import json
from pathlib import Path

from ebus_gym.cli.benchmark import _varied
from ebus_gym.envs import EVALUATION_SEEDS
from ebus_gym.experiments import summary_tables
from ebus_gym.plots import plot_cost_split
from ebus_gym.scenario import save_scenario
from tests.experiments.support import FLAT_BUS, episodes, one_flat_bus
from tests.support import short


def test_json_is_the_same_for_any_workers_and_for_a_single_run(cli, short_file):
    common = ("--scenario", short_file, "--json")
    command = ("benchmark", *common, "--agents", "fcfs,milp,random", "--seeds", 2, "--first-seed", 5)
    one, two = (json.loads(cli(*command, "--workers", count).out) for count in (1, 2))
    assert episodes(one) == episodes(two)
    days = episodes(one)["milp"]
    assert one["agents"]["milp"]["mean"]["total_cost"] == (days[0]["total_cost"] + days[1]["total_cost"]) / 2
    assert {"seed": 6} | json.loads(cli("run", *common, "--agent", "milp", "--seed", 6).out) == days[1]


def test_the_table_stands_beside_the_paper_s(cli):
    command = ("benchmark", "--agents", "fcfs", "--seeds", 1, "--workers", 1)
    assert "1,563" in cli(*command).out and "1,563" not in cli(*command, "--scenario", "slack").out


def test_every_table_and_file_of_a_benchmark_marks_them(cli):
    save_scenario(one_flat_bus(), "s.toml")
    shown = cli("benchmark", "--scenario", "s.toml", "--agents", "fcfs", "--seeds", 2, "--workers", 1, "--out", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    agent = summary["agents"]["fcfs"]
    assert (agent["flat_days"], agent["lowest_soc"]) == (2, FLAT_BUS["min_soc"])
    assert agent["flat_buses"] == [{"seed": seed, **FLAT_BUS} for seed in EVALUATION_SEEDS[:2]]
    *figures, named = summary_tables(summary)
    assert all("(2 FLAT)" in " ".join(table.rows[0]) for table in figures) and figures[0].rows[0][-1] == "0.0"
    assert named.rows[1] == ["fcfs", str(EVALUATION_SEEDS[1]), "=<b>", "1", "06:08", "0.0"]
    texts = {name: Path("out", name).read_text("utf-8") for name in ("summary.md", "summary.tex", "report.html")}
    assert all("2 FLAT" in text and "06:08" in text and "<b>" not in text for text in texts.values())
    answer = shown.out.splitlines()[0]
    assert answer.endswith("but fcfs ran a battery flat on 2 days.") and texts["summary.md"].startswith(answer)
    assert f"</h1>\n<div class=answer><p>{answer}</p>" in texts["report.html"]
    assert "2 FLAT" in shown.out and "06:08" in shown.out
    assert next(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))["flat_days"] == "2"
    day = next(csv.DictReader(Path("out/episodes.csv").read_text().splitlines()))
    assert (day["flat_battery"], day["flat_buses"]) == ("1", "line =<b> bus 1 by 06:08")
    assert plot_cost_split(summary).axes[0].texts[0].get_text().strip().endswith("FLAT")


def test_a_benchmark_notes_the_agents_that_were_fitted_elsewhere(cli):
    save_scenario(short().model_copy(update={"name": "mine"}), "mine.toml")
    names = ("--agents", "fcfs,rule,ppo,bc", "--set", "rule.hold_margin=0")
    shown = json.loads(cli("benchmark", "--scenario", "mine.toml", *names, "--seeds", 1, "--workers", 1, "--json").out)
    notes = {name: agent.get("fitted_to") for name, agent in shown["agents"].items()}
    assert notes == {"fcfs": None, "rule": None, "ppo": ["paper"], "bc": ["paper"]}


def test_values_are_read_as_in_a_file():
    text = 'k=1, 2.5,.5,-3e2,True,none,06:30,06:30:00,[1,2],"a,b",{x = [1,2]},plain'
    expected = [1, 2.5, 0.5, -300, True, None, "06:30", "06:30:00", [1, 2], "a,b", {"x": [1, 2]}, "plain"]
    assert _varied([text]) == {"k": expected}
