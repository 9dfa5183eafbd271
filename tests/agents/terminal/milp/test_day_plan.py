"""When the expert buys its energy, and on how many chargers."""

import pytest

from tests.support import line, play, quiet, short, timetabled


def roomy(**sections):
    """Two buses with time to spare, whose batteries last about three hours."""
    return quiet(line(buses=2, stops=4, headway_s=600, kwh=5.0, battery_kwh=200, min_soc=0.5), minutes=360, **sections)


def bought_kwh(trace, from_h, until_h):
    start_h = trace.visits["charge_start_s"] / 3600
    return trace.visits["charge_kwh"][(from_h <= start_h) & (start_h < until_h)].sum()


def test_it_fills_up_hours_before_a_dear_spell_and_buys_nothing_in_it():
    prices = [{"start": start, "per_kwh": x} for start, x in (("06:00", 0.05), ("08:00", 0.4), ("10:30", 0.05))]
    expert, fcfs = (play(roomy(prices=prices), name) for name in ("milp", "fcfs"))
    assert bought_kwh(expert[0], 2, 4.5) < 1 and bought_kwh(fcfs[0], 2, 4.5) > 30
    assert expert[1]["service_cost"] < fcfs[1]["service_cost"] / 2  # its waits outlast max_hold_s, and it splits them


def test_it_buys_by_day_only_what_the_night_would_not_sell_for_less():
    spec = timetabled(departures=["06:05", "06:30", "06:55"])
    cheap, dear = (play(quiet(spec, minutes=90, costs={"overnight_per_kwh": x}), "milp")[1] for x in (0.02, 0.5))
    assert (cheap["energy_kwh"], dear["overnight_kwh"]) == pytest.approx((0, 0), abs=0.01)


def test_it_buys_nothing_for_a_bus_that_has_made_its_last_trip():
    spec = timetabled(departures=["06:05"], battery_kwh=50, min_soc=0.9)
    assert play(quiet(spec, minutes=60), "milp")[1]["energy_kwh"] == 0


def test_it_uses_one_charger_where_a_second_raises_a_dear_peak():
    dear, free = (short("slack", 180, costs={"peak_per_kw": price}) for price in (10, 0))
    assert [play(scenario, "milp")[1]["peak_kw"] for scenario in (dear, free)] == [300, 600]


def test_it_uses_no_charger_where_the_peak_costs_more_than_cheap_hours_save():
    spec = timetabled(departures=["06:05", "06:30", "06:55"])
    days = [quiet(spec, minutes=90, costs={"overnight_per_kwh": 0.1, "peak_per_kw": price}) for price in (1, 1e-4)]
    assert [play(scenario, "milp")[1]["peak_kw"] for scenario in days] == [0, 360]
