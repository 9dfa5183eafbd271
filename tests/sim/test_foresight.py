"""What the shaped reward tells a learner at once. Each term of the potential has a test that fails without it.

The days are free of noise. Line 0 is under test, and another line's frequent decisions end each step within
seconds, so that a reward holds next to nothing of what the action truly costs later.
"""

import copy

import gymnasium as gym
import pytest

from ebus_gym.agents import make_agent
from ebus_gym.wrappers import shape_reward
from tests.support import FULL, line, quiet, timetabled

PER_S = 0.0025
"""The cost of a second of headway error at one stop."""
NO_ENERGY = {"kwh": 0.001}


def network(*lines, price=0.0, later_price=None, minutes=240, **sections):
    """A later price holds from 07:00, which is an hour into the day."""
    clock = line("clock", headway_s=14, t_min_s=5, **NO_ENERGY)
    prices = [{"start": "06:00", "per_kwh": price}]
    prices += [] if later_price is None else [{"start": "07:00", "per_kwh": later_price}]
    return quiet(*lines, clock, minutes=minutes, prices=prices, **sections)


def strained(name="A", buses=1, **more):
    """At full speed, a lap of 400 s takes a little longer than the headway allows."""
    return line(name, buses, stops=4, headway_s=390 / buses, **NO_ENERGY | more)


def slack(**more):
    """A lap of 400 s at full speed, where the headway allows 600 s."""
    return line(stops=4, headway_s=600, **NO_ENERGY | more)


def thirsty(kind, **more):
    """A line that must charge by day: a lap takes a tenth of the battery."""
    return kind(kwh=2.5, battery_kwh=100, min_soc=0.5, **more)


class Day:
    """A shaped day, played by FCFS."""

    def __init__(self, scenario):
        self.env = shape_reward(gym.make(FULL, scenario=scenario))
        self.obs, self.info = self.env.reset(seed=1000)
        self.fcfs = make_agent("fcfs", self.env)

    def step(self, **seconds):
        """The shaped reward of FCFS's action, with these parts in place of its own."""
        raw = self.env.unwrapped
        action = raw.action_from_seconds(**raw.seconds_from_action(self.fcfs.act(self.obs)) | seconds)
        self.obs, reward, _, _, self.info = self.env.step(action)
        return reward

    def until(self, stop, after_s=0, line=0, charging=False):
        """Play on to a departure from this stop, or with `charging` to an arrival at the terminal."""
        wanted = (line, stop, charging)
        while (
            self.info["time_s"] < after_s or (self.info["line"], self.info["stop"], self.info["applies"][2]) != wanted
        ):
            self.step()
        return self

    def until_arrival(self, **more):
        return self.until(0, charging=True, **more)

    def gain(self, part, usual_s, other_s, **fixed):
        """How much more the open decision is paid if this part of the action takes `other_s` and not `usual_s`."""
        usual, other = (copy.deepcopy(self).step(**{part: time_s}, **fixed) for time_s in (usual_s, other_s))
        return other - usual

    def asked(self, part):
        """What FCFS would ask for at the open decision."""
        return self.env.unwrapped.seconds_from_action(self.fcfs.act(self.obs))[part]

    def reward_over(self, span_s):
        """The shaped reward for each second, over the steps of about this long."""
        start_s, total = self.info["time_s"], 0.0
        while self.info["time_s"] < start_s + span_s:
            total += self.step()
        return total / (self.info["time_s"] - start_s)


def test_on_a_strained_line_a_delay_costs_the_arrivals_that_it_loses():
    lost_arrivals = 50 / 100
    gain = Day(network(strained())).until(1).gain("travel_s", 100, 150)
    assert gain == pytest.approx(-PER_S * 390 * lost_arrivals, rel=0.01)


def test_easing_off_costs_less_where_traffic_would_often_hold_the_bus_up_anyway():
    busy = strained() | {"stops": [stop | {"sigma": 0.3} for stop in strained()["stops"]]}
    in_traffic, without = (Day(network(spec)).until(1).gain("travel_s", 100, 105) for spec in (busy, strained()))
    assert 0.6 * without < in_traffic < 0


def test_a_strained_line_s_cost_flows_evenly_and_not_at_its_arrivals():
    excess_per_s = (400 - 390) / 100
    day = Day(network(strained())).until(1)
    assert [day.reward_over(20) for _ in range(20)] == pytest.approx([-PER_S * excess_per_s] * 20, rel=0.01)


def test_a_delay_that_evens_the_gaps_costs_less_than_one_that_widens_them():
    def gain_of_the_bus_behind(travel_ahead_s):
        day = Day(network(strained(buses=2))).until(2)
        day.step(travel_s=travel_ahead_s)
        return day.until(1, after_s=day.info["time_s"] + 1).gain("travel_s", 100, 130)

    assert gain_of_the_bus_behind(200) - gain_of_the_bus_behind(100) > PER_S * 4 * 30 / 2


def test_a_delay_costs_less_in_the_day_s_last_lap():
    day = Day(network(strained(), minutes=20))
    early, late = (day.until(3, after_s).gain("travel_s", 100, 150) for after_s in (0, 950))
    assert 0.6 * early < late < 0


def test_an_even_line_gets_no_windfall_as_the_day_runs_out():
    day = Day(network(strained(), minutes=20)).until(1, after_s=750)
    assert -PER_S < day.reward_over(380) < 0


@pytest.mark.parametrize("spec", [slack(), timetabled(due_s=[150, 300, 450, 600], **NO_ENERGY)])
def test_on_a_line_with_time_to_spare_an_error_costs_at_once_and_a_large_one_at_several_stops(spec):
    day = Day(network(spec)).until(1)
    on_time_s = day.asked("travel_s")
    small, large, early = (day.gain("travel_s", on_time_s, on_time_s + error_s) / PER_S for error_s in (1, 40, -40))
    assert small == pytest.approx(-1, rel=0.1) and max(large, early) < -2 * 40


def test_a_hold_or_a_charge_that_will_make_a_bus_late_costs_at_once():
    day = Day(network(timetabled(departures=["06:05", "06:12"], kwh=20), terminal={"max_hold_s": 600}))
    on_time_s = day.until(0).asked("hold_s")
    assert day.gain("hold_s", on_time_s, on_time_s + 100) < -PER_S * 100
    assert day.until_arrival().gain("charge_s", 10, 300, hold_s=30) < -PER_S * 200


def test_being_late_for_an_arrival_after_the_day_costs_nothing():
    day = Day(network(timetabled(departures=["06:17"], **NO_ENERGY), minutes=20)).until(1)
    assert day.gain("travel_s", 150, 200) == pytest.approx(0, abs=1e-9)


def energy_only(spec, overnight=None, **prices):
    """A network on which being late is free."""
    return network(spec, costs={"headway_per_s": 0, "overnight_per_kwh": overnight}, **prices)


def charging_gain(scenario, from_s=20, to_s=40, **fixed):
    """At an arrival in the day's first hour. Ten seconds give a kWh."""
    return Day(scenario).until_arrival(after_s=1500).gain("charge_s", from_s, to_s, **{"hold_s": 0} | fixed)


def test_charging_pays_only_if_energy_will_be_dearer_later():
    cheap_now, dear_now = (
        charging_gain(energy_only(thirsty(slack), price=now, later_price=later))
        for now, later in ((0.1, 0.3), (0.3, 0.1))
    )
    assert cheap_now > 0 > dear_now


def test_each_further_kwh_is_worth_less():
    scenario = energy_only(thirsty(slack), later_price=0.3)
    assert 0 < charging_gain(scenario, 100, 120) < 0.9 * charging_gain(scenario, 20, 40)


def test_energy_that_a_bus_will_not_need_is_worth_nothing_by_day():
    scenario = energy_only(slack(kwh=2.5, battery_kwh=1000), later_price=0.3)
    assert charging_gain(scenario) == pytest.approx(0, abs=1e-9)


def test_on_a_strained_line_a_needed_charge_is_worth_its_delay_even_if_energy_is_free():
    assert charging_gain(network(thirsty(strained), terminal={"chargers": 2})) > 0


def test_a_kwh_that_is_not_needed_by_day_is_worth_the_overnight_price():
    scenario = energy_only(slack(kwh=2.5, battery_kwh=1000), overnight=0.2)
    assert charging_gain(scenario) == pytest.approx(2 * 0.2)


def test_a_kwh_that_is_needed_by_day_is_not_valued_for_the_night_as_well():
    free, paid = (energy_only(thirsty(slack), overnight, later_price=0.3) for overnight in (None, 0.2))
    assert charging_gain(paid) == pytest.approx(charging_gain(free), abs=0.1)


def test_a_charge_after_a_hold_is_valued_and_paid_for_when_it_is_decided():
    scenario = energy_only(thirsty(slack), price=0.1, later_price=0.3)
    assert charging_gain(scenario, hold_s=60) == pytest.approx(charging_gain(scenario), rel=0.01)


@pytest.mark.parametrize(("auxiliary_kw", "saved_kwh"), [(0, 1.25), (36, 0.25)])
def test_the_energy_that_slow_driving_saves_is_credited_on_departure(auxiliary_kw, saved_kwh):
    scenario = energy_only(slack(kwh=2.5, battery_kwh=1000, auxiliary_kw=auxiliary_kw), overnight=0.2)
    assert Day(scenario).until(1).gain("travel_s", 100, 200) == pytest.approx(0.2 * saved_kwh)


def test_a_timetabled_bus_values_only_the_energy_that_its_remaining_trips_need():
    spec = timetabled(departures=["06:05", "06:20", "06:35", "06:50"], kwh=10, battery_kwh=60, min_soc=0.5)
    day = Day(energy_only(spec, later_price=0.3))
    with_trips_left = day.until_arrival().gain("charge_s", 20, 40)
    assert with_trips_left > 0.3 and day.until_arrival(after_s=3100).gain("charge_s", 20, 40) == pytest.approx(0)


def blocking_cost(*others, prepare=lambda day: None, hold_s=0, charges_s=(100, 300)):
    """What the longer charge loses by there being one charger and not two, as other lines' buses must wait."""
    gains = []
    for chargers in (1, 2):
        terminal = {"chargers": chargers, "max_hold_s": 600}
        day = Day(network(slack(kwh=10, battery_kwh=1000), *others, terminal=terminal))
        prepare(day)
        gains.append(day.until_arrival().gain("charge_s", *charges_s, hold_s=hold_s))
    return gains[1] - gains[0]


@pytest.mark.parametrize("hold_s", [0, 20])
def test_a_charge_that_will_keep_a_returning_bus_waiting_costs_a_part_of_that_delay(hold_s):
    lost_arrivals = 170 / 100  # the bus returns 170 s before the longer charge ends
    share = blocking_cost(thirsty(strained, name="B"), hold_s=hold_s) / (PER_S * 390 * lost_arrivals)
    assert 0.25 < share < 0.75


def test_a_charge_that_ends_just_before_a_bus_is_due_costs_a_little():
    assert 0.01 < blocking_cost(thirsty(strained, name="B"), charges_s=(20, 110)) < 0.1


def test_a_wait_for_the_charger_is_passed_on_to_the_buses_behind():
    def cost(*charging):
        return blocking_cost(*(thirsty(strained, name=name) if name in charging else strained(name) for name in "BC"))

    assert cost("B", "C") > 1.05 * (cost("B") + cost("C"))


def test_a_charge_that_keeps_a_bus_at_the_terminal_waiting_costs_that_delay():
    def hold_the_other_bus(day):
        day.until_arrival(line=1).step(hold_s=350, charge_s=10)

    lost_arrivals = 200 / 100
    cost = blocking_cost(strained("B"), prepare=hold_the_other_bus)
    assert cost == pytest.approx(PER_S * 390 * lost_arrivals, rel=0.01)


def test_a_bus_that_finds_the_charger_taken_is_not_blamed_for_the_wait():
    def reward(chargers):
        day = Day(network(slack(kwh=10, battery_kwh=1000), strained("B", kwh=1), terminal={"chargers": chargers}))
        day.until_arrival().step(hold_s=0, charge_s=300)
        return day.until_arrival(line=1).step(hold_s=0, charge_s=10)

    assert reward(1) > reward(2) - 0.05


def test_a_charge_shorter_than_usual_is_credited_with_the_wait_that_it_spares_the_next_bus():
    def reward(chargers):
        lines = [strained(name, kwh=10, battery_kwh=100, min_soc=0.5) for name in "AB"]
        day = Day(network(*lines, terminal={"chargers": chargers})).until_arrival(line=1)
        return day.step(hold_s=0, charge_s=50)

    assert reward(1) > reward(2) + 0.25
