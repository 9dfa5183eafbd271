"""The rest of the day, lap by lap: what the day plan is made on."""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents._base import Flags, Floats, Ints
from ebus_gym.agents._linear._algebra import Curve
from ebus_gym.agents._punctuality import punctuality
from ebus_gym.agents.milp._additions import Noise, crowding_cost, expected_headway_cost, hurry_cost, usual_delay_s
from ebus_gym.agents.milp._crowding import crowding_of
from ebus_gym.agents.milp._horizon import Horizon
from ebus_gym.agents.milp._legs import FASTEST, SLOWEST, describe_legs
from ebus_gym.agents.milp._nodes import key_of
from ebus_gym.agents.milp._tuning import Tuning
from ebus_gym.sim import Decision, Network, Snapshot

_LATE_STOPS_SHARE = 0.4
"""A timetabled bus that leaves late is taken to stay late for this share of its stops."""


class Laps:
    """Arrays are by lap, bus after bus. A lap is a visit to the terminal and the links after it.

    A bus's first lap is what remains of the one under way.
    """

    def __init__(self, network: Network, state: Snapshot, horizon: Horizon) -> None:
        self.network, self.state, self.horizon = network, state, horizon
        self.legs = describe_legs(network, state, horizon)
        self.heads = heads = np.flatnonzero(horizon.is_origin | network.links.is_terminal[horizon.stop])
        """Each lap's first index in the horizon."""
        self.bus, self.start_s = horizon.bus[heads], state.time_s + horizon.forecast_s[heads]
        self.keys, self.line = key_of(self.bus, horizon.position[heads]), state.bus_line[self.bus]
        self.lines = network.lines[self.line]
        self.is_first: Flags = horizon.is_origin[heads]
        self.is_last = np.roll(self.is_first, -1)
        self.is_open = ~self.is_first | ((self.bus == state.bus) & (state.decision == Decision.TERMINAL_ARRIVAL))
        """Whether its charge is still to be decided."""
        self.calls: Ints = network.call_leaving(horizon.bus, horizon.position)
        """By arrival."""
        self.drives = ~self.lines.timetabled | (self.calls[heads] != Network.NO_TRIP)
        self.drives_again = ~self.is_last & np.roll(self.drives, -1)
        self.links = self.over_links(1.0 * ~horizon.is_origin)
        self.to_whole = self.lines.stops / np.maximum(self.links, 1)
        """Scales a lap that the day's end cuts short to a whole one, for which its buses are spaced."""

    def over_stops(self, by_arrival: Floats) -> Floats:
        return np.add.reduceat(by_arrival, self.heads, axis=-1)

    def over_links(self, by_arrival: Floats) -> Floats:
        return self.over_stops(np.roll(by_arrival, -1, axis=-1))


@dataclass(frozen=True)
class Budgets:
    """Each lap's time and energy, and what it costs to overdraw the time."""

    free_s: Floats
    """The time for charging, if the bus drives its slowest and keeps its headway or timetable."""
    slowest_kwh: Floats
    kwh_per_hurry: Floats
    hurry: Curve
    stretch: Floats
    """The time that the lap gains for each second on the headway."""
    headway: Curve
    crowding: Curve
    """Both are of the headway's excess, or on a timetable of the lateness."""
    delay_price: Floats
    """Of a second for which the lap has no slack."""


def lap_budgets(laps: Laps, noise: Noise, tuning: Tuning) -> Budgets:
    network, legs, lines, timetabled = laps.network, laps.legs, laps.lines, laps.lines.timetabled
    time_s, kwh = laps.over_links(legs.time_s), laps.over_links(legs.kwh)
    kwh_per_hurry = (kwh[FASTEST] - kwh[SLOWEST]) / np.maximum(time_s[SLOWEST] - time_s[FASTEST], 1e-3)
    hurry = hurry_cost(network, legs, laps.over_links, noise.risk[laps.line])

    stretch = np.where(timetabled, 1, np.maximum(lines.buses - laps.to_whole * laps.over_stops(legs.boarding), 0.5))
    in_cycle_s = stretch * lines.headway_s - laps.to_whole * (time_s[SLOWEST] + laps.over_stops(legs.dwell_s))
    layover_s, timetabled_hurry_s = _by_timetable(laps, tuning)

    # A delay costs at each stop of the lap, unless the day ends within a headway.
    stops = laps.over_links(legs.costed) * np.minimum(laps.to_whole, lines.buses)
    price = network.scenario.costs.headway_per_s * stops * np.where(timetabled, _LATE_STOPS_SHARE, 1)
    missing = noise.missed_price[laps.line] * stops
    best_s = tuning.drift * np.where(timetabled, -noise.size_s[laps.line], usual_delay_s(legs, laps.over_links))
    left_behind = laps.over_stops(crowding_of(network).left_behind(laps.horizon.stop) * legs.costed)
    demand = laps.over_stops(legs.demand) / np.maximum(laps.over_stops(1.0 * ~laps.horizon.is_origin), 1)
    return Budgets(
        free_s=np.where(timetabled, layover_s, in_cycle_s) - 2 * network.scenario.terminal.plug_s,
        slowest_kwh=kwh[SLOWEST] + kwh_per_hurry * timetabled_hurry_s,
        kwh_per_hurry=kwh_per_hurry / laps.to_whole,
        hurry=Curve(hurry.anchor, ~timetabled * laps.to_whole * hurry.widths, hurry.prices / laps.to_whole),
        stretch=stretch,
        headway=expected_headway_cost(price, lines.headway_s, best_s, noise.near_s[laps.line], tuning, missing),
        crowding=crowding_cost(network, laps.line, demand, left_behind),
        delay_price=(price + missing) / stretch,
    )


def _by_timetable(laps: Laps, tuning: Tuning) -> tuple[Floats, Floats]:
    """The layover at the terminal, and by how much the due times make the bus drive faster than its slowest.

    Both allow for the lateness that noise brings.
    """
    calls, legs = laps.network.calls, laps.legs
    late_s = tuning.margin * punctuality(laps.network, laps.state.conditions).late_s
    late_s = ~laps.horizon.is_origin * late_s[laps.network.call_reaching(laps.horizon.bus, laps.horizon.position)]
    due_s = calls.due_s[laps.calls]
    allowed_s = calls.due_s[laps.calls + 1] - np.maximum(calls.leave_s[laps.calls], due_s + legs.dwell_s + late_s / 2)
    slowest_s, fastest_s = np.roll(legs.time_s[[SLOWEST, FASTEST]], -1, axis=1)
    hurry_s = laps.over_stops(np.clip(slowest_s - allowed_s, 0, np.maximum(slowest_s - fastest_s, 0)))
    layover_s = np.minimum(due_s[laps.heads], laps.network.day_s) - laps.start_s - (legs.dwell_s + late_s)[laps.heads]
    return layover_s, laps.lines.timetabled * hurry_s
