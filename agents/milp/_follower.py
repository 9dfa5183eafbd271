"""Following a plan, and the paper's way of it. Without noise, every way gives exactly the plan."""

from abc import ABC, abstractmethod

from ebus_gym.agents._base import Array
from ebus_gym.agents.milp._plan import Guide, Plan
from ebus_gym.envs import EBusChargingEnv
from ebus_gym.sim import Decision, OpenDecision


class Follower(ABC):
    """An entry is an index into the plan's arrays."""

    def __init__(self, env: EBusChargingEnv, plan: Plan, guide: Guide) -> None:
        self._env, self._plan, self._guide, self._lines = env, plan, guide, env.scenario.lines
        self._entries = {key: i for i, key in enumerate(zip(plan.bus.tolist(), plan.position.tolist(), strict=True))}

    def act(self, obs: Array, decision: OpenDecision) -> Array | None:
        """`None` if a departure lies beyond the plan, as the day's last ones do."""
        entry = self._entry(decision)
        if decision.kind == Decision.TERMINAL_ARRIVAL:
            hold_s, charge_s = self._arrive(entry)
            return self._env.action_from_seconds(hold_s=hold_s, charge_s=charge_s)
        if entry is None or self._entry(decision, stops_on=1) is None:
            return None
        return self._env.action_from_seconds(*self._leave(obs, decision, entry))

    def needs_new_plan(self, decision: OpenDecision) -> bool:
        """Whether this decision should not wait for the next regular plan."""
        return False

    def _entry(self, decision: OpenDecision, stops_on: int = 0) -> int | None:
        position = decision.laps * len(self._lines[decision.line].stops) + decision.stop
        return self._entries.get((decision.bus, position + stops_on))

    @abstractmethod
    def _arrive(self, entry: int | None) -> tuple[float, float]:
        """The hold and the charge."""

    @abstractmethod
    def _leave(self, obs: Array, decision: OpenDecision, entry: int) -> tuple[float, float]:
        """The travel time and the hold."""


class Replay(Follower):
    """The paper's way: each command is played as it was planned."""

    def _arrive(self, entry: int | None) -> tuple[float, float]:
        if entry is None:
            return 0.0, 0.0
        plan, guide, charge_s = self._plan, self._guide, self._plan.charge_s[entry]
        if charge_s == 0:
            return plan.departure_s[entry] - guide.hold_after_s[entry] - guide.arrived_s[entry], 0.0
        return plan.charge_start_s[entry] - self._env.scenario.terminal.plug_s - guide.arrived_s[entry], charge_s

    def _leave(self, obs: Array, decision: OpenDecision, entry: int) -> tuple[float, float]:
        hold_s = self._guide.hold_after_s[entry]
        if self._lines[decision.line].departures and decision.stop == 0:
            hold_s = self._plan.departure_s[entry] - decision.time_s
        too_long_s = max(hold_s - self._env.scenario.terminal.max_hold_s, 0)
        return self._guide.command_s[entry + 1] + too_long_s, hold_s
