"""The expert's way of following a plan under noise."""

import numpy as np

from ebus_gym.agents._base import Array
from ebus_gym.agents._punctuality import punctuality
from ebus_gym.agents._traffic import NO_NOISE_S, headway_noise_s
from ebus_gym.agents.milp._additions import describe_noise
from ebus_gym.agents.milp._booking import Booker, Booking
from ebus_gym.agents.milp._follower import Follower
from ebus_gym.agents.milp._plan import Guide, Plan
from ebus_gym.agents.milp._tuning import Tuning
from ebus_gym.envs import EBusChargingEnv
from ebus_gym.envs import Feature as F
from ebus_gym.sim import Conditions, Decision, OpenDecision, Snapshot

_NO_RISK = 0.01
"""An exposure below which nothing speaks against meeting H exactly."""


class Tracker(Follower):
    """Each command is corrected for what has happened since the plan was made."""

    def __init__(self, env: EBusChargingEnv, day: Conditions, plan: Plan, guide: Guide, tuning: Tuning) -> None:
        super().__init__(env, plan, guide)
        network, calls = env.network, env.network.call_leaving(plan.bus, plan.position)
        self._tuning, self._noise_s = tuning, headway_noise_s(network, day).tolist()
        self._factor = (day.link_time * network.calls.stretch[calls]).tolist()
        self._missed_share = describe_noise(network, day, tuning).missed_share.tolist()
        self._lead_s = punctuality(network, day).lead_s[calls + 1]
        self._late_s = np.zeros(len(network.bus_line))
        """By bus: against the plan, as of its last decision."""
        first, count = network.lines.first_bus[network.bus_line], network.lines.buses[network.bus_line]
        place = np.arange(len(first)) - first
        self._ahead, self._behind = first + (place - 1) % count, first + (place + 1) % count
        self._booker = Booker(network, plan, guide, tuning)

    def needs_new_plan(self, decision: OpenDecision) -> bool:
        """When a timetabled bus upsets the plan at the chargers: only a new one can tell whose charge to cut."""
        if decision.kind != Decision.TERMINAL_ARRIVAL or not self._lines[decision.line].departures:
            return False
        is_stale = decision.time_s > self._plan.time_s
        return is_stale and self._book(self._env.snapshot(), self._entry(decision)).upsets_plan

    def _book(self, state: Snapshot, entry: int | None) -> Booking:
        return self._booker.book(state, entry, self._late_s, self._late_s[self._ahead[state.bus]])

    def _arrive(self, entry: int | None) -> tuple[float, float]:
        state = self._env.snapshot()
        start_s, charge_s, _ = self._book(state, entry)
        plug_s = self._env.scenario.terminal.plug_s
        held_until_s = start_s - plug_s
        if entry is not None:
            late_s = held_until_s + charge_s + 2 * plug_s * (charge_s > 0) - self._plan.departure_s[entry]
            self._late_s[state.bus] = max(late_s, min(late_s + self._guide.spare_s[entry], 0))
        return held_until_s - state.time_s, charge_s

    def _leave(self, obs: Array, decision: OpenDecision, entry: int) -> tuple[float, float]:
        """Times count from now. At the terminal, a bus with time to spare first drives slower, and then holds."""
        plan, guide, line, to = self._plan, self._guide, self._lines[decision.line], entry + 1
        link = line.stops[decision.stop]
        t_min_s, t_max_s = self._factor[entry] * link.t_min_s, self._factor[entry] * link.t_max_s
        due_s = t_min_s + line.headway_s * float(obs[F.arrival_slack])
        early_s = plan.arrival_s[to] - plan.link_s[to] - decision.time_s
        wait_s = min(max(early_s, 0.0), guide.spare_s[entry])
        if line.departures:
            aim_s = due_s + self._offset_s(decision, entry)
        else:
            aim_s = self._aim_s(decision, to, due_s - wait_s, wait_s - early_s) + wait_s
        slowest_s = guide.command_s[to] if wait_s > 0 and not line.departures else t_max_s
        until_due_s = self._env.scenario.terminal.max_hold_s * float(obs[F.hold_for_headway]) if line.departures else 0
        hold_s = max(aim_s - slowest_s, until_due_s, 0.0) if decision.stop == 0 else 0.0
        travel_s = min(max(aim_s - hold_s, t_min_s), t_max_s)
        self._late_s[decision.bus] = hold_s + travel_s - guide.command_s[to] - early_s
        return travel_s, hold_s

    def _offset_s(self, decision: OpenDecision, entry: int) -> float:
        """Equation 34: from the due time. A planned lead counts as far as noise cannot account for it.

        Under noise, planned lateness is a forecast and no aim: a bus that meets less traffic keeps what it gains.
        """
        planned_s, noise_s = float(self._guide.excess_s[entry + 1]), self._noise_s[decision.line]
        if noise_s <= NO_NOISE_S:
            return planned_s
        return float(min(planned_s + self._tuning.doubt * noise_s, -self._lead_s[entry]))

    def _aim_s(self, decision: OpenDecision, to: int, due_s: float, late_s: float) -> float:
        """Equation 33: the planned command, corrected, and drawn to the time that makes the headway exactly H."""
        guide, gains, noise_s = self._guide, self._tuning, self._noise_s[decision.line]
        aim_s = (
            guide.command_s[to]
            + gains.ahead * (due_s + guide.excess_s[to] - self._plan.link_s[to])
            + gains.behind * (self._late_s[self._behind[decision.bus]] - late_s)
            - gains.clock * late_s
            - gains.lean * noise_s * guide.urgency[to]
        )
        exposure = min(guide.exposure[to], 1)
        unrest = _NO_RISK if exposure < _NO_RISK else gains.calm + (1 - gains.calm) * exposure
        stick_s, slope = gains.stick * noise_s / unrest, guide.slope[to]
        aim_s = min(max(due_s, aim_s - stick_s * (1 - slope)), aim_s + stick_s * (1 + slope))
        return float(aim_s - self._missed_share[decision.line] * max(aim_s - due_s, 0))
