"""The rules of docs/dispatch.md in plain Python, on top of `reference.py`.

It draws the incidents and works out each offer itself. Where rounding could decide between two partners, or whether
one is offered at all, it follows the kernel: `Dispatch.kernel_offer` can settle such a tie, and nothing else.
"""

import math
from itertools import accumulate, count
from types import SimpleNamespace as Item

import numba
import numpy as np

from ebus_gym import engine
from ebus_gym.scenario.city.tariff import reserve_per_kwh
from tests.city.reference import DAY_S, PARTS, TINY_KWH, Bus, Reference, Site, chargers_up

BREAKDOWN, BLOCKAGE, CHARGER_FAILURE = range(3)
AT_STAND = ("resting", "standing", "queueing", "plugging", "charging", "paused", "unplugging")
ON_CHARGER = ("plugging", "charging", "paused")
USE_FACTORS = (0.5, 0.85, 1, 1.15, 1.5, 3)
ROUNDING = 1e-3
"""In seconds, kWh or money. The kernel keeps some of what it expects in single precision."""

# Incidents


@numba.njit
def incident_draws(seed, stream, number):
    """An exponential one for its distance from the last, and a uniform and a normal one for how long it lasts."""
    key = engine.stream_key(seed, engine.INCIDENTS, 0, stream) + np.uint64(number) * engine.KEY_STEP
    own = engine.stream_key(key, engine.INCIDENTS, 1, 0)
    return engine.exponential(key), engine.uniform_pair(own)[1], engine.standard_normal(own + engine.KEY_STEP)


def scatter(town, seed, kind, stream, rate, extent):
    """Incidents at random along a line, each with its distance from the start."""
    keys, at = town.incidents, 0
    name = ("breakdown", "blockage", "charger_failure")[kind]
    for number in count() if rate * keys.factor else ():
        gap, uniform, normal = incident_draws(seed, stream, number)
        at += gap / (rate * keys.factor)
        if at >= extent:
            return
        is_major = kind == BREAKDOWN and uniform < keys.major_share
        length_s = getattr(keys, f"{name}_s") * math.exp(getattr(keys, f"{name}_sigma") * normal)
        length_s = town.operations.relief_wait_s if is_major else length_s
        yield at, Item(kind=kind, is_major=is_major, length_s=length_s, start_s=math.inf, call=None, site=None)


def draw_incidents(day):
    keys, incidents = day.town.incidents, []
    ends_km = list(accumulate(call.km for call in day.calls))
    for kind, rate in ((BREAKDOWN, keys.breakdowns_per_100k_km), (BLOCKAGE, keys.blockages_per_100k_km)):
        for km, incident in scatter(day.town, day.seed, kind, kind, rate / 1e5, ends_km[-1]):
            incident.call = next(call for call, end_km in zip(day.calls, ends_km, strict=True) if km < end_km)
            if kind == BLOCKAGE:
                incident.start_s = incident.call.due_s
            if kind == BREAKDOWN or not incident.call.stands_by:
                incidents.append(incident)
    start_s = min(leg.due_s for leg in day.legs if not leg.stands_by)
    for index, site in enumerate(day.town.sites):
        rate = keys.charger_failures_per_day
        for days, incident in scatter(day.town, day.seed, CHARGER_FAILURE, 2 + index, rate, site.chargers):
            incident.site, incident.start_s = site, start_s + days % 1 * DAY_S
            incidents.append(incident)
    return incidents


def goes_on(incident, now):
    return incident.start_s <= now < incident.start_s + incident.length_s


class FailingSite(Site):
    def review(self):
        now, failures = self.model.now, [x for x in self.model.incidents if x.site is self.plan]
        before, plugged, self.failed = self.failed, len(self.plugged), sum(goes_on(x, now) for x in failures)
        super().review()
        self.model.counts["unplugged by a failure"] += self.failed > before and len(self.plugged) < plugged
        changes_s = [time_s for x in failures for time_s in (x.start_s, x.start_s + x.length_s) if time_s > now]
        self.wake_s = min([self.wake_s, *changes_s])


# What the timetable tells


def time_to_charge_s(town, legs):
    """For each of a duty's stands, if every start and link takes its mean time."""
    traffic, start_s, trip_end_s = town.traffic, legs[0].due_s, -math.inf
    for leg in legs:
        arrival_s = start_s + traffic.mean * (leg.end_s - leg.due_s)
        if leg.pattern:
            arrival_s += (not leg.through) * traffic.start_delay_s * math.exp(traffic.start_delay_sigma**2 / 2)
            trip_end_s = arrival_s
        turns = leg.later and leg.later[0].pattern and not leg.later[0].through
        start_s = max(leg.due_out_s, arrival_s, trip_end_s + town.operations.turn_s if turns else -math.inf)
        seconds = 0
        if leg.can_charge:
            minutes = range(int(leg.end_s // 60), int(max(leg.due_out_s, leg.end_s) // 60) + 1)
            share_up = np.mean([chargers_up(leg.site, 60 * x) > 0 for x in minutes]) if leg.site.outages else 1
            seconds = (start_s - arrival_s) * share_up - leg.site.plug_s - leg.site.disconnect_s
            seconds *= seconds >= leg.site.shortest_charge_s
        yield seconds


def site_kw(site):
    return min(site.charger_power_kw, site.site_limit_kw or math.inf)


def least_kwh(legs, factor):
    """What keeps the reserve through these legs, if every stand between them is used in full."""
    vehicle, kwh = legs[0].vehicle, 0
    full_kwh, reserve_kwh = vehicle.battery_kwh, vehicle.reserve_soc * vehicle.battery_kwh
    for leg in reversed(legs):
        if leg.charge_s and kwh > reserve_kwh:
            from_empty = (vehicle.curve_kwh, vehicle.efficiency, site_kw(leg.site), 0)
            seconds = engine.charge(*from_empty, math.inf, kwh)[1] - leg.charge_s
            kwh = max(kwh - full_kwh, 0) + engine.charge(*from_empty, max(seconds, 0), math.inf)[0]
        kwh = max(kwh, reserve_kwh) + factor * leg.usual_kwh
    return kwh


def describe_stands(day):
    town = day.town
    for legs in day.duties:
        for leg, seconds in zip(legs, time_to_charge_s(town, legs), strict=True):
            leg.charge_s, leg.duty_end_s, leg.pool = seconds, legs[-1].end_s, day.pool(leg)
            trip = leg.next_trip
            runs = [later for later in leg.later if trip and later.next_trip is trip]
            leg.to_trip_s = town.traffic.mean * sum(run.end_s - run.due_s for run in runs)
            leg.turn_s = 0 if trip and trip.through else town.operations.turn_s
            leg.review_s = round(trip.due_s - leg.to_trip_s - 60) if trip and leg.pool else math.inf
    for leg in (leg for leg in day.legs if leg.pool):
        leg.least_kwh = [least_kwh(leg.later, factor) for factor in USE_FACTORS]
    trips = sorted((leg for leg in day.legs if leg.pattern), key=lambda leg: -leg.due_s)
    behind_s = {}
    for trip in trips:
        trip.headway_s = min(behind_s.get(trip.pattern, math.inf) - trip.due_s, 3600)
        trip.expected, behind_s[trip.pattern] = sum(call.expected for call in trip.calls), trip.due_s


# Buses and the control room


class SwappingBus(Bus):
    held_by, review_s, came_s, overtime_s = None, math.inf, -math.inf, 0.0

    def __init__(self, model, number):
        super().__init__(model, number)
        self.own_end_s = model.day.duties[number][-1].end_s

    def run(self, leg):
        leg.run_by = self
        self.watch(self.model.now)
        yield from super().run(leg)

    def drive(self, call, pace):
        yield from super().drive(call, pace)
        model = self.model
        breakdowns = [x for x in model.incidents if x.kind == BREAKDOWN and x.call is call]
        blockages = [x for x in model.incidents if x.kind == BLOCKAGE and x.call.link == call.link]
        for breakdown in breakdowns:
            breakdown.start_s = model.now
            model.counts["breakdowns"] += 1
        while holding := [x for x in breakdowns + blockages if goes_on(x, model.now)]:
            self.held_by = holding[0].kind
            model.counts["blocked"] += self.held_by == BLOCKAGE
            yield from self.wait("stranded", min(x.start_s + x.length_s for x in holding))
        self.held_by = None
        for _ in (x for x in breakdowns if x.is_major):
            self.relieved = True
            self.costs["relief"] += self.town.costs.relief_per_bus
            model.counts["major"] += 1

    def arrive(self):
        super().arrive()
        self.stood_s = self.came_s = self.model.now
        if not self.stand.pool:
            return
        if self.prospect(self.stand).spare_kwh < 0 or any(self.offer_of(x).for_overtime > 0 for x in self.partners()):
            self.watch(self.model.now)
            self.review_s = self.model.now

    def stand_end_s(self, stand):
        """One that stands by is home by the end of its driver's own duty."""
        if stand.stands_by and stand.later:
            return stand.due_out_s - max(stand.duty_end_s - self.own_end_s, 0)
        return stand.due_out_s

    # What is expected of it

    def expected_arrival_s(self):
        now = self.model.now
        if self.phase in AT_STAND:
            return now
        call = self.call if self.phase == "holding" else self.next_call
        keys, late_s = self.town.incidents, now - (call.due_s - call.wait_s)
        if self.phase == "holding":
            delay_s = max(self.left_s, now) - call.due_s
        elif self.phase == "driving":
            delay_s = max(self.left_s - self.call.due_s, late_s)
        else:
            delay_s = late_s + {None: self.wake_s - now, 0: keys.breakdown_s, 1: keys.blockage_s}[self.held_by]
        return max(call.due_s + delay_s + self.town.traffic.mean * (self.leg.end_s - call.due_s), now)

    def expected_arrival_kwh(self):
        if self.phase in AT_STAND:
            return self.kwh
        calls, first = self.leg.calls, self.next_call if self.phase == "stranded" else self.call
        left_km = sum(call.km for call in calls[[call is first for call in calls].index(True) :])
        share = left_km / (sum(call.km for call in calls) or 1)
        return max(self.kwh - self.known_factor() * share * self.leg.usual_kwh, 0)

    def expected_charge(self, stand, arrival_s, kwh):
        """When it can leave, and what it has if it leaves on time."""
        plan, most_s, floor_kwh = stand.site, self.rules.max_reserve_wait_s, self.needed_kwh(stand)
        stays = kwh < floor_kwh - TINY_KWH
        if not self.model.sites[plan.name].up:
            return max(arrival_s, stand.due_out_s) + most_s if stays else arrival_s, kwh
        battery, has_one = (self.curve, self.vehicle.efficiency, site_kw(plan), kwh), self.phase in ON_CHARGER
        start_s, free_s = arrival_s + (not has_one) * plan.plug_s, arrival_s + has_one * plan.disconnect_s
        if stays:
            free_s = start_s + engine.charge(*battery, most_s, floor_kwh)[1] + plan.disconnect_s
        seconds = max(self.stand_end_s(stand) - plan.disconnect_s - start_s, 0)
        return free_s, engine.charge(*battery, seconds, math.inf)[0]

    def expected_waiting(self, trip, late_s):
        """A delay is handed on through six trips."""
        traffic, waiting_s = self.town.traffic, 0
        for _ in range(6):
            if not trip:
                break
            late_s = max(late_s, 0)
            waiting_s += trip.expected * min(late_s, trip.headway_s)
            start_s = trip.due_s + late_s + (not trip.through) * traffic.start_delay_s
            free_s = start_s + traffic.mean * (trip.end_s - trip.due_s) + max(trip.turn_s, trip.to_trip_s)
            trip = trip.next_trip
            late_s = trip and free_s - trip.due_s
        return self.town.costs.waiting_per_h * waiting_s / 3600

    def expected_overtime_s(self, stand):
        now, end_s = self.model.now, stand.duty_end_s
        if stand is self.stand:
            return self.overtime_s
        if stand.stands_by:  # it can go home as soon as it is there
            end_s += (now if self.phase in AT_STAND else max(self.leg.end_s, now)) - stand.due_out_s
        return max(end_s - self.own_end_s, 0)

    def prospect(self, stand):
        free_s = arrival_s = self.expected_arrival_s()
        kwh = self.expected_arrival_kwh()
        if stand.site and not self.relieved:
            free_s, kwh = self.expected_charge(stand, arrival_s, kwh)
        trip_end_s = arrival_s if self.leg.pattern and self.phase not in AT_STAND else self.trip_end_s
        due_s = stand.next_trip.due_s if stand.next_trip else math.inf
        late_s = max(free_s + stand.to_trip_s, trip_end_s + stand.turn_s) - due_s
        spare_kwh = kwh - np.interp(self.known_factor(), USE_FACTORS, stand.least_kwh)
        return Item(
            late_s=late_s,
            spare_kwh=self.vehicle.battery_kwh if self.relieved else spare_kwh,
            overtime_s=self.expected_overtime_s(stand),
            waiting=self.expected_waiting(stand.next_trip, late_s),
        )

    # Offers

    def watch(self, earliest_s):
        self.review_s, self.offered, self.declined = (
            max(self.stand.review_s, round(earliest_s), self.model.now),
            None,
            [],
        )

    def offer_of(self, partner):
        """`margin` is above 0 if the partner is to be offered, and else below."""
        kept = own, _ = self.prospect(self.stand), partner.prospect(partner.stand)
        swapped = own_swapped, partner_swapped = self.prospect(partner.stand), partner.prospect(self.stand)
        offer, costs = Item(partner=partner, kept=kept, swapped=swapped), self.town.costs

        def spared(price):
            return sum(map(price, kept)) - sum(map(price, swapped))

        offer.waiting = spared(lambda x: x.waiting)
        offer.reserve = spared(lambda x: reserve_per_kwh(self.town) * max(-x.spare_kwh, 0))
        offer.price = costs.per_swap - spared(lambda x: costs.overtime_per_h * x.overtime_s / 3600)
        offer.promise = offer.waiting + offer.reserve - offer.price
        offer.for_time = offer.for_energy = offer.for_overtime = -math.inf
        if self.model.now >= self.stand.review_s:
            offer.for_time = min(own.late_s - 60, own.late_s - partner_swapped.late_s - 30)
        if self.phase in AT_STAND:
            eased_kwh = min(own_swapped.spare_kwh, partner_swapped.spare_kwh) - own.spare_kwh
            offer.for_energy = min(-own.spare_kwh, eased_kwh - 1)
        if self.phase in AT_STAND and self.came_s == self.model.now and costs.overtime_per_h:
            offer.for_overtime = -offer.price - costs.overtime_per_h * 30 / 3600
        offer.margin = max(offer.for_time, offer.for_energy, offer.for_overtime)
        if self.offered and partner.stood_s <= self.offered.time_s:
            later_s = own.late_s - self.offered.late_s if self.stand.next_trip else 0
            offer.margin = min(offer.margin, later_s - 180)
        return offer

    def partners(self):
        standing = [bus for bus in self.model.buses if bus.phase in AT_STAND and bus is not self]
        return [bus for bus in standing if bus.stand.pool == self.stand.pool]

    def review(self):
        """Returns the bus itself if it is offered a partner."""
        model, offers = self.model, []
        if len(self.declined) < self.rules.most_offers:
            offers = [self.offer_of(bus) for bus in self.partners() if bus not in self.declined]
        model.offer = model.best_of(offers, self)
        if model.offer:
            return self
        if self.declined:
            self.offered = Item(time_s=model.now, late_s=self.prospect(self.stand).late_s)
        self.review_s, self.declined = max(self.stand.review_s, round(model.now + 60)), []
        return None

    def take_over(self, stand, overtime_s):
        model = self.model
        self.stand, self.stood_s, self.overtime_s, model.workers[stand.duty] = stand, model.now, overtime_s, self
        self.costs["overtime"] = self.town.costs.overtime_per_h * overtime_s / 3600
        self.watch(model.now + 60)
        if self.phase == "resting":
            self.begin_stand()
        elif self.phase in AT_STAND:
            self.take_stand()
        if self.phase in AT_STAND[1:]:
            self.decide_s, self.until_s, self.floor_kwh = model.now, self.on_time_s, self.needed_kwh(stand)
            self.wake_s = self.wake_s if self.phase == "unplugging" else model.now


class Dispatch(Reference):
    bus_class, site_class, parts = SwappingBus, FailingSite, PARTS

    def __init__(self, town, seed):
        super().__init__(town, seed)
        describe_stands(self.day)
        self.incidents, self.offer, self.kernel_offer = draw_incidents(self.day), None, None

    def events(self):
        return super().events() + [(bus.review_s, bus.review) for bus in self.buses]

    def best_of(self, offers, bus):
        """Of those that rounding allows to be the best, the kernel's."""
        best = max((x for x in offers if x.margin > ROUNDING), key=lambda x: x.promise, default=None)
        least = best.promise - ROUNDING if best else -math.inf
        tied = [x for x in offers if x.margin >= -ROUNDING and x.promise >= least]
        self.counts["ties"] += len(tied) > bool(best)
        time_s, number, partner = self.kernel_offer
        if abs(time_s - self.now) < ROUNDING and self.buses[number] is bus:
            return next((x for x in tied if self.buses.index(x.partner) == partner), best)
        return best

    def answer(self, action):
        bus, offer, self.offer = self.deciding, self.offer, None
        if not offer:
            super().answer(action)
            return
        self.counts["offers"] += 1
        if action[3] > 0:
            self.swap(bus, offer)
        else:
            bus.declined.append(offer.partner)

    def swap(self, bus, offer):
        partner, counts = offer.partner, self.counts
        counts["swaps"] += 1
        counts["under way"] += bus.phase not in AT_STAND
        counts["held up"] += bus.held_by is not None
        counts["on a charger"] += bus.phase in ON_CHARGER or partner.phase in ON_CHARGER
        counts["queueing"] += "queueing" in (bus.phase, partner.phase)
        counts["with standby"] += partner.stand.stands_by
        counts["with a relief"] += bus.relieved or partner.relieved
        counts["for energy"] += offer.for_time < 0 < offer.for_energy
        counts["for overtime"] += max(offer.for_time, offer.for_energy) < 0
        counts["between bays"] += bus.stand.calls[-1].place != partner.stand.calls[-1].place
        counts["after a decline"] += bool(bus.declined)
        counts["refunds"] += offer.price < self.town.costs.per_swap
        stand, other = bus.stand, partner.stand
        bus.take_over(other, offer.swapped[0].overtime_s)
        partner.take_over(stand, offer.swapped[1].overtime_s)
        bus.costs["swap"] += self.town.costs.per_swap

    def metrics(self):
        return super().metrics() | {name: self.counts[name] for name in ("swaps", "breakdowns")}
