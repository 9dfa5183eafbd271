"""The commands on a town, and the benchmarks that hold the city model against the outside."""

import csv
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import minari
import numpy as np
import pytest

from ebus_gym import load_scenario
from ebus_gym.agents import AgentSpec
from ebus_gym.cli.options import load_scenarios
from ebus_gym.envs import EVALUATION_SEEDS
from ebus_gym.experiments import benchmark as _benchmark
from ebus_gym.experiments import load_results, run_day
from ebus_gym.experiments import suite as _suite
from ebus_gym.plots import animate
from ebus_gym.scenario import builtin_scenarios, save_scenario
from tests.support import ROOT


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def total(table, column):
    return sum(float(row[column]) for row in table)


@pytest.fixture
def morning():
    """Two buses of `town` on their first trips, one of them with a name that a spreadsheet would run."""
    table = load_scenario("town").model_dump(mode="json")
    duties = [duty | {"trips": duty["trips"][:4]} for duty in table["duties"][:2]]
    duties[0]["name"] = "=1+<b>"
    save_scenario(load_scenario(table | {"duties": duties, "name": "morning"}), "morning.toml")
    return "morning.toml"


def test_run_writes_rows_that_add_up_to_the_metrics(cli):
    metrics = json.loads(cli("run", "--scenario", "town", "--agent", "random", "--out", "day", "--json").out)
    trips, buses, sites, charges, stops = (
        rows(f"day/{x}.csv") for x in ("trips", "buses", "sites", "charges", "stops")
    )
    assert (len(trips), len(buses), len(sites)) == (332, 12, 2 * 96)
    for table in (buses, sites, charges):
        assert total(table, "energy_kwh") == pytest.approx(metrics["energy_kwh"], abs=0.05)
    assert total(buses, "total_cost") == pytest.approx(metrics["total_cost"], abs=0.01)
    assert total(trips, "boarded") == total(stops, "boarded") == metrics["passengers"]
    peaks_kw = [max(float(row["power_kw"]) for row in sites if row["site"] == name) for name in ("Depot", "Station")]
    assert sum(peaks_kw) == pytest.approx(metrics["peak_kw"], abs=0.001)
    assert min(float(row["min_soc"]) for row in buses) == pytest.approx(metrics["min_soc"], abs=0.001)
    assert json.loads(Path("day/run.json").read_text())["env_id"] == "EBusCity-v0"
    assert load_scenario("day/scenario.toml") == load_scenario("town") and Path("day/duties.png").exists()


def test_run_names_a_stranded_bus_and_the_time(cli, morning):
    Path("small.toml").write_text('extends = "morning.toml"\n[[vehicles]]\nname = "bus"\nbattery_kwh = 8')
    out = cli("run", "--scenario", "small.toml").out
    assert "was stranded" in out and re.search(r"\n1 +0 +06:\d\d", out)


@pytest.mark.usefixtures("blank_figures")
def test_a_benchmark_resumes_and_keeps_its_traces(cli, morning):
    again = ("benchmark", "--scenario", morning, "--out", "b", "--workers", 1, "--seeds")
    assert "Punctual share" in cli(*again, 2).out
    summary = json.loads(cli(*again, 3, "--agents", "fcfs,random", "--json").out)
    assert summary["env_id"] == "EBusCity-v0" and summary["agents"]["random"]["versus"]["fcfs"]["difference"] > 0
    day = load_results("b").days["fcfs"][EVALUATION_SEEDS[0]]
    assert day.trace.bus_costs.sum() == pytest.approx(day.metrics["total_cost"])
    assert "Duties and charges" in Path("b/report.html").read_text() and animate(day.trace, 5).startswith(b"GIF")


@pytest.mark.usefixtures("blank_figures")
def test_the_towns_have_a_suite_of_their_own(cli, morning, monkeypatch):
    monkeypatch.setattr(
        _benchmark, "load_scenario", lambda name: load_scenario(morning).model_copy(update={"name": name})
    )
    monkeypatch.setattr(_suite, "builtin_scenarios", lambda model: builtin_scenarios(model)[:2])
    command = ("benchmark", "--suite", "--seeds", 2, "--workers", 1, "--out", "suite", "--json")
    summary = json.loads(cli(*command, "--env", "EBusCity-v0", "--agents", "cheapest").out)
    assert summary["compared"] == ["town", "cairns-city"] and not summary["uncompared"]
    assert summary["agents"]["milp"]["relative_cost"] < summary["agents"]["cheapest"]["relative_cost"] < 1
    assert json.loads(cli("report", "suite", "--json").out) == summary
    assert "holds the suite of the city model" in cli(*command, expect=2).err


def test_minari_replays_and_scores_the_expert_s_days(cli, morning):
    cli("collect", "expert-v0", "--scenario", morning, "--episodes", 1, "--reference-days", 2, "--workers", 1)
    dataset = minari.load_dataset("expert-v0")
    env, (about,) = dataset.recover_environment(), dataset.storage.get_episode_metadata([0])
    env.reset(seed=about["seed"])
    assert [env.step(action)[1] for action in dataset[0].actions] == dataset[0].rewards.tolist()
    returns = [
        -run_day(morning, AgentSpec.resolve(x), seed).metrics["total_cost"]
        for x in ("fcfs", "milp")
        for seed in EVALUATION_SEEDS[:2]
    ]
    assert minari.get_normalized_score(dataset, np.reshape(returns, (2, 2)).mean(axis=1)) == pytest.approx([0, 1])


def test_dagger_has_the_expert_label_a_policy_s_days(cli, morning):
    cli("train", "dagger", "--scenario", morning, "--steps", 4000, "--episodes", 2, "--workers", 1, "--out", "run")
    assert (
        np.load(max(Path("run").glob("examples-*.npz")))["labels"][:, 2].min() == -1
    )  # no charge, which fcfs never says


def test_a_sweep_varies_a_site_by_its_name(cli, morning):
    vary = ("--vary", "sites.Depot.charger_power_kw=20,100")
    cases = json.loads(cli("sweep", "--scenario", morning, *vary, "--seeds", 2, "--workers", 1, "--json").out)["cases"]
    slow, fast = (case["agents"]["fcfs"]["mean"]["peak_kw"] for case in cases)
    assert slow < fast


def test_a_town_s_dataset_trains_a_policy_that_plays_only_towns(cli, morning):
    cli("collect", "town-v0", "--scenario", morning, "--agent", "fcfs", "--episodes", 2, "--workers", 1)
    assert minari.load_dataset("town-v0").recover_environment().spec.id == "EBusCity-v0"
    train = ("train", "bc", "--dataset", "town-v0", "--steps", 2000, "--workers", 1, "--out")
    cli(*train, "clone", "--scenario", morning)
    assert json.loads(cli("run", "--scenario", morning, "--agent", "clone", "--json").out)["stranded"] == 0
    assert "is for the city model" in cli("run", "--agent", "clone", expect=2).err
    assert "The dataset is for the city model" in cli(*train, "other", expect=2).err


@pytest.mark.parametrize("algorithm", ["ppo", "es"])
def test_general_can_be_fitted_to_a_town(cli, morning, algorithm):
    cli("train", algorithm, "--scenario", morning, "--init", "general", "--steps", 1, "--workers", 1, "--out", "run")
    spec = AgentSpec.resolve("run")
    assert [stage["algorithm"] for stage in spec.policy().recipe] == ["dagger", "ppo", algorithm]
    assert spec.policy().keeps_reserve and len(spec.fitted_to()) == 1


def test_generated_scenarios_are_of_the_model_of_the_others_or_of_the_environment():
    for names, env_id, expected in [
        (["town"], None, ["town", "generated-town-100000"]),
        (None, "EBusCity-v0", ["generated-town-100000"]),
        (None, None, ["generated-100000"]),
    ]:
        assert [scenario.name for scenario in load_scenarios(names, 1, env_id)] == expected


@pytest.mark.parametrize("algorithm", ["ppo", "ppo-shaped", "sac"])
def test_training_takes_the_environment_from_the_scenario(cli, morning, algorithm):
    cli("train", algorithm, "--scenario", morning, "--steps", 500, "--workers", 1, "--out", "run")
    assert json.loads(Path("run/training.json").read_text())["env_id"] == "EBusCity-v0"


@pytest.mark.parametrize(
    "command",
    [
        "run --scenario town --agent ppo",
        "run --scenario town --env EBusChargingTerminal-v0",
        "benchmark --scenario paper --env EBusCity-v0",
        "benchmark --suite --env EBusCity-v0 --agents rule",
        "collect both-v0 --agent fcfs --scenario town --scenario paper",
        "train ppo --scenario town --init bc --out run",
        "train ppo-branching --scenario town --out run",
    ],
)
def test_the_wrong_model_gets_a_clear_error(cli, command):
    assert re.search(
        r"(city|terminal) model, but .* is of the (terminal|city) model", cli(*command.split(), expect=2).err
    )


def script(name, *args):
    return subprocess.run([sys.executable, ROOT / "benchmarks" / name, *args], capture_output=True, text=True)


def test_the_simba_cases_pass_and_another_efficiency_does_not(shared_data):
    done = script("simba.py", *(path.parent for path in shared_data.glob("simba/*/params.json")))
    assert done.returncode == 0 and done.stdout.count("| Figure |") == 3, done.stdout
    params = Path(shutil.copytree(shared_data / "simba/plain", "case", copy_function=shutil.copyfile)) / "params.json"
    params.write_text(json.dumps(json.loads(params.read_text()) | {"efficiency": 1}))
    done = script("simba.py", "case")
    assert done.returncode == 1 and "BEYOND" in done.stdout


def test_boston_s_script_sets_the_simulated_share_beside_the_observed():
    """Every trip is ten minutes late at its end, and so takes twice its time."""
    rows = [
        f"1,out,{trip},{order},{stop},{kind},{3600 * trip + 600 * order},{3600 * trip + 1200 * order}"
        for trip in range(6, 20)
        for order, (stop, kind) in enumerate((("a", "Startpoint"), ("b", "Endpoint")))
    ]
    Path("day.csv").write_text("\n".join(["route,direction,trip,order,stop,kind,due_s,actual_s", *rows]))
    last = script("boston.py", "day.csv").stdout.splitlines()[-1]
    assert 45 < float(re.fullmatch(r"on time: simulated ([\d.]+)%, observed 50.0%", last)[1]) < 60
