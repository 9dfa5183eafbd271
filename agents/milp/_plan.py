"""A solved horizon, as a timetable."""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents.milp._formulation import Formulation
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
    link_s: Floats
    departure_s: Floats
    charge_start_s: Floats
    charge_s: Floats
    """These three are NaN, NaN and 0 away from the terminal."""


def _arrival_times_s(problem: Formulation, values: Floats) -> Floats:
    """Arrivals inside a segment share its time by their links' and dwells' expected lengths."""
    legs, slowness = problem.legs, np.zeros(len(problem.nodes))
    slowness[problem.ends] = values[problem.slower] / np.maximum(problem.room_s, 1e-9)
    segment = problem.places(legs.fastest_s)[0]
    problem.link_s = link_s = legs.fastest_s + slowness[segment] * (legs.slowest_s - legs.fastest_s)
    share = problem.places(link_s)[1]
    times_s: Floats = (
        share * values[problem.arrival[segment]] + (1 - share) * values[problem.leave[segment - 1]]
    )
    return times_s


def read_plan(
    problem: Formulation, values: Floats, chains: Chains, objective: float, gap: float | None
) -> Plan:
    now_s, horizon, visits = problem.state.time_s, problem.horizon, problem.nodes[problem.visits]
    departure_s, start_s, charge_s = np.full((3, len(horizon.bus)), np.nan)
    departure_s[visits], start_s[visits] = now_s + values[problem.departure], now_s + values[problem.start]
    charge_s[:] = 0
    charge_s[visits] = np.where(values[problem.charge] > 1e-4, values[problem.charge], 0)
    arrival_s = now_s + _arrival_times_s(problem, values)
    headway_s = arrival_s - np.where(
        horizon.ahead < 0, problem.state.stop_last_arrival_s[horizon.stop], arrival_s[horizon.ahead]
    )
    return Plan(
        now_s,
        objective,
        gap,
        len(chains),
        horizon.bus,
        horizon.position,
        arrival_s,
        headway_s,
        problem.link_s,
        departure_s,
        start_s,
        charge_s,
    )
