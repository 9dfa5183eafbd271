"""The numbers that the model needs for each arrival on the horizon, and for the link that leads to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ebus_gym.agents.milp._horizon import Horizon, is_under_way
from ebus_gym.agents.milp._model import Floats
from ebus_gym.agents.milp._traffic import expected_s, link_sigmas
from ebus_gym.sim import Network, Phase, Snapshot


@dataclass(frozen=True)
class Legs:
    """By arrival; all zero at origins. Link times are expected values under traffic."""

    fastest_s: Floats
    slowest_s: Floats
    fastest_kwh: Floats
    slowest_kwh: Floats
    arrivals_per_s: Floats
    """Of the passengers whose number grows with the headway, which on a timetable none does."""
    dwell_s: Floats
    """The rest of the dwell."""
    costed: Floats
    """1 after the warm-up. An empty bus is held to its times too, or it would dawdle ahead of one in service."""
    full_headway_s: Floats
    """The headway at which a bus fills up here, in steady service."""
    due_s: Floats
    """By the timetable, after the snapshot; NaN on a headway line."""
    leave_s: Floats
    """The timetable keeps the bus until then, also at an origin. -inf if it does not."""


def load_rates(network: Network) -> Floats:
    """Passengers on board after each stop, for each second of headway, at a demand factor of 1."""
    rates, on_board = [], 0.0
    for share, arrivals in zip(network.links.alighting_share, network.links.arrivals_per_s, strict=True):
        on_board = on_board * (1 - share) + arrivals
        rates.append(on_board)
    return np.array(rates)


def describe_legs(network: Network, state: Snapshot, horizon: Horizon) -> Legs:
    day, links, real = state.conditions, network.links, ~horizon.is_origin
    link = links.previous_stop[horizon.stop]
    minute = network.minute_at(state.time_s + horizon.forecast_s)
    line = network.lines[state.bus_line[horizon.bus]]
    timetabled = line.timetabled
    reaching = network.call_reaching(horizon.bus, horizon.position)
    call, leaving = network.calls[reaching], network.call_leaving(horizon.bus, horizon.position)
    factor = day.link_time * network.calls.stretch[reaching - 1]
    t_min_s, t_max_s = factor * links.t_min_s[link], factor * links.t_max_s[link]
    median_s = t_min_s * network.minutes.traffic[minute]
    sigmas = link_sigmas(network, day)[link]

    # A link that is already commanded can no longer be changed.
    committed = np.roll(horizon.is_origin, 1) & real & is_under_way(state)[horizon.bus]
    command_s = state.bus_command_s[horizon.bus]
    least_s, most_s = np.where(committed, command_s, t_min_s), np.where(committed, command_s, t_max_s)
    fastest_s, slowest_s = expected_s(least_s, median_s, sigmas), expected_s(most_s, median_s, sigmas)

    demand = day.demand * network.minutes.demand[minute]
    arrivals_per_s, at_terminal = (
        real * demand * links.arrivals_per_s[horizon.stop],
        links.is_terminal[horizon.stop],
    )
    served = real & (~timetabled | (call.served))
    gathering_s = np.where(timetabled, ~at_terminal * (call.closes_s - call.opens_s), line.headway_s)
    boarding_s = network.scenario.passengers.boarding_s * arrivals_per_s * gathering_s
    dwell_s = served * links.dwell_s[horizon.stop] + timetabled * boarding_s
    stays = timetabled & (leaving != Network.NO_TRIP) & (real | ~is_under_way(state)[horizon.bus])
    leave_s = np.where(stays, network.calls.leave_s[leaving] - state.time_s, -np.inf)
    layover_s = np.where(stays, network.calls.leave_s[leaving] - network.calls.due_s[leaving], 0)
    stood_s = np.roll(~at_terminal * np.maximum(dwell_s + ~timetabled * boarding_s, layover_s), 1)

    def energy_kwh(commanded_s: Floats, time_s: Floats) -> Any:
        driven_s = time_s if network.scenario.traffic.saves_energy else commanded_s
        slower_s = (np.minimum(driven_s, t_max_s) - t_min_s) / factor
        driving_kwh = links.energy_at_t_min_kwh[link] + links.energy_kwh_per_s[link] * slower_s
        return real * day.energy * (driving_kwh + line.auxiliary_kwh_per_s * (stood_s + time_s))

    fastest_kwh, slowest_kwh = energy_kwh(least_s, fastest_s), energy_kwh(most_s, slowest_s)
    driving = committed & (state.bus_phase == Phase.DRIVING)[horizon.bus]
    from_start = driving & (state.bus_departure_s[horizon.bus] <= 0) & (state.bus_arrival_s[horizon.bus] < 0)
    fastest_kwh[from_start] = slowest_kwh[from_start] = 0  # the day's first link is timetabled, and free
    remaining_s = np.where(from_start, command_s, fastest_s) + state.bus_departure_s[horizon.bus] - state.time_s
    fastest_s[driving] = slowest_s[driving] = np.maximum(remaining_s[driving], 0)

    return Legs(
        real * fastest_s,
        real * slowest_s,
        fastest_kwh,
        slowest_kwh,
        ~timetabled * arrivals_per_s,
        dwell_s,
        1.0 * (real & (state.time_s + horizon.forecast_s >= network.warmup_s)),
        np.where(timetabled, np.inf, line.capacity) / np.maximum(demand * load_rates(network)[horizon.stop], 1e-9),
        np.where(timetabled & real, call.due_s - state.time_s, np.nan),
        leave_s,
    )
