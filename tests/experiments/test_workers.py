"""Errors, dead workers, Ctrl-C and clusters."""

import concurrent.futures.process
import json
import os
import signal
import subprocess
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import minari
import pytest

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import collect_dataset, load_results, open_pool, run_benchmark, summarize, workers
from tests.experiments.support import episodes, specs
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


def test_an_error_or_a_dead_worker_costs_one_day_and_is_reported(cli, short_file):
    Path("flaky.py").write_text(FLAKY)
    Path("faults").touch()
    args = ("benchmark", "--scenario", short_file, "--agents", "flaky:Agent", "--seeds", 4, "--out", "out")
    done = ebus(*args, "--first-seed", 0, "--workers", 1, "--json", expect=1)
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
    cli(*args, "--workers", 1)
    assert sorted(load_results("out").days["flaky:Agent"]) == [0, 1, 2, 3]


def heed_ctrl_c():
    """A shell's background job ignores it, and a child inherits that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})


def test_ctrl_c_stops_cleanly_and_keeps_finished_days(short_file):
    Path("flaky.py").write_text(FLAKY)
    slow_agent = ("--agents", "flaky.py:Agent", "--set", "pause_s=0.3")
    args = ("benchmark", "--scenario", short_file, *slow_agent, "--seeds", 500, "--out", "out")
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
def test_a_cluster_gives_the_local_results_though_a_worker_is_killed():
    from distributed import Client, LocalCluster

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


@pytest.mark.parametrize(("platform", "processes"), [("win32", 61), ("linux", 64)])
def test_a_pool_has_no_more_processes_than_the_system_allows(monkeypatch, platform, processes):
    for module in (concurrent.futures.process, workers):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform=platform))
    with open_pool(64) as pool:
        assert pool._max_workers == processes


@pytest.mark.slow
def test_an_adaptive_cluster_gets_work():
    from distributed import LocalCluster

    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "processes": True, "dashboard_address": None, "scheduler_kwargs": quiet}
    with LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster:
        cluster.adapt(minimum=0, maximum=1)
        results = run_benchmark(
            short(), {"fcfs": AgentSpec.resolve("fcfs")}, [1000, 1001, 1002], scheduler=cluster.scheduler_address
        )
    assert sorted(results.days["fcfs"]) == [1000, 1001, 1002]
