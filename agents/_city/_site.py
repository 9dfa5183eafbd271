"""The lower level: one site's power and chargers, shared out over the rest of the quarter hour."""

import math
from dataclasses import replace

from ebus_gym.agents._city._day_plan import DayPlan
from ebus_gym.agents._city._forecast import Forecast
from ebus_gym.agents._city._lanes import Booking, Lane, book_the_told, open_lanes
from ebus_gym.agents._city._order import best_order
from ebus_gym.agents._city._requests import Request
from ebus_gym.agents._city._slots import PER_QUARTER, QUARTER_S, QUARTERS
from ebus_gym.agents._city._stands import mean_price
from ebus_gym.agents._linear._solver import Solver
from ebus_gym.city import CitySnapshot

_MOST_IN_A_CONFLICT = 6


def _next_on(lane: Lane, request: Request, level_kwh: float, may_linger: bool = True) -> Booking:
    """A bus stays late for its least level. It lingers for more where that gains more than its passengers lose."""
    best = lane.booking(request, lane.next_free_s, level_kwh, request.due_s)
    if request.must_charge and best.level_kwh < request.least_kwh:
        best = lane.booking(request, lane.next_free_s, request.least_kwh)
    if may_linger and best.level_kwh < level_kwh and request.late_price < math.inf:
        for goal_kwh in (min(request.curve.knee_kwh, level_kwh), level_kwh):
            longer = lane.booking(request, lane.next_free_s, max(goal_kwh, best.level_kwh))
            late_s = longer.end_s - (best.end_s if best.grid_kwh > 1e-6 else request.due_s)
            if request.gain * (longer.level_kwh - best.level_kwh) > 0.95 * request.late_price * late_s:
                best = longer
    return replace(best, asked_kwh=max(level_kwh, best.level_kwh))


def _stake(wishes: list[Booking]) -> float:
    """Equation 14: the most that another order could win. A bus that stays for long can make up what it misses."""
    stake = 0.0
    for wish in wishes[1:]:
        request = wish.request
        if request.leaves_s < request.due_s + QUARTER_S:
            stake += request.gain * (wish.asked_kwh - wish.level_kwh)
        if wish.end_s > request.due_s and request.late_price < math.inf:
            stake += request.late_price * min(wish.end_s - request.due_s, wish.start_s - request.ready_s)
    return stake


class SitePlan:
    """It books what the day plan has for this quarter hour. `_welcome.py` then fills the time that is left."""

    def __init__(self, forecast: Forecast, plan: DayPlan, site: int, state: CitySnapshot, deciding: set[int]) -> None:
        self._forecast, self._deciding, self._now_s = forecast, deciding, state.time_s
        self._mean_price, quarter = mean_price(forecast.network), int(state.time_s // QUARTER_S) % QUARTERS
        self._peak_kwh_price = PER_QUARTER * float(forecast.network.sites["peak_per_kw"][site])
        self.lanes = open_lanes(forecast.network_left(state), site, state.time_s)
        paid_for_kw = max(state.site_peak_kw[site] - plan.peak_kw[site], 0)
        self.room_kwh = float(plan.budget_kwh[site, quarter])
        """What the site can still draw in this quarter hour under its planned peak."""
        self.room_kwh += float(paid_for_kw - state.site_quarter_kw[site, quarter]) / PER_QUARTER
        self.room_kwh -= book_the_told(self.lanes, forecast, site, state, deciding)
        self.conflicts = self.failures = 0

    @property
    def bookings(self) -> list[Booking]:
        return [booking for lane in self.lanes for booking in lane.bookings]

    def _priority(self, request: Request) -> tuple[bool, float, bool, float]:
        gain = round(request.gain / self._mean_price, 1)
        return not request.must_charge, -gain, not request.is_plugged, request.leaves_s

    def _share_power(self, requests: list[Request]) -> list[Booking]:
        """Equation 13: what each would get on a charger of its own. Those that gain most get the room first."""
        alone, granted, room_kwh = replace(self.lanes[0], free_s=self._now_s), [], self.room_kwh
        may_linger = sum(request.must_charge for request in requests) <= len(self.lanes)
        for request in sorted((x for x in requests if x.planned_kwh > x.energy_kwh), key=self._priority):
            level_kwh, efficiency = request.planned_kwh, request.curve.efficiency
            if request.gain * efficiency < self._peak_kwh_price:  # or else it is worth a higher peak
                level_kwh = max(min(level_kwh, request.energy_kwh + room_kwh * efficiency), request.least_kwh)
            if (booking := _next_on(alone, request, level_kwh, may_linger)).is_worthwhile:
                granted.append(booking)
                room_kwh -= booking.grid_kwh
        return granted

    def _lane_for(self, request: Request) -> int:
        """The first to be free for it. Among those, the strongest, and then the one that it leaves idle least."""
        lanes = enumerate(self.lanes)
        return min((max(x.next_free_s, request.ready_s), -x.kw, -x.next_free_s, number) for number, x in lanes)[-1]

    def book(self, requests: list[Request], solver: type[Solver]) -> None:
        """First come, first served. Where that leaves a bus short or late, the MILP orders its charger."""
        wishes: list[list[Booking]] = [[] for _ in self.lanes]
        granted = self._share_power(requests)
        for grant in sorted(granted, key=lambda x: (not x.request.is_plugged, x.request.ready_s, x.request.leaves_s)):
            number = self._lane_for(grant.request)
            wishes[number].append(wish := _next_on(self.lanes[number], grant.request, grant.level_kwh))
            if wish.grid_kwh > 1e-6:
                self.lanes[number].bookings.append(wish)
        for lane, own in zip(self.lanes, wishes, strict=True):
            if self._is_conflict(own):
                self._resolve(lane, own, solver)
        self.room_kwh -= sum(booking.grid_kwh for booking in self.bookings)

    def _is_conflict(self, wishes: list[Booking]) -> bool:
        """A queue in which a bus might give up and run flat keeps its order, as the MILP knows nothing of that."""
        patience_s = self._forecast.network.scenario.operations.max_reserve_wait_s
        if any(x.request.must_charge and x.start_s > x.request.due_s + patience_s / 2 for x in wishes):
            return False
        can_act = any(wish.request.bus in self._deciding for wish in wishes)
        return can_act and _stake(wishes) > self._forecast.tuning.stake * self._mean_price

    def _resolve(self, lane: Lane, wishes: list[Booking], solver: type[Solver]) -> None:
        """In a long queue it orders the first few. Those behind them get a turn only if they must charge."""
        hold_s = self._forecast.network.scenario.operations.max_hold_s
        ordered = best_order(lane, wishes[:_MOST_IN_A_CONFLICT], hold_s, solver)
        self.conflicts += 1
        if ordered is None:
            self.failures += 1
            return
        lane.bookings = ordered
        for wish in wishes[_MOST_IN_A_CONFLICT:]:
            if wish.request.must_charge:
                lane.bookings.append(lane.booking(wish.request, lane.next_free_s, wish.request.least_kwh))
