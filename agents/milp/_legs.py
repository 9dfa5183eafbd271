"""The numbers that the model needs for each arrival on the horizon, and for the link that leads to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ebus_gym.agents.milp._horizon import Horizon, is_under_way
from ebus_gym.agents.milp._model import Floats
from ebus_gym.agents.milp._traffic import traffic_for
from ebus_gym.sim import Phase, Snapshot
from ebus_gym.sim._state import Arrays


@dataclass(frozen=True)
class Legs:
    """By arrival; all zero at origins. Link times are expected values under traffic."""

    fastest_s: Floats
    slowest_s: Floats
    fastest_kwh: Floats
    slowest_kwh: Floats
    arrivals_per_s: Floats
    costed: Floats
    """1 after the warm-up."""
    full_headway_s: Floats
    """The headway at which a bus fills up here, in steady service."""


def minute_of(network: Arrays, time_s: Any) -> Any:
    return np.minimum(time_s // 60, len(network.minutes) - 1).astype(int)


def load_rates(network: Arrays) -> Floats:
    """Passengers on board after each stop, for each second of headway, at a demand factor of 1."""
    rates, on_board = [], 0.0
    for share, arrivals in zip(network.links["alighting_share"], network.links["arrivals_per_s"], strict=True):
        on_board = on_board * (1 - share) + arrivals
        rates.append(on_board)
    return np.array(rates)


def describe_legs(network: Arrays, state: Snapshot, horizon: Horizon) -> Legs:
    day, links, real = state.conditions, network.links, ~horizon.is_origin
    link = links["previous_stop"][horizon.stop]
    minute = minute_of(network, state.time_s + horizon.forecast_s)
    t_min_s, t_max_s = day.link_time * links["t_min_s"][link], day.link_time * links["t_max_s"][link]
    median_s = t_min_s * network.minutes["traffic"][minute]
    traffic = traffic_for(day.traffic_sigma)

    # A link that is already commanded can no longer be changed.
    committed = np.roll(horizon.is_origin, 1) & real & is_under_way(state)[horizon.bus]
    command_s = state.bus_command_s[horizon.bus]
    fastest_s = traffic.expected(np.where(committed, command_s, t_min_s), median_s)
    slowest_s = np.where(committed, fastest_s, traffic.expected(t_max_s, median_s))

    def energy_kwh(time_s: Floats) -> Any:
        slower_s = (np.minimum(time_s, t_max_s) - t_min_s) / day.link_time
        return real * day.energy * (links["energy_at_t_min_kwh"][link] + links["energy_kwh_per_s"][link] * slower_s)

    fastest_kwh, slowest_kwh = energy_kwh(fastest_s), energy_kwh(slowest_s)
    driving = committed & (state.bus_phase == Phase.DRIVING)[horizon.bus]
    from_start = driving & (state.bus_departure_s[horizon.bus] <= 0) & (state.bus_arrival_s[horizon.bus] < 0)
    fastest_kwh[from_start] = slowest_kwh[from_start] = 0  # the day's first link is timetabled, and free
    remaining_s = np.where(from_start, command_s, fastest_s) + state.bus_departure_s[horizon.bus] - state.time_s
    fastest_s[driving] = slowest_s[driving] = np.maximum(remaining_s[driving], 0)

    demand = day.demand * network.minutes["demand"][minute]
    capacity = network.lines["capacity"][state.bus_line[horizon.bus]]
    return Legs(
        real * fastest_s,
        real * slowest_s,
        fastest_kwh,
        slowest_kwh,
        real * demand * links["arrivals_per_s"][horizon.stop],
        1.0 * (real & (state.time_s + horizon.forecast_s >= network.settings["warmup_s"][0])),
        capacity / np.maximum(demand * load_rates(network)[horizon.stop], 1e-9),
    )
