"""A day with swaps, incidents and standby buses: its frames, its figures, and its replay in a real browser."""

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import load_scenario, plots
from ebus_gym.city import Incident, Phase, place_km
from ebus_gym.plots import ShownDay, city, html_run_report
from ebus_gym.scenario import save_scenario
from tests.city_support import CITY, quiet, random_town
from tests.experiments.support import rows
from tests.experiments.test_city_dispatch import DISPATCH, bad_day, bad_town
from tests.plots.support import HOSTILE, go_to, picture


def steps(town, env_id=DISPATCH, **options):
    """The environment at each decision of a day on which every swap is accepted."""
    env, ended = gym.make(env_id, scenario=town, trace=True, **options).unwrapped, False
    env.reset(seed=0)
    while not ended:
        yield env
        ended = env.step([0, 0, 0, 1][: env.action_space.shape[0]])[2]


@pytest.mark.parametrize("seed", [None, *range(12)])
def test_a_track_has_the_duty_place_and_charge_that_its_bus_had_at_each_decision(seed):
    changes = {"incidents": {"factor": 500}, "standby": {"buses": 2}}
    town = bad_town() if seed is None else load_scenario(random_town(seed).model_dump() | changes)
    states = [(env := own).snapshot() for own in steps(town)]
    trace = env.trace()
    network, tracks = trace.network, city._tracks(trace)
    battery_kwh = network.vehicles["battery_kwh"][network.duties["vehicle"]]
    moments = {state.time_s: state for state in states if state.bus_phase[state.bus] == Phase.HOLDING}
    for time_s, state in moments.items():
        for bus, track in enumerate(tracks):
            if time_s not in track.duty_time_s:
                duty = track.duties[np.searchsorted(track.duty_time_s, time_s)]
                assert duty == network.legs["bus"][state.bus_leg[bus]]
        track = tracks[state.bus]
        arrivals = np.flatnonzero(trace.visits["arrival_s"] == time_s).tolist()
        if arrivals == [state.bus_call[state.bus]]:  # a link may take no time, and an offer may come during a hold
            at_km = [np.interp(time_s, track.time_s, km) for km in track.position_km.T]
            assert at_km == pytest.approx(place_km(town)[network.calls["place"][state.bus_call[state.bus]]])
            soc = np.interp(time_s, track.soc_time_s, track.soc)
            assert soc == pytest.approx((state.bus_energy_kwh / battery_kwh)[state.bus])
    assert moments and all((np.diff(track.time_s) >= -1e-6).all() for track in tracks)


def test_frames_hold_a_broken_bus_at_its_place_and_then_show_its_relief():
    trace, held = bad_day().trace, 0
    frames = list(city.frames(trace, 300))
    for frame in frames:
        for incident in frame.incidents[frame.incidents["kind"] == Incident.BREAKDOWN]:
            place, held = trace.network.calls["place"][incident["call"] + 1], held + 1
            assert frame.position[incident["bus"]] == pytest.approx(place_km(trace.scenario)[place])
    relieved = np.any([frame.relieved for frame in frames], axis=0)
    assert held and set(np.flatnonzero(relieved)) == set(trace.incidents["bus"][trace.incidents["is_major"]])
    assert sum(len(frame.swap_stands) for frame in frames) >= len(trace.swaps) > 0
    assert frames[-1].duty.tolist() == [trace.network.legs["bus"][legs[-1]] for legs in trace.bus_legs]


def test_the_duty_chart_marks_each_swap_and_breakdown_on_its_buses():
    trace = bad_day().trace
    marks = {line.get_marker(): line.get_xydata() for line in plots.plot_duties(trace).axes[0].lines}
    breakdowns = trace.incidents[trace.incidents["kind"] == Incident.BREAKDOWN]
    assert marks["v"].round().tolist() == [[round(x["start_s"]), x["bus"]] for x in breakdowns]
    assert marks["o"].tolist() == [[swap["time_s"], swap[who]] for who in ("bus", "partner") for swap in trace.swaps]


def test_rendering_tells_of_an_incident_and_of_the_buses_that_have_swapped():
    for env, drawn in zip(*(steps(bad_town(), render_mode=mode) for mode in ("ansi", "rgb_array")), strict=True):
        state = env.snapshot()
        broken = state.incidents["bus"][np.isinf(state.incidents["end_s"]) & (state.incidents["bus"] >= 0)]
        duties = env.network.legs["bus"][state.bus_leg]
        if len(broken) and duties[-1] != len(duties) - 1:
            red = (drawn.render() == (0xD0, 0, 0)).all(axis=2)
            break
    assert f"breakdown of bus {broken[0]} since" in env.render()
    assert f"bus {len(duties) - 1} on {env.network.duty_names[duties[-1]]}" in env.render()
    assert red.any()


@pytest.mark.parametrize(("env_id", "decisions"), [(DISPATCH, 0), (DISPATCH, 150), (CITY, 150)])
def test_a_trace_that_is_taken_during_the_day_shows_every_bus(env_id, decisions):
    trace = next(env for count, env in enumerate(steps(bad_town(), env_id)) if count == decisions).trace()
    assert {len(frame.soc) for frame in city.frames(trace, 3)} == {14} and plots.animate(trace, 3).startswith(b"GIF")
    assert "Standby 2" in html_run_report("", env_id, "agent", ShownDay(trace, [], []))


@pytest.mark.slow
def test_the_list_goes_to_each_swap_and_incident_and_a_bus_is_followed_onto_another_duty(cli, browse):
    town = quiet(
        *[[f"{hour:02}:{minute}" for hour in range(6, 12)] for minute in ("00", "30")],
        site={"name": HOSTILE},
        pattern={"arrivals_per_min": 1},
        incidents={"factor": 100, "major_share": 1, "charger_failures_per_day": 0.05},
        operations={"relief_wait_s": 3600},
        standby={"buses": 1},
    )
    save_scenario(town, "s.toml")
    cli("run", "--env", DISPATCH, "--scenario", "s.toml", "--agent", "greedy", "--seed", 0, "--out", "day")
    page, swaps, incidents = browse("day/report.html"), rows("day/swaps.csv"), rows("day/incidents.csv")
    listed, swap = page.locator("#events option").all_inner_texts(), swaps[0]
    assert len(listed) == len(incidents) + len(swaps) and any(f"A charger fails at {HOSTILE}" in x for x in listed)
    assert f"swaps: {len(swaps)}." in page.inner_text(".answer") and "buses used: 1 of 1" in page.inner_text(".answer")
    broken = next(row for row in incidents if row["kind"] == "breakdown")
    page.select_option("#events", label=next(text for text in listed if "Its relief comes" in text))
    assert page.inner_text("#chosen").startswith(f"Bus {broken['bus']}, duty {broken['duty']}: broken down")
    assert "1 broken down" in page.inner_text("#status")
    page.fill("#scrub", str(int(page.input_value("#scrub")) + 3601))
    assert "and its relief is" in page.inner_text("#chosen")
    page.select_option("#events", index=len(incidents))
    assert page.inner_text("#clock").startswith(swap["time"])
    assert page.inner_text("#chosen").startswith(f"Bus {swap['partner']}, duty {swap['duty']}: ")
    with_swap = picture(page)
    go_to(page, "06:00:00")
    assert page.inner_text("#chosen").startswith("Bus 2, duty Standby 1: ") and picture(page) != with_swap
