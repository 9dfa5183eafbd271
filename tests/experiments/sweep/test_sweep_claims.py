"""What a sweep concludes: the equipment that control saves, the faults, and the reserve that it keeps."""

import json
from pathlib import Path

import pytest

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import Case, Day, Failure, Results, load_sweep, run_sweep, summarize_sweep
from ebus_gym.experiments.sweep import cases as _cases
from ebus_gym.experiments.sweep import sweep_tables
from ebus_gym.plots import plot_sweep
from ebus_gym.scenario import save_scenario
from tests.support import FULL, line, quiet, short, timetabled

FCFS = {"fcfs": AgentSpec.resolve("fcfs")}
LUCK = (0, 40, -40)
"""By seed, for every agent. It hides all differences below, unless days are paired."""


def summary_of(extra_costs, key="terminal.chargers", seeds=3):
    """By value and agent: what it costs above 100, or that by seed. There "flat" and "failed" spoil a day."""
    cases = []
    for value, agents in extra_costs.items():
        results = Results(short(), FULL)
        for name, extra in zip(("fcfs", "ours"), agents, strict=True):
            for seed, own in enumerate(extra if isinstance(extra, tuple) else [extra] * seeds):
                cost = 100 + LUCK[seed] + (0 if isinstance(own, str) else own)
                day = Day(seed, {"total_cost": cost, "min_soc": -0.1 if own == "flat" else 0.2}, 1.0, {})
                results.add(name, seed, Failure("no") if own == "failed" else day)
        cases.append(Case({key: value}, results))
    return summarize_sweep(cases)


@pytest.mark.parametrize(
    ("extra_costs", "saved"),
    [
        pytest.param({1: (5, -1), 2: (0, -5)}, [(2, 1)], id="fcfs needs it"),
        pytest.param({1: (5, (3, -2, 1)), 2: (0, -5)}, [], id="the agent may be dearer, within the interval"),
        pytest.param({1: (9, 0), 2: (5, 0), 3: (0, 0)}, [(2, 1), (3, 1)], id="the least"),
        pytest.param({1: (5, 0), 2: (0, 0), 4: (0, 0)}, [(2, 1)], id="only what fcfs needs"),
        pytest.param({1: ("flat", 0), 2: (0, 0)}, [], id="fcfs runs flat at no extra cost"),
        pytest.param({1: (0, -5), 2: (0, -5), 4: (0, -5)}, [], id="idle chargers"),
        pytest.param({1: (1e-12, -5), 2: (0, -5)}, [], id="rounding"),
        pytest.param({1: ((9, -2, 5), -5), 2: (0, -5)}, [], id="fcfs is dearer within the interval"),
        pytest.param({1: (9, 2), 2: (0, -5)}, [], id="the agent is dearer too"),
        pytest.param({1: (9, (0, 0, "flat")), 2: (0, 0)}, [], id="the agent runs flat"),
        pytest.param({1: (9, (0, 0, "failed")), 2: (0, 0)}, [], id="the agent fails"),
        pytest.param({1: ((0, 0, "failed"), 0), 2: (0, 0)}, [], id="a failure of fcfs shows no need"),
        pytest.param({1: (9, 0), 2: ((0, 0, "flat"), 0)}, [], id="the reference runs flat"),
        pytest.param({1: (9, 0), 2: ("failed", 0)}, [], id="no reference"),
    ],
)
def test_control_saves_only_what_fcfs_cannot_do_without(extra_costs, saved):
    summary = summary_of(extra_costs)
    assert [(x["values"]["terminal.chargers"], x["needs_only"]) for x in summary["savings"]] == saved
    assert ("Needs only" in sweep_tables(summary)[1].header) == bool(saved)


def test_the_saving_shows_both_differences_and_no_site_limit_is_the_largest():
    summary = summary_of({None: (0, 0), 300: (5, (-2, -4, -3))}, "terminal.site_limit_kw")
    expected = ["none", "100", "ours", "terminal.site_limit_kw = 300", "-3.0 ± 2.5", "+5.0 ± 0.0"]
    assert sweep_tables(summary)[1].rows == [expected]


def test_one_seed_gives_no_claim():
    summary = summary_of({1: (50, -5), 2: (0, -5)}, seeds=1)
    assert summary["savings"] == [] and "no interval" in sweep_tables(summary)[1].title


def test_each_kind_of_fault_is_listed_once():
    scenario = quiet(line("A", battery_kwh=15), line("B", battery_kwh=18))
    summary = summarize_sweep(run_sweep(scenario, {"terminal.chargers": [2, 3]}, FCFS, [0], workers=0))
    assert sum("a lap takes up to" in warning for case in summary["cases"] for warning in case["warnings"]) == 4
    rows = [row for table in sweep_tables(summary) for row in table.rows if "a lap takes up to" in row[-1]]
    assert [row[0] for row in rows] == ["all 2"]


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
    assert all("Punctual share" in text and "1.00" in text for text in texts)
    assert plot_sweep(json.loads(Path("out/summary.json").read_text())).axes[2].get_ylabel() == "Punctual share"
    assert "Punctual share" not in sweep_tables(summary_of({1: (0, 0)}))[0].header


def tight(min_soc=0.45):
    """A lap of line A takes 20 kWh, which is 0.4 of its battery."""
    return quiet(line("A", battery_kwh=50, min_soc=min_soc), line("B"), minutes=60)


@pytest.mark.parametrize(
    ("values", "min_soc"),
    [
        ({"lines.A.battery_kwh": 25}, 0.85),
        ({"lines.A.battery_kwh": 20.5}, 1),
        ({"lines.A.battery_kwh": 62.5}, 0.37),
        ({"lines.A.battery_kwh": 500}, 0.3),
        ({"lines.A.stops.*.energy_at_t_min_kwh": 15}, 0.65),
        ({"lines.A.auxiliary_kw": 90}, 0.55),
        ({"lines.A.battery_kwh": 25, "lines.B.min_soc": 0.5}, 0.85),
    ],
)
def test_min_soc_follows_the_battery_and_the_lap_s_energy(values, min_soc):
    (case,) = run_sweep(tight(), {key: [x] for key, x in values.items()}, FCFS, [0], workers=0)
    assert case.followed == {"lines.A.min_soc": min_soc} and case.results.scenario.lines[0].min_soc == min_soc
    assert case.results.days["fcfs"][0].metrics["min_soc"] > 0


@pytest.mark.parametrize(
    ("scenario", "values"),
    [
        (tight(), {"lines.A.battery_kwh": 50}),
        (tight(), {"terminal.chargers": 2}),
        (tight(), {"lines.A.battery_kwh": 25, "lines.*.min_soc": 0.45}),
        (tight(), {"lines.A": line("A", battery_kwh=25, min_soc=0.45)}),
        (tight(0.35), {"lines.A.battery_kwh": 100}),
    ],
)
def test_min_soc_stays_where_it_is_set_or_has_nothing_to_follow(scenario, values):
    (case,) = run_sweep(scenario, {key: [x] for key, x in values.items()}, FCFS, [0], workers=0)
    assert case.followed == {} and case.results.scenario.lines[0].min_soc == scenario.lines[0].min_soc


def test_a_case_begun_before_min_soc_followed_goes_on_as_it_began_and_says_so(cli, monkeypatch):
    save_scenario(tight(), "s.toml")
    with monkeypatch.context() as older:
        older.setattr(_cases, "with_reserve_kept", lambda base, varied, keys: varied)
        run_sweep("s.toml", {"lines.A.battery_kwh": [25]}, FCFS, [0], out="out", workers=0)
    more = ("--vary", "lines.A.battery_kwh=25,40", "--agents", "fcfs", "--seeds", 2, "--workers", 1, "--out", "out")
    done = cli("sweep", "--scenario", "s.toml", *more)
    old, new = load_sweep("out")
    assert "Days: 1/4" in done.err and [x.results.scenario.lines[0].min_soc for x in (old, new)] == [0.45, 0.55]
    assert (old.followed, old.not_followed) == ({}, {"lines.A.min_soc": 0.85})
    assert "older release" in done.out
    for text in (done.out, *(Path("out", name).read_text("utf-8") for name in ("sweep.csv", "report.html"))):
        assert "lines.A.min_soc = 0.55" in text and "lines.A.min_soc = 0.85" in text
