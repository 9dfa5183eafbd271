"""Whatever validates runs a whole day. The kernel is compiled with bounds checks for this."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

from ebus_gym import load_scenario
from ebus_gym.scenario import clock_text
from tests.support import FULL, TERMINAL, assert_every_arrival_is_made_once_or_missed, line, play, quiet, timetabled


def numbers(low, usual, high):
    return st.sampled_from([low, high]) | st.floats(low, usual) | st.floats(low, high)


@st.composite
def stops(draw):
    t_min_s = draw(numbers(1, 200, 86400))
    return {
        "arrivals_per_min": draw(st.just(0.0) | numbers(0, 2, 200)),
        "t_min_s": t_min_s,
        "t_max_s": min(t_min_s * draw(numbers(1, 2, 100)), 86400),
        "energy_at_t_min_kwh": draw(numbers(0, 3, 1e4)),
        "energy_at_t_max_kwh": draw(numbers(0, 3, 1e4)),
        "alighting_share": draw(st.none() | numbers(0, 1, 1)),
        "dwell_s": draw(st.just(0.0) | numbers(0, 30, 86400)),
        "sigma": draw(st.none() | numbers(0, 0.5, 2)),
    }


@st.composite
def timetables(draw, spec, start):
    """The line with departures, some outside the day, and perhaps with times of its own and timings."""

    def times():
        links = [draw(numbers(1, 300, 8000)) for _ in spec["stops"]]
        layover_s = [*(draw(st.just(0.0) | numbers(0, 100, 8000)) for _ in links[1:]), 0.0]
        return np.cumsum(np.add(links, [0, *layover_s[:-1]])).tolist(), layover_s

    timings = []
    if draw(st.booleans()):
        due_s, layover_s = times()
        own = [{"due_s": due_s[j - 1], "layover_s": layover_s[j - 1]} for j in range(len(due_s))]
        spec = spec | {"stops": [stop | more for stop, more in zip(spec["stops"], own, strict=True)]}
        for name in "ab":
            skips = sorted(draw(st.sets(st.integers(0, len(due_s)))))
            timings.append(dict(zip(("due_s", "layover_s"), times(), strict=True), name=name, skips=skips))
    minutes = sorted(draw(st.lists(st.integers(-min(start, 5), 100), min_size=1, max_size=12)))
    names = st.sampled_from([None, *(timing["name"] for timing in timings)])
    departures = [{"time": clock_text(start + minute), "timing": draw(names)} for minute in minutes]
    return spec | {"departures": departures, "timings": timings}


@st.composite
def scenarios(draw):
    start, minutes, chargers = draw(st.integers(0, 1439)), draw(st.integers(1, 90)), draw(st.integers(1, 3))

    def clocks():
        return [clock_text(start + m) for m in sorted(draw(st.sets(st.integers(1, 120), max_size=3)))]

    def profile():
        return [{"start": clock, "factor": draw(numbers(0, 2, 10))} for clock in clocks()]

    outages = [
        {
            "charger": draw(st.integers(1, chargers)),
            "start": clock_text(start + first),
            "end": clock_text(start + first + length),
        }
        for first, length in draw(st.lists(st.tuples(st.integers(0, 90), st.integers(1, 200)), max_size=3))
    ]
    lines = [
        {
            "name": str(index),
            "buses": draw(st.integers(1, 6)),
            "headway_s": draw(numbers(10, 900, 86400)),
            "battery_kwh": draw(numbers(1, 300, 1e4)),
            "min_soc": draw(numbers(0, 1, 1)),
            "capacity": draw(st.none() | st.integers(1, 80)),
            "auxiliary_kw": draw(numbers(0, 10, 1e3)),
            "stops": draw(st.lists(stops(), min_size=2, max_size=5)),
        }
        for index in range(draw(st.integers(1, 3)))
    ]
    lines = [draw(st.just(spec) | timetables(spec, start)) for spec in lines]
    return load_scenario(
        {
            "day": {"start": clock_text(start), "duration_min": minutes, "warmup_min": draw(st.floats(0, minutes - 1))},
            "costs": {
                key: draw(numbers(0, 1, 1e6)) for key in ("headway_per_s", "left_behind_per_passenger", "peak_per_kw")
            }
            | {"overnight_per_kwh": draw(st.none() | numbers(-1e6, 1, 1e6))},
            "terminal": {
                "chargers": chargers,
                "charger_power_kw": draw(numbers(1, 600, 1e4)),
                "plug_s": draw(numbers(0, 30, 3600)),
                "site_limit_kw": draw(st.none() | numbers(1, 900, 1e7)),
                "max_hold_s": draw(numbers(1, 600, 86400)),
                "max_charge_s": draw(numbers(1, 600, 86400)),
                "outages": outages,
            },
            "passengers": {"boarding_s": draw(numbers(0, 2, 60)), "poisson": draw(st.booleans()), "profile": profile()},
            "traffic": {
                "sigma": draw(numbers(0, 0.5, 2)),
                "profile": profile(),
                "correlation": draw(numbers(0, 1, 1)),
                "saves_energy": draw(st.booleans()),
            },
            "randomize": {
                key: [0.1, 10]
                for key in draw(st.sets(st.sampled_from(["demand", "link_time", "energy", "charger_power"])))
            },
            "prices": [{"start": c, "per_kwh": draw(numbers(-1e6, 1, 1e6))} for c in [clock_text(start), *clocks()]],
            "lines": lines,
        }
    )


def finite_random(seed):
    rng = np.random.default_rng(seed)

    def act(env, obs):
        assert obs in env.observation_space
        assert not (np.abs(obs[:3]) > 1).any()
        return rng.uniform(-1, 1, env.action_space.shape)

    return act


@settings(
    max_examples=int(os.environ.get("EXAMPLES", 150)),
    deadline=None,
    derandomize=True,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a whole day takes minutes
    suppress_health_check=list(HealthCheck),
)
@given(scenarios(), st.integers(1000, 2**64 - 1))
@example(quiet(line()), 1000)  # one bus, one line, two stops, no demand and no noise
@example(quiet(timetabled(departures=["06:17"], due_s=[120, 300])), 1000)  # the day ends on the table's last link
def runs_a_whole_day(scenario, seed):
    days = [("fcfs", FULL), (finite_random(seed), FULL), (finite_random(seed), TERMINAL)]
    days += [("milp", FULL)] * bool(min(stop.t_min_s for x in scenario.lines for stop in x.stops) > 20)
    for agent, env_id in days:
        trace, metrics, rewards = play(scenario, agent, seed, env_id)
        assert np.isfinite([*metrics.values(), *rewards, *trace.visits["soc"], *trace.visits["headway_s"]]).all()
        assert -rewards.sum() == pytest.approx(metrics["total_cost"], rel=1e-6, abs=1e-3 + 1e-9 * np.abs(rewards).max())
        assert (np.diff(trace.visits["arrival_s"]) >= 0).all() and (trace.visits["headway_s"] >= 0).all()
        assert_every_arrival_is_made_once_or_missed(trace, metrics)


@pytest.mark.slow
def test_whatever_validates_runs_a_whole_day():
    env = os.environ | {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": str(Path(__file__).parents[3])}
    done = subprocess.run([sys.executable, __file__], env=env, capture_output=True, text=True, timeout=3000)
    assert done.returncode == 0, done.stderr[-5000:]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Scenario")
    warnings.simplefilter("error", RuntimeWarning)
    runs_a_whole_day()
