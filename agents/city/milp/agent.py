"""The city's expert: plans the day's energy every half hour, and a site's chargers whenever a bus decides there."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ebus_gym import InputError
from ebus_gym.agents.base import Agent, Array
from ebus_gym.agents.city.milp.day_plan import DayPlan, plan_day
from ebus_gym.agents.city.milp.forecast import TUNING, Forecast
from ebus_gym.agents.city.milp.site import Booking, Lane, Requests, SitePlan, book_the_welcome
from ebus_gym.agents.city.stands import quarter_end_s, vehicles_of
from ebus_gym.agents.linear import solver_of
from ebus_gym.city import CityNetwork, CitySnapshot, Decision, Phase
from ebus_gym.envs import EBusCityEnv
from ebus_gym.utils import OptionSet, parse_options

# PART: From a site's bookings to the environment's actions.

_TURN_S = 1e-3
"""Buses that ask this far apart keep their order."""
_ROUNDING_KWH = 1e-4
"""Actions have 32 bits, and a bus must not stop just short of its level."""


class Command(NamedTuple):
    hold: float
    charge: float


AS_FCFS, NO_CHARGE = Command(0.0, 0.0), Command(0.0, -1.0)


def _fitting_kwh(network: CityNetwork, state: CitySnapshot, bus: int, hold_s: float, until_s: float) -> float:
    """The level that a bus reaches if it waits for neither a charger nor power."""
    site, phase = network.sites[state.bus_site[bus]], state.bus_phase[bus]
    power_s = state.bus_ready_s[bus] if phase == Phase.PLUGGING else state.time_s
    power_s += (hold_s + site["plug_s"]) * (phase <= Phase.QUEUEING)
    vehicle = vehicles_of(network, bus)
    full_kwh = vehicle["start_kwh" if network.legs["is_last"][state.bus_leg[bus]] else "battery_kwh"]
    kw = min(site["charger_kw"], site["limit_kw"])
    return network.charge(bus, kw, state.bus_energy_kwh[bus], max(until_s - power_s, 0), full_kwh)[0]


def _needed_kwh(network: CityNetwork, state: CitySnapshot, bus: int) -> float:
    """The level for which FCFS would stay late. So does any bus that is told to charge that far."""
    leg, vehicle = network.legs[state.bus_leg[bus]], vehicles_of(network, bus)
    kwh = min(vehicle["reserve_kwh"] + state.bus_energy_factor[bus] * leg["to_next_charge_kwh"], vehicle["battery_kwh"])
    return 0.0 if leg["is_last"] else float(kwh)


def _charge(network: CityNetwork, state: CitySnapshot, booking: Booking, hold_s: float, end_s: float) -> float:
    """The environment takes a share of FCFS's charge, or a time beyond when the bus is due out."""
    bus, energy_kwh, decides_s = booking.request.bus, booking.request.energy_kwh, quarter_end_s(state.time_s)
    on_time_s = float(state.bus_due_out_s[bus] - network.sites["unplug_s"][state.bus_site[bus]])
    needed_kwh = _needed_kwh(network, state, bus) if on_time_s <= decides_s else 0.0
    extra_s = network.scenario.operations.max_extra_charge_s
    if end_s > on_time_s + 1e-3 and booking.level_kwh > needed_kwh and extra_s:
        return math.cbrt((end_s - on_time_s) / extra_s)
    usual_kwh = max(_fitting_kwh(network, state, bus, hold_s, min(on_time_s, decides_s)), needed_kwh)
    level_kwh = booking.asked_kwh if booking.level_kwh >= needed_kwh else booking.level_kwh
    return min((level_kwh + _ROUNDING_KWH - energy_kwh) / max(usual_kwh - energy_kwh, 1e-9) - 1, 0)


def commands_of(network: CityNetwork, state: CitySnapshot, lanes: list[Lane], deciding: set[int]) -> dict[int, Command]:
    """Chargers go in the order of asking. So a bus holds until all that are to start before it have come."""
    commands, all_have_come = dict.fromkeys(deciding, NO_CHARGE), True
    max_hold_s = network.scenario.operations.max_hold_s
    booked = [(booking, lane) for lane in lanes for booking in lane.bookings]
    for turn, (booking, lane) in enumerate(sorted(booked, key=lambda pair: pair[0].start_s), 1):
        request = booking.request
        all_have_come = all_have_come and request.ready_s <= state.time_s
        if request.bus in deciding:
            hold_s = turn * _TURN_S if all_have_come else booking.start_s - state.time_s
            hold_s = 0.0 if request.is_plugged else min(hold_s, max_hold_s)
            charge = _charge(network, state, booking, hold_s, booking.end_s - all_have_come * lane.held_s)
            commands[request.bus] = Command(math.cbrt(hold_s / max_hold_s), charge)
    return commands


# PART: The city's expert: plans the day's energy every half hour, and a site's chargers whenever a bus decides there.

_CLOSE_ENOUGH = 0.3
"""A charge action this near to its own leaves the others' commands as they are."""


class CityOptions(OptionSet):
    backend: Literal["highs", "gurobi"] = "highs"
    replan_min: float = Field(default=30, gt=0)


class CityMilpAgent(Agent):
    """The receding-horizon controller of docs/city-expert.md. It reads snapshots, so it needs a single environment.

    It can also label the states that another policy reaches, if `overruled` tells it what was played.
    Where the solver fails, it keeps its last plan or acts as FCFS does, and `diagnostics` counts a fallback.
    """

    _tuning = TUNING
    _needs_only_the_simulator = True
    kinds = ("city",)

    def __init__(self, env: Any, **options: Any) -> None:
        super().__init__(env)
        if not isinstance(getattr(self.env, "unwrapped", None), EBusCityEnv):
            raise InputError("The MILP expert needs a single ebus-gym environment, not a vector of them.")
        self._simulator: EBusCityEnv = self.env.unwrapped
        chosen = parse_options(CityOptions, options, "milp in a city")
        self._solver, self._period_s = solver_of(chosen.backend), 60 * chosen.replan_min
        self._forecast = Forecast(self._simulator.network, self._tuning)
        self.reset()

    def reset(self) -> None:
        self._requests: Requests | None = None
        self._counts = {"plans": 0.0, "conflicts": 0.0, "fallbacks": 0.0}
        self._now_s = self._next_plan_s = -math.inf
        self._has_failed = False
        self._commands: dict[int, Command] = {}

    @property
    def plan(self) -> DayPlan | None:
        """The day plan being followed."""
        return self._requests.plan if self._requests else None

    def diagnostics(self) -> dict[str, float]:
        return dict(self._counts)

    def act(self, obs: Array) -> Array:
        decision = self._simulator.open_decisions()[0]
        if decision["time_s"] < self._now_s:  # a new day, without a reset
            self.reset()
        if decision["time_s"] > self._now_s:
            self._now_s, self._commands = decision["time_s"], {}
        if decision["kind"] != Decision.CHARGE:
            return self._action(0.0, *AS_FCFS)
        if decision["bus"] not in self._commands:
            self._commands |= self._plan_site(self._simulator.snapshot())
        return self._action(0.0, *self._commands[decision["bus"]])

    def overruled(self, own: Array, played: Array) -> None:
        """The buses that decide at one moment are planned together, so the rest need a new plan if one strays."""
        if abs(played[-1] - own[-1]) > _CLOSE_ENOUGH:
            self._commands = {}

    def _is_planned(self, leg: int) -> bool:
        return self._requests is not None and leg in self._requests.legs

    def _replan_if_due(self, state: CitySnapshot) -> None:
        """It is also due when a bus reaches a stand that the plan had given up."""
        leg = state.bus_leg[state.bus]
        is_surprised = self._forecast.network.legs["can_charge"][leg] and not self._is_planned(leg)
        if state.time_s >= self._next_plan_s or (is_surprised and not self._has_failed):
            self._next_plan_s = (state.time_s // self._period_s + 1) * self._period_s
            plan = plan_day(self._forecast, state, self._next_plan_s)
            self._requests, self._has_failed = Requests(self._forecast, plan) if plan else self._requests, not plan
            self._counts["plans"] += 1
            self._counts["fallbacks"] += self._has_failed

    def _plan_site(self, state: CitySnapshot) -> dict[int, Command]:
        """For all buses that decide at this moment at the site of the one that is asked."""
        self._replan_if_due(state)
        if self._requests is None or not self._is_planned(state.bus_leg[state.bus]):
            return {state.bus: AS_FCFS}
        site = int(state.bus_site[state.bus])
        is_due = (state.bus_site == site) & (state.bus_decide_s <= state.time_s) & (state.bus_phase != Phase.UNPLUGGING)
        deciding = {
            bus for bus in (state.bus, *np.flatnonzero(is_due).tolist()) if self._is_planned(state.bus_leg[bus])
        }
        requests = self._requests.at(site, state, deciding)
        plan = SitePlan(self._forecast, self._requests.plan, site, state, deciding)
        plan.book(requests, self._solver)
        book_the_welcome(plan, requests)
        self._counts["conflicts"] += plan.conflicts
        self._counts["fallbacks"] += plan.failures
        return commands_of(self._forecast.network, state, plan.lanes, deciding)
