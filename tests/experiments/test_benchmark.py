"""A benchmark's folder: resuming it, and opening those of older releases."""

import json
from pathlib import Path

import pytest

from ebus_gym import InputError
from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import load_results, run_benchmark, stored_first_seed, summarize, summary_tables
from tests.experiments.support import one_flat_bus, rewrite, specs
from tests.support import short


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


def as_version_1(folder):
    rewrite(Path(folder, "benchmark.json"), "model_revision", "first_seed", "fitted_elsewhere", format_version=1)
    for path in Path(folder).glob("days/*/*.json"):
        rewrite(path, "flat_buses")


def test_a_version_1_folder_is_of_revision_1_and_is_written_as_today_s_when_it_grows():
    run_benchmark(short(), specs("fcfs"), [7, 8], out="out", workers=0)
    todays = json.loads(Path("out/benchmark.json").read_text())
    as_version_1("out")
    assert (load_results("out").model_revision, stored_first_seed(Path("out"))) == (1, 7)
    run_benchmark(short(), specs("fcfs"), [5], out="out", workers=0)
    assert json.loads(Path("out/benchmark.json").read_text()) == todays
    assert sorted(load_results("out").days["fcfs"]) == [5, 7, 8]


def test_a_stopped_version_1_run_that_lacks_its_traced_day_began_with_seed_0():
    run_benchmark(short(), specs("fcfs"), range(3), out="out", workers=0)
    as_version_1("out")
    for path in Path("out/days/fcfs").glob("0.*"):
        path.unlink()
    assert stored_first_seed(Path("out")) == 0


def test_version_1_days_are_marked_as_flat_and_name_their_buses_where_there_is_a_trace():
    run_benchmark(one_flat_bus(), specs("fcfs"), range(3), out="out", workers=0)
    as_version_1("out")
    tables = summary_tables(summarize(load_results("out")))
    assert tables[0].rows[0][1] == "3 (3 FLAT)"
    assert [(row[1], row[3]) for row in tables[-1].rows] == [("0", "1"), ("1, 2", "not listed")]


def test_a_damaged_day_is_named_and_a_later_release_s_folder_is_refused():
    run_benchmark(short(), specs("fcfs"), [0], out="out", workers=0)
    Path("out/days/fcfs/0.npz").write_bytes(b"cut short")
    with pytest.raises(InputError, match=r"0\.json or its trace is damaged"):
        load_results("out")
    rewrite("out/benchmark.json", format_version=99)
    with pytest.raises(InputError, match="Upgrade ebus-gym"):
        load_results("out")
