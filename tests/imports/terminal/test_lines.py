"""What both ways of importing a terminal assume: passengers at open stops, energy and the reserve."""

import pytest

from ebus_gym import InputError
from ebus_gym.scenario.terminal import timetable_of
from tests.imports.feeds import Feed, both_imports
from tests.support import play


def rates(scenario):
    return [stop.arrivals_per_min for stop in scenario.lines[0].stops]


@both_imports
def test_nobody_boards_or_alights_where_the_feed_forbids_it(steady):
    feed = Feed().both_ways(out="T A? B!? C E", back="E C B A! T")
    scenario, notes = feed.imported(steady=steady, arrivals_per_min=1)
    assert rates(scenario) == [1, 1, 0, 1, 1, 1, 1, 0]
    assert [stop.alighting_share for stop in scenario.lines[0].stops] == [None, 0, 0, *[None] * 5]
    assert "pickup_type is 1, at 2 stop(s): A, B" in notes and "drop_off_type" in notes


@both_imports
def test_closed_ends_of_trips_change_nothing(steady):
    marked = Feed().both_ways(out="T? A B C E!", back="E? C B A T!")
    assert marked.imported(steady=steady) == Feed().both_ways().imported(steady=steady)


def some_trips_closed(out):
    return Feed().both_ways(starts=[420, 480, 540]).both_ways(starts=[450], out=out)


def test_a_trip_that_lets_nobody_on_or_off_skips_a_stop_where_others_call():
    scenario, notes = some_trips_closed("T!? A B!? C E").imported(arrivals_per_min=1)
    served = timetable_of(scenario, scenario.lines[0]).served
    assert rates(scenario) == [1] * 8 and (~served).nonzero()[0].tolist() == [1, 1] and not served[1, [0, 2]].any()
    assert (
        "2 call(s) are skipped, as the feed lets nobody on or off" in notes
        and "8 are simulated and 0 left out" in notes
    )
    assert play(scenario)[1]["missed_arrivals"] == 0


@both_imports
def test_a_trip_that_only_sets_down_still_calls_and_the_stop_has_fewer_passengers(steady):
    scenario, notes = some_trips_closed("T! A B! C E").imported(steady=steady, arrivals_per_min=1)
    assert rates(scenario) == [0.75, 1, 0.75, *[1] * 5]
    assert not any(timing.skips for timing in scenario.lines[0].timings) and "skipped" not in notes


def test_the_night_and_auxiliary_power_are_paid_for_and_stated():
    scenario, notes = Feed().both_ways().imported()
    assert (scenario.costs.overnight_per_kwh, scenario.lines[0].auxiliary_kw) == (0.06, 6)
    assert "costs 0.06 a kWh (--overnight-price-per-kwh)" in notes and "6 kW of auxiliary power" in notes
    scenario, notes = Feed().both_ways().imported(steady=True)
    assert scenario.costs.overnight_per_kwh is None and "overnight is free" in notes
    scenario = Feed().both_ways().imported(steady=True, overnight_price_per_kwh=0.1, auxiliary_kw=3)[0]
    assert (scenario.costs.overnight_per_kwh, scenario.lines[0].auxiliary_kw) == (0.1, 3)


def long_laps():
    return Feed().both_ways(starts=range(360, 1200, 60), out="T E F", back="F E T", link_min=12)


@both_imports
@pytest.mark.parametrize(("reserve", "said"), [(None, 0.05), (0.2, 0.2), (0.7, 0.7)])
def test_a_played_day_keeps_the_reserve(reserve, said, steady):
    scenario, notes = long_laps().imported(steady=steady, kwh_per_km=4, reserve=reserve)
    assert f"a reserve of {said:.0%}" in notes and "(--reserve)" in notes
    assert said <= play(scenario)[1]["min_soc"] < said + 0.15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kwh_per_km": -1}, "kwh_per_km"),
        ({"reserve": 20}, r"reserve.*0\.9"),
        ({"reserve": 0.5, "battery_kwh": 50}, r"cannot keep a reserve of 50%.*to 84"),
    ],
)
def test_an_impossible_assumption_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        long_laps().imported(**options)
