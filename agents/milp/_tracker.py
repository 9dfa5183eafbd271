"""Following a plan under noise. Without noise, this gives exactly the plan."""

import numpy as np

from ebus_gym.agents._base import Array
from ebus_gym.agents.milp._plan import Plan
from ebus_gym.agents.milp._traffic import link_sigmas, traffic_for
from ebus_gym.envs import EBusChargingEnv
from ebus_gym.envs import Feature as F
from ebus_gym.sim import Conditions, Decision, Network, Snapshot

_TOLERANCE_SIGMAS = 1 / 6
"""A planned headway that is this share short of H counts as H: merged links are no more exact than that."""
_EARLY_SIGMAS = 1 / 3
"""A bus aims this far ahead of its plan: time gained can be spent at the terminal, but time lost is lost."""
_CHARGE_GIVEN_UP = 0.75
"""The share of a late start that is taken off the charge, to spare the buses that come after."""
_ROUNDING_S = 0.01


class Tracker:
    def __init__(self, env: EBusChargingEnv, network: Network, day: Conditions, plan: Plan) -> None:
        self._env, self._network, self._day, self._plan = env, network, day, plan
        self._sigmas = link_sigmas(network, day).tolist()
        calls = network.calls[network.call_leaving(plan.bus, plan.position)]
        self._stretch, self._due_out_s = calls.stretch, calls.due_s
        self._entries = {key: i for i, key in enumerate(zip(plan.bus.tolist(), plan.position.tolist(), strict=True))}

    def act(self, obs: Array, decision: int, now_s: float, bus: int, line: int, laps: int, stop: int) -> Array | None:
        """`None` if a departure lies beyond the plan, as the day's last ones do."""
        position = laps * len(self._env.scenario.lines[line].stops) + stop
        entry = self._entries.get((bus, position))
        if decision == Decision.TERMINAL_ARRIVAL:
            return self._charge(entry, now_s, line)
        if entry is None or (bus, position + 1) not in self._entries:
            return None
        return self._leave(obs, entry, now_s, line, stop)

    def _leave(self, obs: Array, entry: int, now_s: float, line_id: int, stop: int) -> Array:
        """Catch up when late, keep any lead, and come no closer to the bus ahead than planned or than H."""
        plan, day, line = self._plan, self._day, self._env.scenario.lines[line_id]
        hold_s = max(plan.departure_s[entry] - now_s, 0.0) if stop == 0 else 0.0
        t_min_s = day.link_time * self._stretch[entry] * line.stops[stop].t_min_s
        sigma = self._sigmas[self._network.lines.first_stop[line_id] + stop]
        median_s = t_min_s * self._network.minutes.traffic[self._network.minute_at(now_s)]
        wanted_s = min(plan.arrival_s[entry + 1] - now_s - hold_s, plan.link_s[entry + 1])
        wanted_s -= _EARLY_SIGMAS * sigma * median_s
        tolerance_s = 0.0 if line.departures else _TOLERANCE_SIGMAS * day.traffic_sigma * line.headway_s
        closest_s = min(plan.headway_s[entry + 1] - line.headway_s + tolerance_s, 0.0)
        spaced_s = t_min_s + line.headway_s * float(obs[F.arrival_slack]) + closest_s - hold_s
        travel_s = max(traffic_for(sigma).command(wanted_s, median_s), spaced_s)
        return self._env.action_from_seconds(travel_s, hold_s)

    def _charge(self, entry: int | None, now_s: float, line_id: int) -> Array:
        """Hold until the planned start, and until a charger is free."""
        plan, state, scenario = self._plan, self._env.snapshot(), self._env.scenario
        line, plug_s = scenario.lines[line_id], scenario.terminal.plug_s
        forced_s = (line.min_soc * line.battery_kwh - state.bus_energy_kwh[state.bus]) * 3600 / self._day.power_kw
        planned_s, charge_s = (now_s, 0.0) if entry is None else (plan.charge_start_s[entry], plan.charge_s[entry])
        if charge_s == 0 and forced_s <= 0:
            return self._env.action_from_seconds()
        earliest_s = max(planned_s, state.bus_ready_s[state.bus] + plug_s)
        start_s = self._first_free_s(state, earliest_s, max(charge_s, forced_s))
        if line.departures and entry is not None:  # only what no longer fits before the departure
            charge_s = min(charge_s, max(self._due_out_s[entry], plan.departure_s[entry]) - plug_s - start_s)
        else:
            charge_s -= _CHARGE_GIVEN_UP * (start_s - planned_s)
        return self._env.action_from_seconds(hold_s=start_s - plug_s - now_s, charge_s=charge_s)

    def _first_free_s(self, state: Snapshot, earliest_s: float, charge_s: float) -> float:
        """Among as many chargers as the plan uses, after the buses that will ask first.

        If the plan leaves a charger idle to spare the peak, any overlap would switch it on. The bus then also
        yields to those that will ask during its charge, and allows for the rounding of actions.
        """
        terminal = self._env.scenario.terminal
        sparing = self._plan.chargers < terminal.concurrent_chargers
        free_s: list[float] = np.sort(state.charger_free_s)[-self._plan.chargers :].tolist()
        for other in sorted(np.flatnonzero(state.bus_unbooked_charge_s), key=lambda bus: state.bus_ready_s[bus]):
            plugged_s = state.bus_ready_s[other] + terminal.plug_s
            if plugged_s <= max(earliest_s, free_s[0]) + sparing * (charge_s + 2 * _ROUNDING_S):
                free_s = sorted([*free_s[1:], max(free_s[0], plugged_s) + state.bus_unbooked_charge_s[other]])
        return max(earliest_s, free_s[0] + sparing * _ROUNDING_S)
