"""A solved horizon, as a timetable."""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents.milp._formulation import Formulation
from ebus_gym.agents.milp._horizon import NONE
from ebus_gym.agents.milp._lanes import Chains
from ebus_gym.agents.milp._model import Floats, Ints


@dataclass(frozen=True)
class Plan:
    """The arrays have an entry for each planned arrival, bus after bus. Times are after the day's start.

    Each bus's first entry stands for the stop that it is at or has just left.
    """

    time_s: float
    objective: float
    gap: float | None
    """The proved share by which `objective` may exceed the best. The fast search proves nothing."""
    chargers: int
    """How many it runs at once, at most."""
    bus: Ints
    position: Ints
    """Laps times the line's stops, plus the stop."""
    arrival_s: Floats
    headway_s: Floats
    """On a timetable: the line's typical headway, plus the time by which the arrival is late."""
    link_s: Floats
    """The expected time on the link that leads to the arrival."""
    departure_s: Floats
    charge_start_s: Floats
    charge_s: Floats
    """These three are NaN, NaN and 0 away from the terminal."""


def read_plan(problem: Formulation, values: Floats, chains: Chains, objective: float, gap: float | None) -> Plan:
    """The links of a segment are all slowed alike, and its inner arrivals follow from them."""
    state, horizon, legs = problem.state, problem.horizon, problem.legs
    slowness = np.zeros(len(problem.nodes))
    slowness[problem.ends] = 1 - values[problem.hurry].sum(axis=0) / np.maximum(problem.room_s, 1e-9)
    segment = problem.places(legs.fastest_s)[0]
    link_s = legs.fastest_s + slowness[segment] * (legs.slowest_s - legs.fastest_s)
    share = problem.places(link_s)[1]
    times_s = state.time_s + values
    arrival_s = share * times_s[problem.arrival[segment]] + (1 - share) * times_s[problem.leave[segment - 1]]
    ahead_s = np.where(horizon.ahead == NONE, state.stop_last_arrival_s[horizon.stop], arrival_s[horizon.ahead])
    wanted_s = problem.network.lines.headway_s[state.bus_line[horizon.bus]]
    ahead_s = np.where(np.isnan(legs.due_s), ahead_s, state.time_s + legs.due_s - wanted_s)

    def by_arrival(by_visit: Floats, elsewhere: float) -> Floats:
        spread = np.full(len(arrival_s), elsewhere)
        spread[problem.nodes[problem.visits]] = by_visit
        return spread

    return Plan(
        time_s=state.time_s,
        objective=objective,
        gap=gap,
        chargers=len(chains),
        bus=horizon.bus,
        position=horizon.position,
        arrival_s=arrival_s,
        headway_s=arrival_s - ahead_s,
        link_s=link_s,
        departure_s=by_arrival(times_s[problem.departure], np.nan),
        charge_start_s=by_arrival(times_s[problem.start], np.nan),
        charge_s=by_arrival(np.where(values[problem.charge] > 1e-4, values[problem.charge], 0), 0.0),
    )
