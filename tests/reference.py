"""The rules of docs/model.md in plain Python, to hold the kernel against.

Each bus is a generator that yields when it next acts. Only the random draws and the starting positions
come from the package.
"""

import math
from collections import defaultdict
from types import SimpleNamespace

import numba
import numpy as np

from ebus_gym.scenario._schema import clock_minutes
from ebus_gym.sim import Phase, _random
from ebus_gym.sim._network import build_arrays


@numba.njit
def draws(seed, purpose, line, member, count):
    """A stream's normal, exponential and uniform numbers."""
    key, out = _random.stream_key(seed, purpose, line, member), np.empty((count, 3))
    for row in out:
        first, second = _random.uniform_pair(key)
        row[0], row[1], row[2] = _random.standard_normal(key), _random.exponential(first), second
        key += _random.KEY_STEP
    return out


class Reference:
    def __init__(self, scenario, seed, conditions):
        self.s, self.seed, self.day = scenario, seed, conditions
        self.end, self.warm = 60 * scenario.day.duration_min, 60 * scenario.day.warmup_min
        self.now = self.cost = self.peak = 0.0
        self.sessions, self.visits = [], []
        arrays = build_arrays(scenario, 1)
        rows = iter(arrays.start_stops)
        self.stops = [
            [self.new_stop(i, j, next(rows)) for j in range(len(x.stops))] for i, x in enumerate(scenario.lines)
        ]
        self.buses = [self.drive(n, start, arrays.lines[start["line"]]) for n, start in enumerate(arrays.start_buses)]
        self.progress = defaultdict(lambda: -math.inf)
        self.waits = [next(bus) for bus in self.buses]

    def at(self, table, time, field, default=1.0):
        minute = clock_minutes(self.s.day.start) + min(max(time, 0), self.end - 1) // 60
        return ([default] + [getattr(row, field) for row in table if clock_minutes(row.start) <= minute])[-1]

    def new_stop(self, i, j, start):
        profile = self.s.passengers.profile
        peak = max(self.at(profile, time, "factor") for time in range(0, self.end, 60))
        rate = self.s.lines[i].stops[j].arrivals_per_min / 60 * self.day.demand * peak
        numbers = draws(self.seed, _random.PASSENGERS, i, j, int(2 * rate * self.end) + 200)
        times = start["last_arrival_s"] + np.cumsum(numbers[:-1, 1]) / rate if rate else []
        came = [
            t for t, luck in zip(times, numbers[1:, 2], strict=False) if luck * peak < self.at(profile, t, "factor")
        ]
        return SimpleNamespace(came=np.array(came), last=start["last_arrival_s"], left=0.0)

    def drive(self, n, start, layout):
        """Yields (time, condition) to wait, or (bus, stop) to be sent an action."""
        i, count, m = int(start["line"]), int(layout["buses"]), int(layout["stops"])
        line, k, terminal = self.s.lines[i], n - int(layout["first_bus"]), self.s.terminal
        ahead, lap_behind = n - k + (k - 1) % count, 2 * m * (k == 0)
        traffic = iter(draws(self.seed, _random.TRAFFIC, i, k, self.end)[:, 0])
        energy, load, holding = line.battery_kwh, 0.0, start["phase"] == Phase.HOLDING
        place = 0 if holding else int(start["stop"] - layout["first_stop"]) or m
        self.progress[n] = 2 * place - (not holding)  # even on arrival, odd on departure
        due, command, left_at = start["event_s"], start["command_s"] * self.day.link_time, None

        def behind_leader():
            return self.progress[ahead] + lap_behind > self.progress[n]

        while True:
            j = place % m
            spec, stop = line.stops[j], self.stops[i][j]
            if not holding:
                yield due, behind_leader
                self.progress[n] += 1
                energy -= 0 if left_at is None else self.used(line.stops[j - 1], self.now - left_at)
                load, boarding = self.arrive(line, j, stop, load)
                self.visits.append((n, j, self.now, energy / line.battery_kwh, load))
                due = self.now + boarding
                if j == 0:
                    energy, due = yield from self.charge(n, line, energy, boarding)
                yield due, behind_leader
                travel, hold, _ = yield n, j, "decide"
                command = self.day.link_time * (spec.t_min_s + (travel + 1) / 2 * (spec.t_max_s - spec.t_min_s))
                due = self.now + max(hold, 0) * terminal.max_hold_s
            if j == 0:
                yield due, behind_leader
            self.progress[n] += 1
            median = spec.t_min_s * self.day.link_time * self.at(self.s.traffic.profile, self.now, "factor")
            left_at, due = self.now, self.now + max(command, median * math.exp(self.day.traffic_sigma * next(traffic)))
            place, holding = place + 1, False

    def used(self, link, time):
        ends = (link.energy_at_t_min_kwh, link.energy_at_t_max_kwh)
        return self.day.energy * np.interp(time / self.day.link_time, (link.t_min_s, link.t_max_s), ends)

    def arrive(self, line, j, stop, load):
        share = line.stops[j].alighting_share
        load *= 0 if j == 0 else 1 - (1 / (len(line.stops) - j + 1) if share is None else share)
        waiting = stop.left + ((stop.came > stop.last) & (stop.came <= self.now)).sum()
        boarded = min(waiting, (line.capacity or math.inf) - load)
        if self.now >= self.warm:
            self.cost += self.s.costs.headway_per_s * abs(self.now - stop.last - line.headway_s)
            self.cost += self.s.costs.left_behind_per_passenger * (waiting - boarded)
        stop.last, stop.left = self.now, waiting - boarded
        return load + boarded, boarded * self.s.passengers.boarding_s

    def charge(self, n, line, energy, boarding):
        terminal, rate = self.s.terminal, self.day.power_kw / 3600
        _, hold, charge = yield n, 0, "decide"
        request = self.now + max(hold * terminal.max_hold_s, boarding)
        kwh = min(
            max(charge * terminal.max_charge_s * rate, line.min_soc * line.battery_kwh - energy, 0),
            line.battery_kwh - energy,
        )
        if kwh < 1e-6:
            return energy, request
        yield request, lambda: True
        start, charger = self.first_slot(request + terminal.plug_s, kwh / rate)
        self.sessions.append((charger, start, start + kwh / rate))
        for minute in range(int(start // 60), int(min(start + kwh / rate, self.end - 1) // 60) + 1):
            seconds = min(start + kwh / rate, 60 * minute + 60) - max(start, 60 * minute)
            self.cost += seconds * rate * self.day.price * self.at(self.s.prices, 60 * minute, "per_kwh")
        if start < self.end:
            power = self.day.power_kw * sum(a <= start < b for _, a, b in self.sessions)
            self.cost += self.s.costs.peak_per_kw * max(power - self.peak, 0)
            self.peak = max(self.peak, power)
        return energy + kwh, start + kwh / rate + terminal.plug_s

    def first_slot(self, earliest, length):
        terminal, zero = self.s.terminal, clock_minutes(self.s.day.start)
        off = [
            (o.charger - 1, 60 * (clock_minutes(o.start) - zero), 60 * (clock_minutes(o.end) - zero))
            for o in terminal.outages
        ]
        earliest = max([earliest] + [start for _, start, _ in self.sessions])
        for start in sorted({earliest} | {end for _, _, end in off + self.sessions if end > earliest}):
            if sum(end > start for _, _, end in self.sessions) < terminal.concurrent_chargers:
                for charger in range(terminal.chargers):
                    if not any(c == charger and a < start + length and start < b for c, a, b in off + self.sessions):
                        return start, charger
        raise AssertionError("no slot")

    def next_decision(self, action=None):
        """Returns the deciding bus and its stop, or None at the day's end."""
        if action is not None:
            self.waits[self.deciding] = self.buses[self.deciding].send(np.clip(action, -1, 1))
        while True:
            time, n = min((max(time, self.now), n) for n, (time, free) in enumerate(self.waits) if free())
            if time >= self.end:
                self.now = self.end
                for line, stops in zip(self.s.lines, self.stops, strict=True):
                    self.cost += self.s.costs.headway_per_s * sum(
                        max(self.end - x.last - line.headway_s, 0) for x in stops
                    )
                return None
            self.now = time
            self.waits[n] = next(self.buses[n])
            if len(self.waits[n]) == 3:
                self.deciding = n
                return self.waits[n][:2]
