"""`ebus benchmark` and `ebus run`: results, resuming, failures and clusters."""

import concurrent.futures.process
import csv
import json
import os
import signal
import subprocess
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from ebus_gym import InputError
from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import Day, Results, load_results, open_pool, run_benchmark, summarize
from ebus_gym.experiments.statistics import student_t
from ebus_gym.experiments.tables import summary_csv, summary_tables, to_latex, to_markdown
from tests.support import ebus, ebus_command, line, quiet, short

FLAKY = """
import os, time
from pathlib import Path

class Agent:
    def __init__(self, env, pause_s=0):
        self.env, self.pause_s = env, pause_s

    def reset(self):
        print("chatter")
        time.sleep(self.pause_s)
        if Path("faults").exists():
            if self.env.unwrapped.day_seed == 1:
                raise RuntimeError("no luck")
            if self.env.unwrapped.day_seed == 2:
                os._exit(3)

    def act(self, obs):
        return [0, 0, 0.2]
"""


def specs(*names):
    return {name: AgentSpec.resolve(name) for name in names}


def episodes(summary):
    return {name: agent["episodes"] for name, agent in summary["agents"].items()}


def test_json_is_the_same_for_any_workers_and_for_a_single_run(cli, short_file):
    common = ("--scenario", short_file, "--json")
    one, two = (
        json.loads(
            cli(
                "benchmark", *common, "--agents", "fcfs,milp,random", "--seeds", 2, "--first-seed", 5, "--workers", n
            ).out
        )
        for n in (1, 2)
    )
    assert episodes(one) == episodes(two)
    days = episodes(one)["milp"]
    assert one["agents"]["milp"]["mean"]["total_cost"] == (days[0]["total_cost"] + days[1]["total_cost"]) / 2
    assert {"seed": 6} | json.loads(cli("run", *common, "--agent", "milp", "--seed", 6).out) == days[1]


def test_the_table_stands_beside_the_paper_s(cli):
    assert "1563" in cli("benchmark", "--agents", "fcfs", "--seeds", 1).out
    assert "1563" not in cli("benchmark", "--agents", "fcfs", "--seeds", 1, "--scenario", "slack").out


def test_a_second_run_plays_only_what_is_missing_and_refuses_other_settings(tmp_path):
    def run(scenario=None, seeds=3, **options):
        agents, counts = {"rule": AgentSpec.resolve("rule", **options)}, []
        results = run_benchmark(
            scenario or short(), agents, range(seeds), out="out", workers=0, progress=lambda *x: counts.append(x)
        )
        return results, counts

    first, _ = run(seeds=2)
    second, counts = run()
    assert counts == [(2, 3), (3, 3)] and second.days["rule"][1] == first.days["rule"][1]
    assert load_results("out").days == second.days
    with pytest.raises(InputError, match="different scenario day"):
        run(short(minutes=80))
    with pytest.raises(InputError, match="agent rule"):
        run(hold_margin=0.5)
    with pytest.raises(InputError, match="other files"):
        run_benchmark(short(), specs("fcfs"), [0], out=tmp_path)


def test_an_error_or_a_dead_worker_costs_one_day_and_is_reported(short_file):
    Path("flaky.py").write_text(FLAKY)
    Path("faults").touch()
    args = ("benchmark", "--scenario", short_file, "--agents", "flaky:Agent", "--seeds", 4, "--out", "out", "--json")
    done = ebus(*args, "--first-seed", 0, expect=1)
    agent = json.loads(done.stdout)["agents"]["flaky:Agent"]
    assert [day["seed"] for day in agent["episodes"]] == [0, 3]
    assert agent["failures"] == [
        {"seed": 1, "error": "RuntimeError: no luck"},
        {"seed": 2, "error": "The worker process died."},
    ]
    assert "failed on 2 day(s)" in done.stderr
    assert all(
        "no luck" in Path("out", name).read_text("utf-8") for name in ("report.html", "summary.md", "episodes.csv")
    )
    Path("faults").unlink()
    assert len(episodes(json.loads(ebus(*args).stdout))["flaky:Agent"]) == 4


def heed_ctrl_c():
    """A shell's background job ignores it, and a child inherits that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})


def test_ctrl_c_stops_cleanly_and_keeps_finished_days(short_file):
    Path("flaky.py").write_text(FLAKY)
    args = (
        "benchmark",
        "--scenario",
        short_file,
        "--agents",
        "flaky.py:Agent",
        "--set",
        "pause_s=0.3",
        "--seeds",
        500,
        "--out",
        "out",
    )
    process = subprocess.Popen(
        ebus_command(*args), stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=heed_ctrl_c
    )
    while process.poll() is None and not list(Path().glob("out/days/*/*.json")):
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=600)[1]
    assert process.returncode == 130 and "Traceback" not in errors and "Stopped" in errors
    assert load_results("out").days["flaky.py:Agent"]


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(tmp_path, monkeypatch):
    import minari
    from distributed import Client, LocalCluster

    from ebus_gym.experiments import collect_dataset

    options = {"host": "127.0.0.1", "processes": True, "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
    ) as cluster:
        with Client(cluster, set_as_default=False) as client:
            victim = next(iter(client.run(os.getpid).values()))
        Path("own.py").write_text(FLAKY)
        agents = specs("milp", "ppo") | {"own": AgentSpec.resolve("own.py:Agent", pause_s=0.3)}
        Path("own.py").unlink()  # the workers get it with the task
        killer = threading.Timer(0.1, os.kill, (victim, signal.SIGKILL))
        address = cluster.scheduler_address
        remote = run_benchmark(
            short(), agents, range(4), scheduler=address, progress=lambda done, _: done == 3 and killer.start()
        )
        assert killer.finished.is_set()
        assert collect_dataset("remote-v0", short(), agents["milp"], [1000, 1001], scheduler=address) == {}
        flat = run_benchmark(quiet(line(battery_kwh=15)), specs("fcfs"), [0], scheduler=address)
    assert [bus["line"] for bus in flat.days["fcfs"][0].flat_buses] == ["A"]
    assert episodes(summarize(remote)) == episodes(summarize(run_benchmark(short(), agents, range(4), workers=0)))
    local = run_benchmark(short(), specs("milp"), [1001], workers=0).days["milp"][1001]
    assert -minari.load_dataset("remote-v0")[1].rewards.sum() == pytest.approx(local.metrics["total_cost"])


def test_statistics_by_hand():
    results = Results(short(), "EBusCharging-v0")
    for name, costs in {"fcfs": (100, 110, 120, 500), "a|b_&": (90, 112, 104)}.items():
        for seed, cost in enumerate(costs):
            results.add(name, seed, Day(seed, {"total_cost": cost}, 1.0, {}))
    summary = summarize(results)
    agent = summary["agents"]["a|b_&"]
    assert (agent["mean"]["total_cost"], agent["ci95"]["total_cost"]) == pytest.approx((102, 27.66), abs=0.01)
    assert agent["versus"]["fcfs"] == pytest.approx(
        {"days": 3, "difference": -8, "ci95": 22.77, "percent": -7.27, "percent_ci95": 20.70, "win_rate": 2 / 3},
        abs=0.01,
    )
    assert agent["worst_days"][0] == {"seed": 1, "total_cost": 112}
    assert [student_t(n) for n in (6, 24, 99)] == pytest.approx([2.4469, 2.0639, 1.9842], abs=1e-3)
    assert r"| a\|b\_\& | 3 | 102 ± 28 |" in to_markdown(summary_tables(summary))
    assert r"a\textbar{}b\_\& & 3 & 102 $\pm$ 28" in to_latex(summary_tables(summary))


def test_a_metric_that_some_days_lack_is_no_mean_of_all_days():
    results = Results(short(), "EBusCharging-v0")
    for seed, newer in enumerate(({}, {"missed_cost": 25}, {"missed_cost": 25})):
        results.add("fcfs", seed, Day(seed, {"total_cost": 1, "punctuality": 0.5} | newer, 1.0, {}))
        results.add("new", seed, Day(seed, {"total_cost": 1, "punctuality": 0.5, "missed_cost": 50}, 1.0, {}))
    summary = summarize(results)
    agent, timetable = summary["agents"]["fcfs"], summary_tables(summary)[3]
    assert "missed_cost" not in agent["mean"] and agent["partial"]["missed_cost"]["days"] == 2
    cells = [row[timetable.header.index("Missed cost")] for row in timetable.rows]
    assert cells == ["25 ± 0 (2 of 3 days)", "50 ± 0"]
    row = next(csv.DictReader(summary_csv(summary).splitlines()))
    assert (row["missed_cost"], row["missed_cost_partial_mean"]) == ("", "25.0")


@pytest.mark.parametrize(("platform", "processes"), [("win32", 61), ("linux", 64)])
def test_a_pool_has_no_more_processes_than_the_system_allows(monkeypatch, platform, processes):
    monkeypatch.setattr(concurrent.futures.process, "sys", SimpleNamespace(platform=platform))
    with open_pool(64) as pool:
        assert pool._max_workers == processes


def test_run_writes_logs_figures_and_an_animation(cli):
    from ebus_gym.scenario import save_scenario

    table = short().model_dump()
    table["lines"][0]["name"] = "=1+1"
    save_scenario(short().model_validate(table), "s.toml")
    metrics = json.loads(cli("run", "--scenario", "s.toml", "--out", "day", "--animate", "--json").out)
    charges = list(csv.DictReader(Path("day/charges.csv").read_text().splitlines()))
    assert sum(float(row["charge_kwh"]) for row in charges) == pytest.approx(metrics["energy_kwh"], abs=0.01)
    assert {row["line"] for row in charges} == {"'=1+1", "2"}
    assert len(list(Path("day").glob("*.png"))) == 5 and Path("day/day.gif").read_bytes().startswith(b"GIF")
    assert "--force" in cli("run", "--out", "day", expect=2).err


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("benchmark --agents fcfs,mlip", "Did you mean 'milp'"),
        ("benchmark --agents ,", "names nothing"),
        ("benchmark --seeds 0", "--seeds"),
        ("benchmark --set milp.efort=3", "Did you mean 'effort'"),
        ("benchmark --set effort=3", "AGENT.KEY=VALUE"),
        ("benchmark --env CartPole-v1", "Unknown environment"),
        ("benchmark --agents milp-exact --set backend=gurobi", "allows 2000"),
        ("run --agent nowhere:Agent", "no module 'nowhere'"),
        ("run --agent json:Nothing", "no class 'Nothing'"),
        ("run --scenario missing.toml", "neither a file"),
        ("run --seed 9999999999999999999999", "A seed must"),
        ("report .", "benchmark.json"),
        ("collect no-version", "must look like"),
        ("train pop --out x", "Unknown algorithm"),
        ("train es --init fcfs --out x", "not a policy file"),
        ("scenario import-prices p.csv --date tomorrow -o x", "--date"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, args, message):
    done = cli(*args.split(), expect=2)
    assert message in done.err and "Traceback" not in done.err and done.out == ""
