"""The rules of docs/model.md in plain Python, to hold the kernel against.

Each bus is a generator that yields when it next acts. Only the random draws, the starting positions and the prices
of missed arrivals and of a shortfall come from the package.
"""

import math
from collections import defaultdict
from itertools import pairwise
from types import SimpleNamespace

import numba
import numpy as np

from ebus_gym import engine
from ebus_gym.scenario import clock_minutes, clock_seconds
from ebus_gym.scenario.terminal import missed_per_arrival, shortfall_per_kwh
from ebus_gym.scenario.terminal.schema import Timing
from ebus_gym.sim import Phase
from ebus_gym.sim.network import build_arrays


@numba.njit
def draws(seed, purpose, line, member, count):
    """A stream's normal, exponential and uniform numbers."""
    key, out = engine.stream_key(seed, purpose, line, member), np.empty((count, 3))
    for row in out:
        row[0], row[1], row[2] = engine.standard_normal(key), engine.exponential(key), engine.uniform_pair(key)[1]
        key += engine.KEY_STEP
    return out


class Reference:
    def __init__(self, scenario, seed, conditions):
        self.s, self.seed, self.day = scenario, seed, conditions
        self.end, self.warm = 60 * scenario.day.duration_min, 60 * scenario.day.warmup_min
        self.now = self.cost = self.peak = 0.0
        self.sessions, self.visits, self.fleet = [], [], []
        self.trips = [self.timetable(line) for line in scenario.lines]
        arrays = build_arrays(scenario, 1)
        rows = iter(arrays.start_stops)
        self.stops = [
            [self.new_stop(i, j, next(rows)) for j in range(len(x.stops))] for i, x in enumerate(scenario.lines)
        ]
        self.buses = [self.new_bus(n, start, arrays.lines[start["line"]]) for n, start in enumerate(arrays.start_buses)]
        self.progress = defaultdict(lambda: -math.inf)
        self.waits = [next(bus) for bus in self.buses]

    def at(self, table, time, field, default=1.0):
        minute = clock_minutes(self.s.day.start) + min(max(time, 0), self.end - 1) // 60
        return ([default] + [getattr(row, field) for row in table if clock_minutes(row.start) <= minute])[-1]

    def new_stop(self, i, j, start):
        profile, line = self.s.passengers.profile, self.s.lines[i]
        peak = max(self.at(profile, time, "factor") for time in range(0, self.end, 60))
        rate = line.stops[j].arrivals_per_min / 60 * self.day.demand * peak
        numbers = draws(self.seed, engine.PASSENGERS, i, j, int(2 * rate * (self.end + line.headway_s)) + 200)
        times = start["last_arrival_s"] + np.cumsum(numbers[:-1, 1]) / rate if rate else []
        came = [
            t for t, luck in zip(times, numbers[1:, 2], strict=False) if luck * peak < self.at(profile, t, "factor")
        ]
        if line.departures:
            due = [trip[j].due for trip in self.trips[i] if trip[j].served]
            came = [t for t in came if any(time - line.headway_s < t <= time for time in due)]
        last = start["last_arrival_s"]
        return SimpleNamespace(came=np.array(came), before_day=last, last=last, arrivals=0, left=0.0, traffic=None)

    def timetable(self, line):
        """Each trip's calls, from its departure to its return."""
        arrivals, trips = [*line.stops[1:], line.stops[0]], []
        usual = [0, *(x.due_s for x in arrivals)], [0, *(x.layover_s for x in arrivals)]
        for departure in line.departures:
            timing = next((x for x in line.timings if x.name == departure.timing), Timing(name="usual"))
            due = [0, *timing.due_s] if timing.due_s else usual[0]
            layover = [0, *timing.layover_s] if timing.layover_s else usual[1]
            stretch = (np.diff(due) - layover[:-1]) / (np.diff(usual[0]) - usual[1][:-1])
            start = clock_seconds(departure.time) - clock_seconds(self.s.day.start)
            calls = enumerate(zip(due, layover, [*stretch, 1], strict=True))
            if 0 <= start < self.end:
                trips.append(
                    [
                        SimpleNamespace(due=start + t, layover=w, stretch=x, served=j not in timing.skips, made=False)
                        for j, (t, w, x) in calls
                    ]
                )
        return trips

    def new_bus(self, n, start, layout):
        i, k = int(start["line"]), n - int(layout["first_bus"])
        line = self.s.lines[i]
        bus = SimpleNamespace(n=n, i=i, k=k, line=line, energy=line.battery_kwh, load=0.0, relieved=False)
        bus.short, bus.held = 0.0, None
        bus.traffic = iter(draws(self.seed, engine.TRAFFIC, i, k, self.end)[:, 0])
        ahead, lap_behind = n - k + (k - 1) % line.buses, 2 * len(line.stops) * (k == 0)
        bus.in_turn = lambda: self.progress[ahead] + lap_behind > self.progress[n]
        self.fleet.append(bus)
        return self.keep_timetable(bus) if line.departures else self.keep_headway(bus, start, layout)

    def keep_headway(self, bus, start, layout):
        """Yields (time, condition) to wait, or (bus, stop) to be sent an action."""
        line, m, holding = bus.line, len(bus.line.stops), start["phase"] == Phase.HOLDING
        place = 0 if holding else int(start["stop"] - layout["first_stop"]) or m
        self.progress[bus.n] = 2 * place - (not holding)  # even on arrival, odd on departure
        if holding:
            yield start["event_s"], bus.in_turn
            yield from self.drive(bus, 0, start["command_s"] * self.day.link_time, 1, self.now)
            place = 1
        else:
            yield start["event_s"], bus.in_turn
            self.progress[bus.n] += 1
        while True:
            j, arrived = place % m, self.now
            self.pay_lateness(self.now - self.stops[bus.i][j].last - line.headway_s)
            self.stops[bus.i][j].arrivals += 1
            self.alight(bus, j)
            dwell = self.board(bus, j) * self.s.passengers.boarding_s + line.stops[j].dwell_s
            self.visit(bus, j)
            ready = (yield from self.charge(bus, dwell, line.min_soc)) if j == 0 else self.now + dwell
            command = yield from self.depart(bus, j, ready, 1)
            if j == 0:
                left = (self.end - 60 * self.s.day.target_lead_min - self.now) / self.end
                bus.short = max((line.min_soc + left * (1 - line.min_soc)) * line.battery_kwh - bus.energy, 0)
            yield from self.drive(bus, j, command, 1, arrived if j else self.now)
            place += 1

    def keep_timetable(self, bus):
        line, trips = bus.line, self.trips[bus.i][bus.k :: bus.line.buses]
        self.progress[bus.n], ready = 0, 0.0
        for trip in trips:
            if trip is trips[0]:
                yield max(trip[0].due - self.s.terminal.max_hold_s, 0), lambda: True
                self.visit(bus, 0)
            ready = max(ready, trip[0].due - self.s.terminal.max_hold_s)
            for j, (call, following) in enumerate(pairwise(trip)):
                arrived = self.now
                command = yield from self.depart(bus, j, ready, call.stretch, call.due)
                if j == 0 and call.served:
                    self.board(bus, 0)
                    self.visits[bus.visit][-1] = bus.load
                yield from self.drive(bus, j, command, call.stretch, arrived if j else self.now)
                dwell = self.call(bus, (j + 1) % len(line.stops), following)
                ready = max(self.now + dwell, (following.due + following.layover) * (following.layover > 0))
            ready = yield from self.charge(bus, dwell, -math.inf if trip is trips[-1] else line.min_soc)
        yield math.inf, lambda: True

    def call(self, bus, j, call):
        call.made, dwell = True, 0.0
        self.alight(bus, j)
        if call.served:
            self.pay_lateness(self.now - call.due)
            dwell = bus.line.stops[j].dwell_s + (self.board(bus, j) * self.s.passengers.boarding_s if j else 0)
        if call.served or j == 0:
            self.visit(bus, j)
        return dwell

    def depart(self, bus, j, ready, stretch, due=0):
        """Returns the commanded time, once the bus may go."""
        link = bus.line.stops[j]
        yield ready, bus.in_turn
        travel, hold, _ = yield bus.n, j, "decide"
        if j == 0:
            yield max(self.now + max(hold, 0) * self.s.terminal.max_hold_s, due), bus.in_turn
        return self.day.link_time * stretch * (link.t_min_s + (travel + 1) / 2 * (link.t_max_s - link.t_min_s))

    def drive(self, bus, j, command, stretch, auxiliary_since):
        link, stop, traffic, left_at = bus.line.stops[j], self.stops[bus.i][j], self.s.traffic, self.now
        normal = next(bus.traffic)
        if stop.traffic is not None:
            normal = traffic.correlation * stop.traffic + math.sqrt(1 - traffic.correlation**2) * normal
        stop.traffic = float(np.float32(normal))
        sigma = self.day.sigma_factor * (traffic.sigma if link.sigma is None else link.sigma)
        median = link.t_min_s * self.day.link_time * stretch * self.at(traffic.profile, self.now, "factor")
        self.progress[bus.n] += 1
        yield self.now + max(command, median * math.exp(sigma * normal)), bus.in_turn
        self.progress[bus.n] += 1
        time = (self.now - left_at if traffic.saves_energy else command) / self.day.link_time / stretch
        driving = np.interp(time, (link.t_min_s, link.t_max_s), (link.energy_at_t_min_kwh, link.energy_at_t_max_kwh))
        bus.energy -= self.day.energy * (driving + bus.line.auxiliary_kw * (self.now - auxiliary_since) / 3600)
        if bus.energy <= 0:
            self.relieve(bus)

    def highest_price(self):
        prices = [self.at(self.s.prices, time, "per_kwh") for time in range(0, self.end, 60)]
        return max(*prices, self.s.costs.overnight_per_kwh or 0, 0)

    def relieve(self, bus):
        costs, power = self.s.costs, self.s.terminal.session_power_kw
        hour = 3600 * costs.headway_per_s * len(bus.line.stops)
        per_kwh = self.highest_price() * self.s.randomize.price[1] + hour / power
        fee = hour + bus.line.battery_kwh * per_kwh + costs.peak_per_kw * power
        self.cost += (fee if costs.relief_per_bus is None else costs.relief_per_bus) * (not bus.relieved)
        self.cost -= bus.energy * per_kwh
        bus.energy, bus.relieved = 0.0, True

    def visit(self, bus, j):
        bus.visit = len(self.visits)
        self.visits.append([bus.n, j, self.now, bus.energy / bus.line.battery_kwh, bus.load])

    def pay_lateness(self, late):
        self.cost += self.s.costs.headway_per_s * abs(late) * (self.now >= self.warm)

    def alight(self, bus, j):
        share = bus.line.stops[j].alighting_share
        bus.load *= 0 if j == 0 else 1 - (1 / (len(bus.line.stops) - j + 1) if share is None else share)

    def waiting(self, stop):
        return stop.left + ((stop.came > stop.last) & (stop.came <= self.now)).sum()

    def board(self, bus, j):
        stop = self.stops[bus.i][j]
        waiting = self.waiting(stop)
        boarded = min(waiting, (bus.line.capacity or math.inf) - bus.load)
        self.cost += self.s.costs.left_behind_per_passenger * (waiting - boarded) * (self.now >= self.warm)
        stop.last, stop.left = self.now, waiting - boarded
        bus.load += boarded
        return boarded

    def charge(self, bus, dwell, min_soc):
        """Returns when the bus is ready."""
        terminal, rate, battery = self.s.terminal, self.day.power_kw / 3600, bus.line.battery_kwh
        _, hold, charge = yield bus.n, 0, "decide"
        bus.relieved, bus.short = False, 0.0
        request = self.now + max(hold * terminal.max_hold_s, dwell)
        kwh = min(max(charge * terminal.max_charge_s * rate, min_soc * battery - bus.energy, 0), battery - bus.energy)
        if kwh < 1e-6:
            return request
        bus.held = self.now, kwh
        yield request, lambda: True
        bus.held = None
        start, charger = self.first_slot(request + terminal.plug_s, kwh / rate)
        self.sessions.append((charger, start, start + kwh / rate))
        for minute in range(int(start // 60), int(min(start + kwh / rate, self.end - 1) // 60) + 1):
            seconds = min(start + kwh / rate, 60 * minute + 60) - max(start, 60 * minute)
            self.cost += seconds * rate * self.day.price * self.at(self.s.prices, 60 * minute, "per_kwh")
            bus.energy += seconds * rate
        if start < self.end:
            power = self.day.power_kw * sum(a <= start < b for _, a, b in self.sessions)
            self.cost += self.s.costs.peak_per_kw * max(power - self.peak, 0)
            self.peak = max(self.peak, power)
        return start + kwh / rate + terminal.plug_s

    def close(self):
        costs, self.now = self.s.costs, self.end
        for line, stops, trips in zip(self.s.lines, self.stops, self.trips, strict=True):
            if not line.departures:
                self.cost += costs.headway_per_s * sum(max(self.end - x.last - line.headway_s, 0) for x in stops)
            if not line.departures and not costs.paper_only:
                self.cost += sum(self.withheld(line, stop) for stop in stops)
            for trip in trips:
                self.cost += sum(self.missed(line, stops, trip, j) for j in range(1, len(trip)))
        for bus in self.fleet:
            put_off = min(bus.held[1], (self.end - bus.held[0]) * self.day.power_kw / 3600) if bus.held else 0
            self.cost += shortfall_per_kwh(self.s, bus.line) * (bus.short + put_off)
        missing = sum(bus.line.battery_kwh - bus.energy for bus in self.fleet)
        self.cost += missing * (costs.overnight_per_kwh or 0) * self.day.price

    def withheld(self, line, stop):
        """The cost of the arrivals that a stop on a headway line lacks."""
        due = math.ceil((self.end - stop.before_day) / line.headway_s - 1e-9) - 1
        price = missed_per_arrival(self.s, line)
        if line.capacity:
            overdue_share = 1 - line.headway_s / max(self.end - stop.last, line.headway_s)
            overdue = stop.left + (self.waiting(stop) - stop.left) * overdue_share
            price += self.s.costs.left_behind_per_passenger * overdue
        return max(due - stop.arrivals, 0) * price

    def missed(self, line, stops, trip, j):
        costs, call, link = self.s.costs, trip[j], line.stops[j - 1]
        if call.made or call.due >= self.end:
            return 0.0
        kwh = max(link.energy_at_t_min_kwh, link.energy_at_t_max_kwh)
        kwh += line.auxiliary_kw * (call.due - trip[j - 1].due) / 3600
        stranded = costs.left_behind_per_passenger * self.waiting(stops[j % len(stops)]) * (line.capacity is not None)
        energy = kwh * self.day.energy * self.day.price * self.highest_price()
        return energy + call.served * (costs.headway_per_s * (self.end + 3600 - call.due) + stranded)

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
                self.close()
                return None
            self.now = time
            self.waits[n] = next(self.buses[n])
            if len(self.waits[n]) == 3:
                self.deciding = n
                return self.waits[n][:2]
