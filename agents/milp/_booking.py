"""The tracker at the terminal: when an arriving bus starts to charge, and for how long."""

from typing import NamedTuple

import numpy as np

from ebus_gym.agents._base import Floats
from ebus_gym.agents.milp._plan import Guide, Plan
from ebus_gym.agents.milp._tuning import Tuning
from ebus_gym.sim import Network, Snapshot

_ROUNDING_S = 0.01
_UPSET_S = 1.0
"""A smaller departure from the plan is rounding."""
_SHORTEST_PLUGS = 0.5
"""A charge that is cut to less than this many times the plugging is not worth starting."""


class Booking(NamedTuple):
    start_s: float
    """When the charge starts, or could have."""
    charge_s: float
    upsets_plan: bool
    """Whether the bus waits for a charger longer than planned, or keeps one from a bus that is coming."""


class _Lanes:
    """When each of the chargers that the plan uses is next free."""

    def __init__(self, free_s: list[float]) -> None:
        self._free_s = sorted(free_s)

    @property
    def first_free_s(self) -> float:
        return self._free_s[0] if self._free_s else np.inf

    def take(self, ready_s: float, charge_s: float) -> None:
        self._free_s = sorted([*self._free_s[1:], max(self.first_free_s, ready_s) + charge_s])

    def others(self) -> "_Lanes":
        return _Lanes(self._free_s[1:])


class Booker:
    def __init__(self, network: Network, plan: Plan, guide: Guide, tuning: Tuning) -> None:
        self._network, self._plan, self._guide, self._tuning = network, plan, guide, tuning
        self._plug_s = network.scenario.terminal.plug_s
        self._sparing = plan.chargers < network.scenario.terminal.concurrent_chargers
        """If the plan leaves a charger idle to spare the peak, any overlap would switch it on."""
        charges = np.flatnonzero(plan.charge_s > 0)
        self._charges = charges[np.argsort(plan.charge_start_s[charges])]

    def book(self, state: Snapshot, entry: int | None, late_s: Floats, ahead_late_s: float) -> Booking:
        """A bus plugs in once it takes no other's turn."""
        plan, forced_s = self._plan, self._forced_s(state)
        ready_s = max(state.bus_ready_s[state.bus] + self._plug_s, self._not_before_s(entry))
        turn_s, charge_s = (ready_s, 0.0) if entry is None else (plan.charge_start_s[entry], plan.charge_s[entry])
        if charge_s == forced_s == 0:
            return Booking(ready_s, 0.0, False)

        lanes = self._after_those_here(state, max(ready_s, turn_s), max(charge_s, forced_s))
        after = []
        for comes_s, other in self._coming(state, late_s):
            if plan.charge_start_s[other] < turn_s and comes_s < max(ready_s, turn_s):
                lanes.take(comes_s, plan.charge_s[other])
            else:
                after.append((comes_s, plan.charge_s[other]))
        start_s = max(ready_s, lanes.first_free_s + self._sparing * _ROUNDING_S)
        needed_s = _needed_s(lanes.others(), after)
        if entry is not None and charge_s > 0:
            charge_s = self._fitted_s(entry, start_s, needed_s, ahead_late_s)
        charge_s = max(charge_s, forced_s)
        upsets_plan = start_s > max(ready_s, turn_s) + _UPSET_S or start_s + charge_s > needed_s + _UPSET_S
        return Booking(start_s if charge_s else ready_s, charge_s, upsets_plan)

    def _not_before_s(self, entry: int | None) -> float:
        """A wait too long for the hold at departure has to begin on arrival. A timetabled bus rests instead."""
        plan, network = self._plan, self._network
        if entry is None or network.lines.timetabled[network.bus_line[plan.bus[entry]]]:
            return -np.inf
        done_s = plan.departure_s[entry] - network.scenario.terminal.max_hold_s
        return float(done_s - plan.charge_s[entry] - self._plug_s if plan.charge_s[entry] else done_s + self._plug_s)

    def _forced_s(self, state: Snapshot) -> float:
        """The charge that reaches σ_min, which a bus need not after its last trip."""
        bus, line = state.bus, self._network.scenario.lines[state.bus_line[state.bus]]
        if (
            line.departures
            and self._network.call_leaving(bus, state.bus_laps[bus] * len(line.stops)) == Network.NO_TRIP
        ):
            return 0.0
        missing_kwh = line.min_soc * line.battery_kwh - float(state.bus_energy_kwh[bus])
        return max(missing_kwh * 3600 / state.conditions.power_kw, 0.0)

    def _after_those_here(self, state: Snapshot, start_s: float, charge_s: float) -> _Lanes:
        """With the buses that hold here and will ask first; to spare the peak, also those asking during the charge."""
        lanes = _Lanes(np.sort(state.charger_free_s)[-self._plan.chargers :].tolist())
        for other in sorted(np.flatnonzero(state.bus_unbooked_charge_s), key=lambda bus: state.bus_ready_s[bus]):
            plugged_s = state.bus_ready_s[other] + self._plug_s
            if plugged_s <= max(start_s, lanes.first_free_s) + self._sparing * (charge_s + 2 * _ROUNDING_S):
                lanes.take(plugged_s, state.bus_unbooked_charge_s[other])
        return lanes

    def _coming(self, state: Snapshot, late_s: Floats) -> list[tuple[float, int]]:
        """The next planned charges of buses still on their way, with the times at which they can now start."""
        plan, visited = self._plan, state.bus_laps * self._network.lines.stops[state.bus_line]
        entries = self._charges[plan.position[self._charges] > visited[plan.bus[self._charges]]]
        entries = entries[: 3 * plan.chargers + 2]
        own_s = late_s[plan.bus[entries]]
        start_s = plan.charge_start_s[entries] + own_s - np.clip(own_s, 0, np.maximum(self._guide.hold_s[entries], 0))
        return sorted(zip(start_s.tolist(), entries.tolist(), strict=True))

    def _fitted_s(self, entry: int, start_s: float, needed_s: float, ahead_late_s: float) -> float:
        """Equation 35: the planned charge, fitted to the time until the bus should leave.

        Another's need for the lane only stops it from growing. Cuts for it would add up over the day, and the energy
        would have to be bought in the last laps, when everyone queues.
        """
        plan, guide, gains, network = self._plan, self._guide, self._tuning, self._network
        charge_s, call = plan.charge_s[entry], network.call_leaving(plan.bus[entry], plan.position[entry])
        if network.lines.timetabled[network.bus_line[plan.bus[entry]]]:
            charge_s = min(charge_s, max(network.calls.due_s[call], plan.departure_s[entry]) - self._plug_s - start_s)
        else:
            room_s = plan.departure_s[entry] + gains.follow * ahead_late_s - self._plug_s - start_s
            unused_s = min(room_s, needed_s - start_s) - charge_s - guide.spare_s[entry]
            unplanned_s = (guide.margin[entry] > 1e-6) * max(unused_s, 0)
            charge_s += gains.take_up * unplanned_s - gains.give_up * max(charge_s - room_s, 0)
        return float(charge_s) if charge_s > min(_SHORTEST_PLUGS * self._plug_s, plan.charge_s[entry] / 2) else 0.0


def _needed_s(others: _Lanes, coming: list[tuple[float, float]]) -> float:
    """When the first of the `coming` buses, each a start and a length, finds all the other lanes taken."""
    for start_s, charge_s in coming:
        if others.first_free_s > start_s + 1:
            return start_s
        others.take(start_s, charge_s)
    return np.inf
