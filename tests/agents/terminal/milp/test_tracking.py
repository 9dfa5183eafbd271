"""How the expert follows a plan under noise."""

import numpy as np

from ebus_gym import load_scenario
from tests.support import play, quiet, timetabled


def test_on_a_tight_timetable_it_builds_a_lead_where_it_can():
    times = [f"{6 + minute // 60:02}:{minute % 60:02}" for minute in range(10, 330, 10)]
    spec = timetabled("T", 3, times, [180, *range(285, 1130, 105)], kwh=0.1, headway_s=600)
    scenario = load_scenario({"day": {"duration_min": 360}, "traffic": {"sigma": 0.2}, "lines": [spec]})
    (trace, expert, _), fcfs = play(scenario, "milp"), play(scenario)[1]
    assert np.median((trace.visits["arrival_s"] - trace.due_s)[trace.visits["stop"] == 1]) < -5
    assert expert["timetable_error_s"] < 0.9 * fcfs["timetable_error_s"]


def test_a_bus_that_is_less_late_than_planned_does_not_slow_down():
    times = [f"{6 + minute // 60:02}:{minute % 60:02}" for minute in range(10, 200, 30)]
    spec = timetabled("T", 3, times, range(100, 4100, 100), kwh=0.1, headway_s=1800)
    traffic = {"sigma": 0.2, "profile": [{"start": "00:00", "factor": 1.2}]}
    scenario = load_scenario({"day": {"duration_min": 300}, "traffic": traffic, "lines": [spec]})
    expert, fcfs = (play(scenario, name)[1] for name in ("milp", "fcfs"))
    assert expert["timetable_error_s"] <= fcfs["timetable_error_s"] + 0.01


def crowded_terminal(sigma):
    """Three timetabled lines whose layovers overlap on one charger."""
    times = [f"{6 + minute // 60:02}:{minute % 60:02}" for minute in range(5, 120, 15)]
    size = {"t_min_s": 250, "kwh": 5.0, "battery_kwh": 60, "min_soc": 0.5}
    lines = [
        timetabled(name, 1, times, (due_s / 2, due_s), **size)
        for name, due_s in zip("ABC", (540, 570, 600), strict=True)
    ]
    return load_scenario(quiet(*lines, minutes=130).model_dump() | {"traffic": {"sigma": sigma}})


def test_it_plans_anew_only_when_an_arrival_upsets_the_plan():
    calm, noisy = (play(crowded_terminal(sigma), "milp", replan_min=20)[1] for sigma in (0, 0.2))
    assert calm["plans"] == 7 < noisy["plans"]
