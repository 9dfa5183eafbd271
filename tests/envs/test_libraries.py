"""What the project needs of a console, of HiGHS and of Dask."""

import os
import subprocess
from pathlib import Path

import highspy
import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.agents import AgentSpec
from ebus_gym.agents.milp import charging_bound
from ebus_gym.experiments import run_benchmark
from tests.support import (
    ebus_command,
    short,
)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_legacy_console_shows_any_name_and_gets_toml_as_utf_8(encoding):
    def ebus(*args):
        done = subprocess.run(ebus_command(*args), env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    Path("s.toml").write_text('extends = "paper"\nname = "Łódź"', "utf-8")
    Path("copy.toml").write_bytes(ebus("scenario", "show", "s.toml", "--toml"))
    assert load_scenario("copy.toml").name == "Łódź" and b"\\u0141" in ebus("scenario", "show", "s.toml")


def test_the_solver_prints_no_banner(capfd):
    """Release 1.16.0 of highspy does, which spoils the output of `--json`."""
    charging_bound({"extends": "town", "name": "solved"})  # a bound is remembered, so each test has its own town
    assert capfd.readouterr().out == ""


def test_a_solve_that_was_given_up_does_not_prove_that_there_is_no_bound(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kIterationLimit)
    with pytest.raises(InputError, match=r"gave up.*not known"):
        charging_bound({"extends": "town", "name": "given up"})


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
