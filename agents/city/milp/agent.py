"""The expert as an agent: when it plans, and how a site's bookings become actions.

The environment asks one bus at a time. But all the buses that decide at a site at one moment are planned together,
so each gets a *command*, which is kept until that bus is asked.

The plans know a bus by the number of its duty. After a swap that is not its own, so each snapshot is renumbered.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ebus_gym import InputError
from ebus_gym.agents.base import Agent, Array, Flags, Ints
from ebus_gym.agents.city.milp.day_plan import DayPlan, plan_day
from ebus_gym.agents.city.milp.forecast import Forecast
from ebus_gym.agents.city.milp.holding import Holding
from ebus_gym.agents.city.milp.options import TUNING, Options
from ebus_gym.agents.city.milp.site import Booking, Lane, Requests, SitePlan
from ebus_gym.agents.city.milp.swaps import Swaps
from ebus_gym.agents.city.stands import quarter_end_s, vehicles_of
from ebus_gym.agents.linear import solver_of
from ebus_gym.agents.wrapping import model_behind
from ebus_gym.city import CityNetwork, CitySnapshot, Decision, Phase
from ebus_gym.envs import EBusCityEnv
from ebus_gym.scenario.city import DAY_S, QUARTER_S
from ebus_gym.utils import parse_options

_CLOSE_ENOUGH = 0.3
"""A charge action that was played this near to the expert's own leaves the other buses' commands as they are."""
_TURN_S = 1e-3
"""Buses that ask this far apart keep their order."""
_ROUNDING_KWH = 1e-4
"""Actions have 32 bits, and a bus must not stop just short of its level."""
_MOST_UPSET, _SOONEST_S = 0.05, 300
"""A day plan is renewed early once this share of the fleet is upset, but no sooner than this after the last."""
_MUCH_MOVED, _BUSES_PER_CHARGER = 0.2, 5
"""A swap upsets a duty whose level it moves by this share of the battery. A failure or repair upsets so many."""
_FRAGILE = 0.025
"""A site is fragile if it is left with no working charger on more than this share of days. By default none is."""


class _Command(NamedTuple):
    """The two parts of an action that the expert sets at a site."""

    hold: float
    charge: float


_AS_FCFS, _NO_CHARGE = _Command(0.0, 0.0), _Command(0.0, -1.0)


class CityMilpAgent(Agent):
    """The city model's expert: it plans the day's energy every half hour, and a site whenever a bus decides there.

    `make_agent("milp", env)` gives it in a town, and docs/city-expert.md has its equations. It drives as FCFS does,
    holds on frequent routes where that pays, and on `EBusDispatch-v0` answers each offer by an assignment.
    It can also label the states that another policy reaches, if `overruled` tells it what was played.
    Where the solver fails, it keeps its last plan or acts as FCFS does, and `diagnostics` counts a fallback.

    Args:
        env: A single environment of the city model. The agent reads its snapshots.
        **options: Any of the keyword arguments below.

    Keyword Args:
        replan_min: The minutes between regular day plans. Default: 30.
        backend: "highs" or "gurobi", for the order at a charger. The day plan always uses HiGHS. Default: "highs".

    Raises:
        InputError: If an option is unknown or out of range, or if `env` is a vector or of another model.
        MissingExtraError: If the backend is "gurobi", and gurobipy is not installed.
    """

    _tuning = TUNING
    _needs_only_the_simulator = True
    kinds = ("city",)

    def __init__(self, env: Any, **options: Any) -> None:
        super().__init__(env)
        if not isinstance(getattr(self.env, "unwrapped", None), EBusCityEnv):
            raise InputError("The MILP expert needs a single ebus-gym environment, not a vector of them.")
        self._simulator: EBusCityEnv = self.env.unwrapped
        chosen = parse_options(Options, options, "milp in a city")
        self._solver, self._period_s = solver_of(chosen.backend), 60 * chosen.replan_min
        self._chargers_fail = "failed_share" in model_behind(self.env).features
        self._study(self._simulator.network)
        self._duty_of_leg = self._forecast.network.legs["bus"]
        self._as_fcfs = _at_fragile_sites(self._forecast.network) & self._chargers_fail
        """By leg: whether its stand is left to FCFS, as only a full battery lasts through a long failure."""
        self.reset()

    def _study(self, network: CityNetwork) -> None:
        """Work out what holds for a whole day. With a year, that differs from one day to the next."""
        self._forecast = Forecast(network, self._tuning, self._chargers_fail)
        self._holding, self._swaps = Holding(self._forecast), Swaps(self._forecast)

    def reset(self) -> None:
        """Forget the last day's plans and counts."""
        self._requests: Requests | None = None
        self._counts = {"plans": 0.0, "conflicts": 0.0, "fallbacks": 0.0}
        self._now_s = self._planned_s = self._next_plan_s = -math.inf
        self._seen: CitySnapshot | None = None
        """The state at the last decision that was planned."""
        self._upset = 0
        """How many buses have met with something that the day plan did not foresee."""
        self._site_plans: dict[int, SitePlan] = {}
        self._commands: dict[tuple[int, int], _Command] = {}
        """By bus and duty."""

    @property
    def plan(self) -> DayPlan | None:
        """The day plan being followed. `None` until the day's first is solved."""
        return self._requests.plan if self._requests else None

    def diagnostics(self) -> dict[str, float]:
        """Figures on the day so far.

        Returns:
            `plans`, the number of day plans attempted; `conflicts`, the number of times that a MILP was to order a
            charger; and `fallbacks`, the number of either that failed.
        """
        return dict(self._counts)

    def act(self, obs: Array) -> Array:
        """The action for the open decision, from a new plan if one is due.

        Args:
            obs: The environment's latest observation. It is not read, as the agent has the snapshot.

        Returns:
            An action of the environment's space. Its travel is always 0.

        Raises:
            InputError: If the backend is "gurobi", and Gurobi has no licence.
        """
        decision = self._simulator.open_decisions()[0]
        if decision["time_s"] < self._now_s:  # a new day, without a reset
            self.reset()
        if self._now_s == -math.inf and self._simulator.day_scenario() != self._forecast.network.scenario:
            self._study(self._simulator.network)
        if decision["time_s"] > self._now_s:
            self._now_s, self._commands = decision["time_s"], {}
        if decision["kind"] == Decision.SWAP:
            return self._action(0.0, 0.0, 0.0, swap=1.0 if self._swaps.accepts(self._simulator.snapshot()) else -1.0)
        if decision["kind"] == Decision.DEPARTURE and self._holding.may_pay[decision["call"]]:
            return self._action(0.0, math.cbrt(self._holding.hold(self._simulator.snapshot())), 0.0)
        if decision["kind"] != Decision.CHARGE or self._as_fcfs[decision["stand"]]:
            return self._action(0.0, *_AS_FCFS)
        if (asked := (decision["bus"], self._duty_of_leg[decision["stand"]])) not in self._commands:
            self._command_site(self._simulator.snapshot())
        return self._action(0.0, *self._commands[asked])

    def overruled(self, own: Array, played: Array) -> None:
        """Tell the agent that another action was played than the one that `act` gave.

        The buses that decide at one moment are planned together, so the rest need a new plan if one strays.

        Args:
            own: What `act` returned.
            played: The action that the environment was given.
        """
        charge = self._part_names.index("charge")
        if abs(played[charge] - own[charge]) > _CLOSE_ENOUGH:
            self._commands, self._site_plans = {}, {}

    def _command_site(self, state: CitySnapshot) -> None:
        """Add the commands for the site of the bus that is asked."""
        self._note_changes(self._seen or state, state)
        self._seen, duties = state, self._duty_of_leg[state.bus_stand]
        buses = np.argsort(duties)
        for duty, command in self._plan_site(_by_duty(state, duties, buses)).items():
            self._commands[buses[duty], duty] = command

    def _note_changes(self, before: CitySnapshot, state: CitySnapshot) -> None:
        """Count the buses that swaps, reliefs, failures and repairs have upset, and drop what they void."""
        old, new = self._duty_of_leg[before.bus_stand], self._duty_of_leg[state.bus_stand]
        if len(swapped := np.flatnonzero(old != new)):
            givers, takers = swapped[np.argsort(old[swapped])], swapped[np.argsort(new[swapped])]
            moved_kwh = np.abs(state.bus_energy_kwh[takers] - state.bus_energy_kwh[givers])
            self._upset += np.sum(moved_kwh > _MUCH_MOVED * vehicles_of(self._forecast.network, takers)["battery_kwh"])
            self._commands = {}
        if chargers := np.abs(state.site_failed - before.site_failed).sum():
            self._upset += _BUSES_PER_CHARGER * chargers
            self._commands, self._site_plans = {}, {}
        self._upset += int(np.sum(state.bus_relieved != before.bus_relieved))

    def _is_planned(self, leg: int) -> bool:
        return self._requests is not None and leg in self._requests.stand_after

    def _replan_if_due(self, state: CitySnapshot) -> None:
        """A day plan is due in each period, and when many buses are upset. A stand that it had given up upsets one."""
        leg = state.bus_stand[state.bus]
        self._upset += self._forecast.network.legs["can_charge"][leg] and not self._is_planned(leg)
        is_upset = self._upset >= _MOST_UPSET * len(state.bus_stand) and state.time_s >= self._planned_s + _SOONEST_S
        if state.time_s >= self._next_plan_s or is_upset:
            self._planned_s, self._next_plan_s = state.time_s, (state.time_s // self._period_s + 1) * self._period_s
            if plan := plan_day(self._forecast, state, self._next_plan_s):
                self._requests, self._site_plans = Requests(self._forecast, plan, state), {}
            self._upset = 0
            self._counts["plans"] += 1
            self._counts["fallbacks"] += not plan

    def _plan_site(self, state: CitySnapshot) -> dict[int, _Command]:
        """The commands for all buses that decide at this moment at the site of the one that is asked."""
        self._replan_if_due(state)
        if self._requests is None or not self._is_planned(state.bus_stand[state.bus]):
            return {state.bus: _AS_FCFS}
        site = int(state.bus_site[state.bus])
        if site in self._site_plans and self._site_plans[site].can_amend(state.time_s):
            lane = self._site_plans[site].amend(self._requests.of_asked(state))
            return _commands_of(self._forecast.network, state, [lane], {state.bus})
        is_due = (state.bus_site == site) & (state.bus_decide_s <= state.time_s) & (state.bus_phase != Phase.UNPLUGGING)
        deciding = {
            bus for bus in (state.bus, *np.flatnonzero(is_due).tolist()) if self._is_planned(state.bus_stand[bus])
        }
        requests = self._requests.at(site, state, deciding)
        plan = self._site_plans[site] = SitePlan(self._forecast, self._requests.plan, site, state, deciding)
        plan.book(requests, self._solver)
        self._counts["conflicts"] += plan.conflicts
        self._counts["fallbacks"] += plan.failures
        return _commands_of(self._forecast.network, state, plan.lanes, deciding)


def _at_fragile_sites(network: CityNetwork) -> Flags:
    """By leg: whether its stand is by day, at a site whose last working charger fails too often."""
    incidents, chargers, legs = network.scenario.incidents, network.sites["chargers"], network.legs
    per_day = incidents.factor * incidents.charger_failures_per_day
    share_out = min(per_day * incidents.charger_failure_s / DAY_S, 1)
    is_fragile = chargers * per_day * share_out ** (chargers - 1).clip(0) > _FRAGILE
    return np.asarray(np.isin(legs["site"], np.flatnonzero(is_fragile)) & ~legs["is_last"])


def _by_duty(state: CitySnapshot, duties: Ints, buses: Ints) -> CitySnapshot:
    """The snapshot of a decision on a charge, with each bus numbered by its duty. `buses` has each duty's bus."""
    columns = {name: column.take(buses, 0) for name, column in vars(state).items() if name.startswith("bus_")}
    duty_of = duties.tolist()
    lines = tuple(tuple([duty_of[bus] for bus in line]) for line in state.site_lines)
    return replace(state, bus=duty_of[state.bus], site_lines=lines, **columns)


# From bookings to commands


def _commands_of(
    network: CityNetwork, state: CitySnapshot, lanes: list[Lane], deciding: set[int]
) -> dict[int, _Command]:
    """The command for each of the `deciding` buses.

    Chargers go in the order of asking. So a bus holds until all that are to start before it have come.
    Any hold takes it out of the queue, so one that queues holds only at a quarter hour, when all decide again.
    """
    commands, all_have_come = dict.fromkeys(deciding, _NO_CHARGE), True
    max_hold_s = network.scenario.operations.max_hold_s
    booked = [(booking, lane) for lane in lanes for booking in lane.bookings]
    for turn, (booking, lane) in enumerate(sorted(booked, key=lambda pair: pair[0].start_s), 1):
        request = booking.request
        all_have_come = all_have_come and request.ready_s <= state.time_s
        if request.bus in deciding:
            hold_s = turn * _TURN_S if all_have_come else booking.start_s - state.time_s
            keeps_place = state.bus_phase[request.bus] == Phase.QUEUEING and state.time_s % QUARTER_S > 0
            hold_s = 0.0 if request.is_plugged or keeps_place else min(hold_s, max_hold_s)
            charge = _charge(network, state, booking, hold_s, booking.end_s - all_have_come * lane.held_s)
            commands[request.bus] = _Command(math.cbrt(hold_s / max_hold_s), charge)
    return commands


def _charge(network: CityNetwork, state: CitySnapshot, booking: Booking, hold_s: float, end_s: float) -> float:
    """The charge part of the action that plays a booking.

    Under 0 it takes a share off FCFS's charge, and above 0 it adds time beyond when the bus is due out.
    """
    bus, energy_kwh, decides_s = booking.request.bus, booking.request.energy_kwh, quarter_end_s(state.time_s)
    on_time_s = float(state.bus_due_out_s[bus] - network.sites["unplug_s"][state.bus_site[bus]])
    needed_kwh = _needed_kwh(network, state, bus) if on_time_s <= decides_s else 0.0
    extra_s = network.scenario.operations.max_extra_charge_s
    if end_s > on_time_s + 1e-3 and booking.level_kwh > needed_kwh and extra_s:
        return math.cbrt((end_s - on_time_s) / extra_s)
    usual_kwh = max(_fitting_kwh(network, state, bus, hold_s, min(on_time_s, decides_s)), needed_kwh)
    level_kwh = booking.asked_kwh if booking.level_kwh >= needed_kwh else booking.level_kwh
    return min((level_kwh + _ROUNDING_KWH - energy_kwh) / max(usual_kwh - energy_kwh, 1e-9) - 1, 0)


def _fitting_kwh(network: CityNetwork, state: CitySnapshot, bus: int, hold_s: float, until_s: float) -> float:
    """The level that a bus reaches if it waits for neither a charger nor power."""
    site, phase = network.sites[state.bus_site[bus]], state.bus_phase[bus]
    power_s = state.bus_ready_s[bus] if phase == Phase.PLUGGING else state.time_s
    power_s += (hold_s + site["plug_s"]) * (phase <= Phase.QUEUEING)
    vehicle = vehicles_of(network, bus)
    full_kwh = vehicle["start_kwh" if network.legs["is_last"][state.bus_stand[bus]] else "battery_kwh"]
    kw = min(site["charger_kw"], site["limit_kw"])
    return network.charge(bus, kw, state.bus_energy_kwh[bus], max(until_s - power_s, 0), full_kwh)[0]


def _needed_kwh(network: CityNetwork, state: CitySnapshot, bus: int) -> float:
    """The level for which FCFS would stay late. So does any bus that is told to charge that far."""
    leg, vehicle = network.legs[state.bus_stand[bus]], vehicles_of(network, bus)
    kwh = min(vehicle["reserve_kwh"] + state.bus_energy_factor[bus] * leg["to_next_charge_kwh"], vehicle["battery_kwh"])
    return 0.0 if leg["is_last"] else float(kwh)
