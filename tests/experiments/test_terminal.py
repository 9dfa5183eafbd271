"""The terminal model's logs and flat buses, and the reserve that a sweep keeps."""

import json
from pathlib import Path

import pytest

from ebus_gym.experiments import load_sweep, run_day, run_sweep, terminal
from ebus_gym.scenario import save_scenario, with_values
from tests.experiments.support import FCFS, FLAT_BUS, one_flat_bus, rows, specs
from tests.support import line, quiet, short


def test_run_writes_logs_figures_and_an_animation(cli):
    table = short().model_dump()
    table["lines"][0]["name"] = "=1+1"
    save_scenario(short().model_validate(table), "s.toml")
    metrics = json.loads(cli("run", "--scenario", "s.toml", "--out", "day", "--animate", "--json").out)
    charges = rows("day/charges.csv")
    assert sum(float(row["charge_kwh"]) for row in charges) == pytest.approx(metrics["energy_kwh"], abs=0.01)
    assert {row["line"] for row in charges} == {"'=1+1", "2"}
    assert len(list(Path("day").glob("*.png"))) == 6 and Path("day/day.gif").read_bytes().startswith(b"GIF")
    page = Path("day/report.html").read_text("utf-8")
    assert "<h2>Replay</h2>" in page and ">Mean wait for a bus<" in page and "passenger_wait_s" not in page
    assert "--force" in cli("run", "--out", "day", expect=2).err


def test_run_names_the_bus_and_the_time_and_its_json_stays_the_metrics(cli):
    save_scenario(one_flat_bus(), "s.toml")
    shown = cli("run", "--scenario", "s.toml").out
    assert "(FLAT)" in shown and "=<b> 1 06:08 0.0" in " ".join(shown.split())
    done = cli("run", "--scenario", "s.toml", "--json", "--out", "day")
    assert json.loads(done.out) == run_day(one_flat_bus(), FCFS, 0).metrics
    assert "Line =<b>, bus 1, was flat by 06:08" in done.err
    assert json.loads(Path("day/run.json").read_text())["flat_buses"] == [FLAT_BUS]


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
    (case,) = run_sweep(tight(), {key: [x] for key, x in values.items()}, specs("fcfs"), [0], workers=0)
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
    (case,) = run_sweep(scenario, {key: [x] for key, x in values.items()}, specs("fcfs"), [0], workers=0)
    assert case.followed == {} and case.results.scenario.lines[0].min_soc == scenario.lines[0].min_soc


def test_a_case_keeps_the_min_soc_that_it_was_begun_with_and_only_one_that_followed_is_listed(cli, monkeypatch):
    save_scenario(tight(), "s.toml")
    with monkeypatch.context() as older:
        older.setattr(terminal, "_with_reserve_kept", with_values)
        run_sweep("s.toml", {"lines.A.battery_kwh": [25]}, specs("fcfs"), [0], out="out", workers=0)
    more = ("--vary", "lines.A.battery_kwh=25,40", "--agents", "fcfs", "--seeds", 2, "--workers", 1, "--out", "out")
    done = cli("sweep", "--scenario", "s.toml", *more)
    old, new = load_sweep("out")
    assert "Days: 1/4" in done.err and [x.results.scenario.lines[0].min_soc for x in (old, new)] == [0.45, 0.55]
    assert [row["followed"] for row in rows("out/sweep.csv")] == ["", "lines.A.min_soc = 0.55"]
    assert all("lines.A.min_soc = 0.55" in text for text in (done.out, Path("out/report.html").read_text("utf-8")))
