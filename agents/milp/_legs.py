"""The numbers that the model needs for each arrival on the horizon, and for the link that leads to it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ebus_gym.agents._base import Floats
from ebus_gym.agents._traffic import expected_s, line_strain, link_sigmas
from ebus_gym.agents.milp._horizon import Horizon, is_under_way
from ebus_gym.sim import Conditions, Network, Phase, Snapshot

SPEEDS = np.array([1, 0.6, 0.25, 0])[:, None]
"""Commands at which a link is described, slowest first, as shares of the way from T_min to T_max."""
SLOWEST, FASTEST = 0, -1
_USUAL_NOISE = 1.2
"""The noise of a link whose delays have a weight of 1, over the median of its line."""
_MOST_WEIGHT = 3.0
_CALM_TO_NOISY = (0.24, 0.28)
"""The sigmas of a line over which its weights' ceiling rises from 1. In calm traffic, no delay is a large one."""


@dataclass(frozen=True)
class Legs:
    """By arrival; all zero at origins. The first three also have a row for each of `SPEEDS`."""

    command_s: Floats
    time_s: Floats
    kwh: Floats
    demand: Floats
    """The factor on passengers."""
    boarding: Floats
    """d_pax λ: the dwell for each second of headway, which on a timetable is 0."""
    dwell_s: Floats
    """The rest of the dwell."""
    costed: Floats
    """1 where an error counts. An empty bus is held to its times too, or it would dawdle ahead of one in service."""
    due_s: Floats
    """By the timetable, after the snapshot; NaN on a headway line."""
    leave_s: Floats
    """The timetable keeps the bus until then, also at an origin. -inf if it does not."""
    weight: Floats
    """Of a second by which traffic delays the link."""

    @property
    def delay_s(self) -> Floats:
        """What traffic adds to each command."""
        return self.time_s - self.command_s


@lru_cache(maxsize=8)
def _delay_weights(network: Network, day: Conditions) -> Floats:
    """Equation 23's weights, by link. The next links absorb a small delay, but a large one lasts for many stops.

    That holds on a headway line with slack. A strained line absorbs nothing, and a timetable has its own margins.
    """
    links, lines = network.links, network.lines

    def line_median(by_link: Floats) -> Floats:
        medians = np.array([np.median(by_link[links.line == line]) for line in range(len(lines))])
        return np.asarray(medians[links.line], dtype=np.float64)

    noise_s = links.t_min_s * np.maximum(links.sigma, 1e-6)
    relative_noise = noise_s / (_USUAL_NOISE * line_median(noise_s))
    ceiling = np.interp(line_median(links.sigma), _CALM_TO_NOISY, (1, _MOST_WEIGHT))
    slack = ~lines.timetabled * (1 - line_strain(network, day))
    weights: Floats = np.clip(relative_noise, 1 / _MOST_WEIGHT, ceiling) ** slack[links.line]
    return weights


def describe_legs(network: Network, state: Snapshot, horizon: Horizon, nominal: bool = False) -> Legs:
    """Times are means under traffic. If `nominal`, a link takes what is commanded, and the warm-up is free.

    Otherwise it is costed too: the times that it sets at each stop last, as every bus follows the one ahead.
    """
    day, links, calls, real = state.conditions, network.links, network.calls, ~horizon.is_origin
    stop, link, line = horizon.stop, links.previous_stop[horizon.stop], state.bus_line[horizon.bus]
    minute, timetabled = network.minute_at(state.time_s + horizon.forecast_s), network.lines.timetabled[line]
    reaching = network.call_reaching(horizon.bus, horizon.position)
    leaving = network.call_leaving(horizon.bus, horizon.position)
    under_way = is_under_way(state)[horizon.bus]

    factor = day.link_time * calls.stretch[reaching - 1]
    t_min_s, t_max_s = factor * links.t_min_s[link], factor * links.t_max_s[link]
    committed = np.roll(horizon.is_origin, 1) & real & under_way
    command_s = np.where(committed, state.bus_command_s[horizon.bus], t_min_s + SPEEDS * (t_max_s - t_min_s))
    median_s, sigma = (not nominal) * t_min_s * network.minutes.traffic[minute], link_sigmas(network, day)[link]
    time_s = expected_s(command_s, median_s, sigma)

    demand = real * day.demand * network.minutes.demand[minute]
    boarding = network.scenario.passengers.boarding_s * demand * links.arrivals_per_s[stop]
    on_the_road = ~links.is_terminal[stop]
    timetabled_dwell_s = boarding * on_the_road * (calls.closes_s[reaching] - calls.opens_s[reaching])
    dwell_s = real * (~timetabled | calls.served[reaching]) * links.dwell_s[stop] + timetabled * timetabled_dwell_s
    boarding = ~timetabled * boarding
    stays = timetabled & (leaving != Network.NO_TRIP) & (real | ~under_way)
    layover_s = np.where(stays, calls.leave_s[leaving] - calls.due_s[leaving], 0)
    leave_s = np.where(on_the_road, calls.leave_s[leaving], calls.due_s[leaving])
    stood_s = on_the_road * np.maximum(dwell_s + boarding * network.lines.headway_s[line], layover_s)

    driven_s = command_s
    if network.scenario.traffic.saves_energy:
        driven_s = time_s - (expected_s(t_max_s, median_s, sigma) - t_max_s)  # no saving past T_max
    driving_kwh = links.energy_at_t_min_kwh[link] + links.energy_kwh_per_s[link] * (driven_s - t_min_s) / factor
    kwh = day.energy * (driving_kwh + network.lines.auxiliary_kwh_per_s[line] * (np.roll(stood_s, 1) + time_s))

    driving = np.flatnonzero(committed & (state.bus_phase == Phase.DRIVING)[horizon.bus])
    bus = horizon.bus[driving]
    from_start = driving[(state.bus_departure_s[bus] <= 0) & (state.bus_arrival_s[bus] < 0)]
    kwh[:, from_start], time_s[:, from_start] = 0, command_s[:, from_start]  # the day's first link is free, and exact
    for times_s in (command_s, time_s):
        times_s[:, driving] = np.maximum(times_s[:, driving] - (state.time_s - state.bus_departure_s[bus]), 0)

    return Legs(
        real * command_s,
        real * time_s,
        real * kwh,
        demand,
        boarding,
        dwell_s,
        1.0 * (real & (state.time_s + horizon.forecast_s >= nominal * network.warmup_s)),
        np.where(timetabled & real, calls.due_s[reaching] - state.time_s, np.nan),
        np.where(stays, leave_s - state.time_s, -np.inf),
        _delay_weights(network, day)[link],
    )
