"""A site over the rest of a quarter hour, as lanes on which charges are booked one after another."""

import math
from dataclasses import dataclass, field

import numpy as np

from ebus_gym.agents._city._forecast import Forecast
from ebus_gym.agents._city._requests import Request
from ebus_gym.agents._city._slots import MINUTES, chargers_up, quarter_end_s
from ebus_gym.city import CityNetwork, CitySnapshot, Phase

_LEAST_KWH = 0.5
"""Less is not worth plugging in for, unless it is all that a bus still wants."""
_SHORTEST_S = 60.0
"""It books no shorter charge, even where a site allows one."""


@dataclass(slots=True)
class Booking:
    request: Request
    start_s: float
    """When it gets its lane."""
    end_s: float
    """When its power stops."""
    frees_s: float
    """When the next bus can have the lane."""
    level_kwh: float
    """At its end."""
    asked_kwh: float
    """The level that it asks for. That is more if only a forecast stops it short."""

    @property
    def grid_kwh(self) -> float:
        return (self.level_kwh - self.request.energy_kwh) / self.request.curve.efficiency

    @property
    def is_worthwhile(self) -> bool:
        request = self.request
        at_any_size = request.is_plugged or request.must_charge or self.level_kwh >= request.welcome_kwh - 1e-6
        return self.grid_kwh > (1e-6 if at_any_size else _LEAST_KWH)


@dataclass(slots=True)
class Lane:
    """A charger. Where a site's limit powers fewer chargers than it has, a lane is one charger's worth of that limit.

    Buses then plug in and taper on the spare chargers, and hold their lane only for the energy that they take.
    """

    kw: float
    plug_s: float
    unplug_s: float
    shortest_s: float
    """A bus that plugs in charges at least this long."""
    is_power: bool
    free_s: float
    """Of the buses that have been told what to do."""
    held_s: float = 0.0
    """The part of that which is for buses that still hold. One that asks now gets ahead of them."""
    bookings: list[Booking] = field(default_factory=list)

    @property
    def next_free_s(self) -> float:
        return self.bookings[-1].frees_s if self.bookings else self.free_s

    def _drawing_s(self, request: Request, level_kwh: float) -> float:
        return 3600 * (level_kwh - request.energy_kwh) / (self.kw * request.curve.efficiency)

    def seconds(self, request: Request, level_kwh: float) -> float:
        return max(float(request.curve.seconds(request.energy_kwh, level_kwh)), self._drawing_s(request, level_kwh))

    def level_after(self, request: Request, seconds: float) -> float:
        drawn_kwh = seconds * self.kw * request.curve.efficiency / 3600
        return min(float(request.curve.after(request.energy_kwh, seconds)), request.energy_kwh + drawn_kwh)

    def booking(self, request: Request, free_s: float, level_kwh: float, until_s: float = math.inf) -> Booking:
        """A charge to this level, or as far as it gets by `until_s`."""
        start_s = max(free_s, request.ready_s)
        if self.is_power:
            power_s = max(start_s, request.ready_s + self.plug_s * (not request.is_plugged))
        else:
            power_s = start_s + self.plug_s * (not request.is_plugged or start_s > request.ready_s)
        end_s, reached_kwh = power_s + self.seconds(request, level_kwh), level_kwh
        if not request.is_plugged and level_kwh > request.energy_kwh:
            if power_s + self.shortest_s > max(until_s, request.leaves_s):
                until_s = power_s
            elif end_s < power_s + self.shortest_s:
                end_s, reached_kwh = power_s + self.shortest_s, self.level_after(request, self.shortest_s)
                level_kwh = reached_kwh
        if end_s > until_s:
            end_s = max(until_s, power_s)
            reached_kwh = self.level_after(request, end_s - power_s)
        frees_s = power_s + self._drawing_s(request, reached_kwh) if self.is_power else end_s + self.unplug_s
        return Booking(request, start_s, end_s, frees_s, reached_kwh, level_kwh)


def open_lanes(network: CityNetwork, site: int, now_s: float) -> list[Lane]:
    """A charger that is out counts from when it is back. There is always one lane, if only after the outage."""
    plan = network.sites[site]
    times_s = now_s + 60.0 * np.arange(MINUTES if plan["has_outages"] else 1)
    up = chargers_up(network, site, times_s)
    chargers = max(int(up[times_s < quarter_end_s(now_s)].max()), 1)
    count = max(math.ceil(min(plan["limit_kw"] / plan["charger_kw"], chargers) - 0.01), 1)
    plug_s, unplug_s = float(plan["plug_s"]), float(plan["unplug_s"])
    shortest_s = max(float(plan["shortest_charge_s"]), _SHORTEST_S)
    lanes = []
    for number in range(count):
        kw = float(min(plan["limit_kw"] - number * plan["charger_kw"], plan["charger_kw"]))
        back_s = times_s[np.argmax(np.append(up[:-1] > number, True))] // 60 * 60
        lanes.append(Lane(kw, plug_s, unplug_s, shortest_s, count < chargers, max(float(back_s), now_s)))
    return lanes


def book_the_told(lanes: list[Lane], forecast: Forecast, site: int, state: CitySnapshot, deciding: set[int]) -> float:
    """Buses that decided earlier in the quarter hour keep to that. Returns what they will yet draw in it."""
    holds = (state.bus_site == site) & (state.bus_phase == Phase.STANDING) & (state.bus_ask_s > state.time_s)
    drawn_kwh = 0.0
    for bus in (*state.site_lines[site], *np.flatnonzero(holds).tolist()):
        if bus in deciding:
            continue
        lane, curve = min(lanes, key=lambda lane: lane.free_s), forecast.curves.of(bus, site)
        power_s, energy_kwh = lane.free_s, state.bus_energy_kwh[bus]
        if state.bus_phase[bus] <= Phase.QUEUEING:
            power_s = max(power_s, state.bus_ask_s[bus]) + lane.plug_s
        elif state.bus_phase[bus] == Phase.PLUGGING:
            power_s = max(power_s, state.bus_ready_s[bus])
        until_s = min(state.bus_until_s[bus], quarter_end_s(state.time_s))
        seconds = float(min(curve.seconds(energy_kwh, state.bus_target_kwh[bus]), until_s - power_s))
        if seconds > 1e-3:
            kwh = float(curve.after(energy_kwh, seconds) - energy_kwh) / curve.efficiency
            free_s = float(power_s) + (3600 * kwh / lane.kw if lane.is_power else seconds + lane.unplug_s)
            lane.free_s, lane.held_s = free_s, lane.held_s + bool(holds[bus]) * (free_s - lane.free_s)
            drawn_kwh += kwh
    return drawn_kwh
