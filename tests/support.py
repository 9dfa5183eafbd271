"""Small scenarios, and ways to play them."""

import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import ebus_gym
from ebus_gym.agents import make_agent
from ebus_gym.scenario.terminal import timetable_of

ROOT = Path(__file__).parent.parent
FIXTURES = Path(__file__).parent / "fixtures"
FULL, TERMINAL = "EBusCharging-v0", "EBusChargingTerminal-v0"


def line(name="A", buses=1, stops=2, headway_s=300, rate=0.0, t_min_s=100, kwh=10.0, **more):
    stop = {
        "arrivals_per_min": rate,
        "t_min_s": t_min_s,
        "t_max_s": 2 * t_min_s,
        "energy_at_t_min_kwh": kwh,
        "energy_at_t_max_kwh": kwh / 2,
    }
    return {"name": name, "buses": buses, "headway_s": headway_s, "stops": [stop] * stops, **more}


def quiet(*lines, minutes=20, **sections):
    """No noise and no warm-up. A charger gives 0.1 kWh a second."""
    base = {
        "day": {"duration_min": minutes, "warmup_min": 0, "target_lead_min": 0},
        "traffic": {"sigma": 0},
        "passengers": {"poisson": False},
        "terminal": {"charger_power_kw": 360},
    }
    merged = {key: base[key] | value if key in base else value for key, value in sections.items()}
    return ebus_gym.load_scenario(base | merged | {"lines": list(lines)})


def short(name="paper", minutes=90, **sections):
    """The start of a built-in scenario's day, with batteries small enough to need charging."""
    lines = [{"name": x.name, "battery_kwh": 90, "min_soc": 0.6} for x in ebus_gym.load_scenario(name).lines]
    day = {"duration_min": minutes, "warmup_min": 10, "target_lead_min": 10}
    return ebus_gym.load_scenario({"extends": name, "day": day, "lines": lines} | sections)


def everything():
    """Every option of the model at once."""
    return ebus_gym.load_scenario(
        {
            "day": {"duration_min": 150, "warmup_min": 10},
            "costs": {"peak_per_kw": 0.05},
            "terminal": {
                "chargers": 3,
                "site_limit_kw": 500,
                "outages": [
                    {"charger": 1, "start": "06:40", "end": "07:10"},
                    {"charger": 2, "start": "06:50", "end": "07:30"},
                ],
            },
            "passengers": {"profile": [{"start": "06:30", "factor": 2}, {"start": "07:30", "factor": 0.5}]},
            "traffic": {"sigma": 0.4, "profile": [{"start": "07:00", "factor": 1.4}]},
            "prices": [{"start": "06:00", "per_kwh": 0.2}, {"start": "07:05", "per_kwh": -0.05}],
            "randomize": dict.fromkeys(
                ("demand", "link_time", "traffic_sigma", "energy", "price", "charger_power"), (0.8, 1.2)
            ),
            "lines": [
                line("A", 4, 7, 240, 1.5, 70, 2.0, battery_kwh=60, min_soc=0.5, capacity=20),
                line("B", 3, 5, 300, 0.7, 110, 3.0, battery_kwh=80, min_soc=0.4),
                line("C", 1, 2, 600, 0.0, 200, 5.0, battery_kwh=40),
            ],
        }
    )


def timetabled(name="T", buses=1, departures=("06:05",), due_s=(150, 300), layover_s=None, **more):
    """`due_s` and `layover_s` are by arrival, so the terminal's come last."""
    spec = line(name, buses, len(due_s), **more) | {"departures": list(departures)}
    layover_s = layover_s or [0] * len(due_s)
    times = ({"due_s": due_s[j - 1], "layover_s": layover_s[j - 1]} for j in range(len(due_s)))
    return spec | {"stops": [stop | own for stop, own in zip(spec["stops"], times, strict=True)]}


def everything_new():
    """`everything`, with every key for timetables: two timetabled lines beside a headway line."""
    table = everything().model_dump(mode="json")
    steady = table["lines"][0] | {"auxiliary_kw": 9}
    steady["stops"] = [stop | {"dwell_s": 3 * j, "sigma": 0.1 * j or None} for j, stop in enumerate(steady["stops"])]
    departures = [
        "05:30",  # before the day
        {"time": "06:00", "timing": "from the far end"},
        *("06:06", "06:12:30", "06:20"),
        *({"time": time, "timing": "peak"} for time in ("07:20", "07:26", "07:32")),
        {"time": "07:50", "timing": "express"},
        "08:25",  # the day ends before it does
    ]
    timings = [
        {"name": "peak", "due_s": [150, 310, 520, 700, 880], "layover_s": [0, 30, 0, 20, 0]},
        {"name": "from the far end", "skips": [0, 1]},
        {"name": "express", "skips": [3, 5]},
    ]
    size = {"rate": 2.0, "t_min_s": 90, "kwh": 3.0, "battery_kwh": 50, "min_soc": 0.5, "auxiliary_kw": 12}
    peaks = timetabled("T", 3, departures, [120, 240, 420, 540, 660], [0, 60, 0, 0, 0], timings=timings, **size)
    peaks["stops"][0]["dwell_s"], peaks["stops"][3]["dwell_s"] = 5, 10
    return ebus_gym.load_scenario(
        table
        | {
            "costs": table["costs"] | {"overnight_per_kwh": 0.1},
            "traffic": table["traffic"] | {"correlation": 0.5, "saves_energy": False},
            "lines": [peaks | {"capacity": 18}, steady, timetabled("U", 3, ["06:30", "07:30"], rate=1.0)],
        }
    )


def play(scenario, agent="fcfs", seed=1000, env_id=FULL, **options):
    """A traced day. `agent` is a name, or a function of the environment and observation."""
    env = gym.make(env_id, scenario=scenario, trace=True)
    obs, _ = env.reset(seed=seed)
    player = make_agent(agent, env, **options) if isinstance(agent, str) else None
    if player:
        player.reset()
    rewards, ended = [], False
    while not ended:
        obs, reward, ended, _, info = env.step(player.act(obs) if player else agent(env, obs))
        rewards.append(reward)
    return env.trace(), info["metrics"] | (player.diagnostics() if player else {}), np.array(rewards)


def assert_every_arrival_is_made_once_or_missed(trace, metrics):
    """At each stop of a timetabled line, the trips that serve it come in order, and none is lost or doubled."""
    visits, made_s, missed = trace.visits, trace.due_s, 0
    for index, spec in enumerate(trace.scenario.lines):
        timetable = timetable_of(trace.scenario, spec)
        for column in range(1, len(spec.stops) + 1):
            due_s = timetable.due_s[timetable.served[:, column], column]
            here = (visits["line"] == index) & (visits["stop"] == column % len(spec.stops)) & ~np.isnan(made_s)
            assert made_s[here].tolist() == due_s[: here.sum()].tolist()
            missed += (due_s[here.sum() :] < 60 * trace.scenario.day.duration_min).sum()
    on_headways = metrics.get("missed_arrivals", 0) - missed
    assert on_headways >= 0
    if all(spec.departures for spec in trace.scenario.lines):
        assert on_headways == 0


def advance(env, agent, obs, until_s):
    while env.snapshot().time_s < until_s:
        obs = env.step(agent.act(obs))[0]
    return obs


def ebus_command(*args):
    return [sys.executable, "-m", "ebus_gym", *map(str, args)]


def ebus(*args, cwd=None, expect=0, env=None):
    """Run the command in a process of its own."""
    done = subprocess.run(
        ebus_command(*args), cwd=cwd, capture_output=True, text=True, env=os.environ | (env or {}), timeout=3000
    )
    assert done.returncode == expect, done.stderr
    return done
