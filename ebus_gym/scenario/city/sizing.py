"""The sites and chargers that a town needs.

They must get every bus through a *hard day*, on which it uses more energy than usual, charges at once and never stays
late. What a duty *lacks* is how far it then falls below its reserve, plus how far it is from full by morning. The
generator and the import start from a *draft* with a candidate site at every end stop, and keep few of those.
"""

import heapq
import math
from bisect import bisect_left
from collections.abc import Sequence

from ebus_gym.scenario.city.estimates import AVERAGE_TRAFFIC, Budget, Delays, Roster
from ebus_gym.scenario.city.schema import CityScenario, Duty

HARD_DAY = 1.35
"""Its consumption over the usual. With the default spread, about one bus-day in 400 is harder."""
_TOLERANCE_KWH = 0.01

Sites = frozenset[int]
"""Indices in the draft's list of sites."""


class HardDay:
    """A draft's hard day. The sites `kept`, its depots among them, are built in any case. The others are candidates."""

    def __init__(self, draft: CityScenario, kept: Sites = frozenset({0}), delays: Delays = AVERAGE_TRAFFIC) -> None:
        self.town, self._roster, self._kept, self._delays = draft, Roster(draft), kept, delays
        self._rosters: dict[Sites, Roster] = {}
        self._site_at = {place: index for index, site in enumerate(draft.sites) for place in site.places}

    def candidates(self, duty: Duty) -> Sites:
        """The candidates at which a duty's trips begin or end."""
        ends = (self._roster.patterns[trip.pattern].stops[end] for trip in duty.trips for end in (0, -1))
        return frozenset(self._site_at[place] for place in ends if place in self._site_at) - self._kept

    def budget(self, duty: Duty, sites: Sites | None = None) -> Budget:
        """A duty's budget if these candidates are built, or else all."""
        if sites is not None and sites not in self._rosters:
            self._rosters[sites] = self._roster.with_only(sites | self._kept)
        roster = self._roster if sites is None else self._rosters[sites]
        return Budget(self.town, roster.legs_of(duty), roster.vehicle_of(duty), self._delays)

    def lack_kwh(self, duty: Duty, sites: Sites | None = None) -> float:
        """What a duty lacks with these candidates, if a charger is always free for it."""
        budget = self.budget(duty, sites)
        vehicle = budget.vehicle
        if budget.legs[-1].end_s >= budget.legs[-1].due_out_s:
            return math.inf
        arrivals_kwh = budget.arrival_kwh(HARD_DAY)
        by_day_kwh = max(vehicle.reserve_soc * vehicle.battery_kwh - min(arrivals_kwh), 0)
        lack_kwh = by_day_kwh + max(vehicle.start_soc * vehicle.battery_kwh - budget.morning_kwh(arrivals_kwh[-1]), 0)
        return lack_kwh if lack_kwh > _TOLERANCE_KWH else 0.0


def choose_sites(day: HardDay, duties: Sequence[Duty]) -> Sites:
    """Few candidates that power every duty: add the most helpful until no duty lacks, then drop any not needed."""
    own, known = [day.candidates(duty) for duty in duties], dict[tuple[int, Sites], float]()
    users = {site: [duty for duty, sites in enumerate(own) if site in sites] for site in sorted(set().union(*own))}

    def lack_kwh(duty: int, sites: Sites) -> float:
        if (key := (duty, sites & own[duty])) not in known:
            known[key] = day.lack_kwh(duties[duty], key[1])
        return known[key]

    def gain_kwh(site: int, sites: Sites) -> float:
        needy = (duty for duty in users[site] if lack_kwh(duty, sites))
        return sum(lack_kwh(duty, sites) - lack_kwh(duty, sites | {site}) for duty in needy)

    chosen = list[int]()
    while True:
        sites = frozenset(chosen)
        useful = {site for duty in range(len(duties)) if lack_kwh(duty, sites) for site in own[duty] - sites}
        if not useful:
            break
        chosen.append(max(sorted(useful), key=lambda site: gain_kwh(site, sites)))
    for site in reversed(chosen):
        if not any(lack_kwh(duty, sites - {site}) for duty in users[site]):
            sites -= {site}
    return sites


class _QueueingDay:
    """The hard day with so many chargers at each site, which buses get in order of arrival."""

    def __init__(self, town: CityScenario, budgets: Sequence[Budget]) -> None:
        self._budgets, self._plugging_s = budgets, [site.plug_s + site.disconnect_s for site in town.sites]
        stands = []
        for bus, budget in enumerate(budgets):
            used_kwh = 0.0
            for leg, use_kwh, stand in zip(budget.legs, budget.use_kwh, budget.stands, strict=True):
                used_kwh += HARD_DAY * use_kwh
                if stand and leg.site is not None:
                    stands.append((stand.arrival_s, bus, used_kwh, leg.site, stand))
                    used_kwh = 0.0
        self._stands = sorted(stands)

    def play(self, chargers: dict[int, int]) -> tuple[float, dict[int, int]]:
        """What the buses lack in all, and the most chargers that each site used."""
        energy_kwh = [budget.vehicle.start_soc * budget.vehicle.battery_kwh for budget in self._budgets]
        lowest_kwh, free_s = list(energy_kwh), {site: list[float]() for site in chargers}
        for arrival_s, bus, used_kwh, site, stand in self._stands:
            kwh = energy_kwh[bus] = energy_kwh[bus] - used_kwh
            lowest_kwh[bus], taken = min(lowest_kwh[bus], kwh), free_s[site]
            if len(taken) < chargers[site] and (not taken or taken[0] > arrival_s):
                heapq.heappush(taken, arrival_s)
            wait_s = max(taken[0] - arrival_s, 0)
            if wait_s < stand.charge_s:
                energy_kwh[bus], spent_s = self._budgets[bus].charged(stand, max(kwh, 0), stand.charge_s - wait_s)
                heapq.heapreplace(taken, arrival_s + wait_s + spent_s + self._plugging_s[site])
        lack_kwh = 0.0
        for budget, lowest, morning in zip(self._budgets, lowest_kwh, energy_kwh, strict=True):
            full_kwh = budget.vehicle.battery_kwh
            lack_kwh += max(budget.vehicle.reserve_soc * full_kwh - lowest, 0)
            lack_kwh += max(budget.vehicle.start_soc * full_kwh - morning, 0)
        return lack_kwh, {site: max(len(taken), 1) for site, taken in free_s.items()}


def fewest_chargers(day: HardDay, duties: Sequence[Duty], given: dict[int, int | None]) -> dict[int, int]:
    """The chargers of each site in `given`.

    A site that is given None gets the fewest with which the buses lack no more than with one each. The sites are
    settled one after another: the busiest first, and the depots last.
    """
    budgets = [day.budget(duty, frozenset(given) & day.candidates(duty)) for duty in duties]
    queueing, depots = _QueueingDay(day.town, budgets), {budget.legs[-1].site for budget in budgets}
    least_kwh, used = queueing.play({site: count or len(duties) for site, count in given.items()})
    chargers = {site: used[site] if count is None else count for site, count in given.items()}

    def fewest(site: int) -> int:
        def is_enough(count: int) -> bool:
            return queueing.play(chargers | {site: count})[0] <= least_kwh + _TOLERANCE_KWH

        return bisect_left(range(chargers[site]), True, 1, key=is_enough)

    for site in sorted(given, key=lambda site: (site in depots, -used[site])):
        if given[site] is None:
            chargers[site] = fewest(site)
    return chargers
