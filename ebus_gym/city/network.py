"""A town laid out as the arrays of `state.py`: its duties, legs and sites, and every call with its passengers."""

import datetime
import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from ebus_gym.city import state
from ebus_gym.city.state import BY_DATE, CALL, NONE, STOP_PLAN, WINDOW, Arrays
from ebus_gym.engine import QUEUE_NODE, Record, Records, record, rows_of, table
from ebus_gym.scenario.city import (
    DAY_S,
    MINUTES,
    QUARTER_S,
    QUARTERS,
    SIGMA_AT_S,
    Budget,
    CityScenario,
    Leg,
    Pattern,
    Roster,
    budgets_of,
    chargers_by_minute,
    climate_kw,
    demand_by_minute,
    demand_windows,
    hard_day_town,
    in_weather,
    price_by_quarter,
    relief_per_km,
    reserve_per_kwh,
    roster_of,
    shortfall_per_kwh,
    town_on,
)

_SLOW_TRAFFIC = 2.5
"""In standard deviations. A bus that stays for its reserve allows for heating or cooling that much longer."""
_SHORTEST_NOISY_S = 20
"""A shorter link's traffic has the shape of one of this length."""
_LONGEST_GAP_S = 3600
_GIVEN = record(  # what a pattern says of a stop and the link that leaves it
    ("link_km", np.float64, "km", "The link's length"),
    ("alighting_share", np.float64, "share", "The part of the load that gets off here"),
    ("dwell_s", np.float64, "s", "The fixed dwell, besides boarding"),
    ("arrivals_per_min", np.float64, "passengers/min", "Those who come while a window is open, at a demand of 1"),
    ("link_mean_s", np.float64, "s", "The link's mean driving time, or NaN if the pattern gives none"),
    ("link_sigma", np.float64, "number", "The shape of the link's traffic, or NaN if the pattern gives none"),
    ("place", np.int64, "index", "Its place in the scenario"),
    ("stop", np.int64, "index", "The stop whose passengers board here, or `NONE`"),
    ("is_timepoint", np.bool_, "flag", "Whether a bus decides here"),
)


def build_arrays(town: CityScenario, days: int, dispatches: bool) -> Arrays:
    """Arrays for `days` days side by side, none of them started, with the trace off."""
    network = network_of(town)
    own = {"settings": network.settings.copy()}
    if town.year:
        own = {name: getattr(network, name).repeat(days, axis=0) for name in BY_DATE}
    own["settings"]["dispatches"] = dispatches
    levels = (len(town.sites) + (1 + dispatches) * len(network.duties) - 1).bit_length()
    changing = rows_of(
        days,
        days=(state.DAY, ()),
        buses=(state.BUS, network.duties.shape),
        stops=(state.STOP, network.stop_plans.shape),
        sites=(state.SITE, (len(town.sites),)),
        incidents=(state.INCIDENT, (_room_for_incidents(town) if dispatches else 0,)),
        queue=(QUEUE_NODE, (2 << levels,)),
    )
    return network._replace(queue_levels=levels, **own, **changing)


def _room_for_incidents(town: CityScenario) -> int:
    """More rows than a day will ever need. A fork keeps those of the past beside a whole day's new ones."""
    mean = town.mean_incidents()
    return math.ceil(2 * mean + 10 * math.sqrt(mean)) + 16 * (mean > 0)


@lru_cache(maxsize=8)
def network_of(town: CityScenario) -> Arrays:
    """Arrays with no days in them. Nothing writes to them, so all environments on a town share them.

    For a town with a year they are those of one hard day, and `YearTables` has what differs on the others.
    """
    town = hard_day_town(town)
    roster, budgets = roster_of(town), budgets_of(town)
    patterns = {name: index for index, name in enumerate(roster.patterns)}
    legs = np.concatenate([_duty_legs(town, budget, patterns) for budget in budgets], dtype=state.LEG)
    counts, kinds = np.array([len(own) for own in roster.legs]), [vehicle.name for vehicle in town.vehicles]
    duties = table(state.DUTY, len(counts), first_leg=np.cumsum(counts) - counts, last_leg=np.cumsum(counts) - 1)
    duties["vehicle"] = [kinds.index(vehicle.name) for vehicle in roster.vehicles]
    stops = np.array([*(len(pattern.stops) for pattern in town.patterns), 2])[legs["pattern"]]
    legs["bus"] = np.repeat(np.arange(len(counts)), counts)
    legs["before"] = _draw_before(legs["pattern"], legs["start_s"], legs["bus"] < len(town.duties))
    legs["first_call"], legs["last_call"] = np.cumsum(stops) - stops, np.cumsum(stops) - 1
    settings, vehicles = _settings(town, legs["start_s"].min()), _vehicles(town)
    _look_ahead(legs, budgets)
    legs["later_price"] = _later_prices(legs, settings[0])

    calls, stop_plans, windows = _calls(roster, [leg for own in roster.legs for leg in own], legs)
    calls["leg_left_share"] = _sum_to_leg_end(calls["link_km"], calls, legs) / legs["km"].clip(1e-9)[calls["leg"]]
    calls["leg_left_kwh"] = legs["use_kwh"][calls["leg"]] * calls["leg_left_share"]
    _link_trips(town, legs, calls)
    legs["pool"] = _pools(roster)
    nights = legs[duties["last_leg"]]
    duties["by_pull_out"] = np.argsort(nights["due_out_s"], kind="stable")
    day_stands = legs[legs["can_charge"] & ~legs["is_last"]]
    np.maximum.at(duties["last_day_stand_s"], day_stands["bus"], day_stands["due_out_s"])
    fixed = (settings, vehicles[None], duties, legs[None], calls, stop_plans, windows, _site_plans(town, nights)[None])
    no_trace = (np.zeros(0, state.VISIT), np.zeros(0, state.SPELL), np.zeros(0, state.SWAP))
    return Arrays(*fixed, None, None, None, None, None, None, *no_trace, queue_levels=0)


class YearTables:
    """What differs between the days of a year: the arrays in `BY_DATE`. Each part is made when it is first needed."""

    def __init__(self, town: CityScenario) -> None:
        self._town, self._network = town, network_of(town)
        self._roster = Roster(town)
        self._of_date, self._of_weather = lru_cache(400)(self._tariff), lru_cache(150)(self._energy)

    def _tariff(self, date: datetime.date) -> tuple[CityScenario, Records, Records, Any]:
        town, legs = town_on(self._town, date), self._network.legs[0]
        settings = _settings(town, legs["start_s"].min())
        return town, settings, _site_plans(town, legs[legs["is_last"]]), _later_prices(legs, settings[0])

    def _energy(self, temperature_c: float) -> tuple[Records, Records]:
        town, legs = in_weather(self._town, temperature_c), self._network.legs[0].copy()
        columns = [
            _energy_columns(Budget(town, *x)) for x in zip(self._roster.legs, self._roster.vehicles, strict=True)
        ]
        for name in columns[0]:
            legs[name] = np.concatenate([own[name] for own in columns])
        return _vehicles(town), legs

    def town_on(self, date: datetime.date) -> CityScenario:
        """As the function of that name gives it, but made only once."""
        return self._of_date(date)[0]

    def fill(self, arrays: Arrays, row: int, date: datetime.date, temperature_c: float) -> None:
        """Give one row the tables that `network_of` would make for this day."""
        town, settings, site_plans, later_prices = self._of_date(date)
        dispatches = arrays.settings["dispatches"][row]
        for name, rows in zip(BY_DATE, (settings, *self._of_weather(temperature_c), site_plans), strict=True):
            getattr(arrays, name)[row : row + 1].view(np.uint8)[:] = rows.view(np.uint8)  # far faster than by field
        arrays.legs["later_price"][row], arrays.settings["dispatches"][row] = later_prices, dispatches
        arrays.settings["relief_per_km"][row] = relief_per_km(in_weather(town, temperature_c))


year_tables = lru_cache(maxsize=4)(YearTables)


# Settings, vehicles and sites


def _settings(town: CityScenario, first_pull_out_s: float) -> Records:
    energy, incidents, price = town.energy, town.incidents, price_by_quarter(town)
    per_km = [incidents.breakdowns_per_100k_km / 1e5, incidents.blockages_per_100k_km / 1e5]
    ahead = price[(np.arange(QUARTERS)[:, None] + np.arange(QUARTERS)) % QUARTERS]
    # The weights' squares sum to 1, and their product is the correlation.
    own_weight = math.sqrt((1 + math.sqrt(1 - 4 * town.traffic.bus_correlation**2)) / 2)
    return table(
        state.SETTINGS,
        1,
        start_s=first_pull_out_s // QUARTER_S * QUARTER_S,
        waiting_per_s=town.costs.waiting_per_h / 3600,
        riding_per_s=town.costs.riding_per_h / 3600,
        shortfall_per_kwh=shortfall_per_kwh(town),
        reserve_per_kwh=reserve_per_kwh(town),
        relief_per_bus=town.costs.relief_per_bus,
        relief_per_km=relief_per_km(town),
        overtime_per_s=town.costs.overtime_per_h / 3600,
        per_swap=town.costs.per_swap,
        price=price,
        per_mean_price=1 / (np.abs(price).mean() or 1),
        cheaper=np.cumsum(ahead < price[:, None], axis=1),
        dearer=np.cumsum(ahead > price[:, None], axis=1),
        cheapest=np.minimum.accumulate(ahead, axis=1),
        shared_energy_sigma=energy.sigma * math.sqrt(energy.correlation),
        own_energy_sigma=energy.sigma * math.sqrt(1 - energy.correlation),
        slow_saving=energy.slow_saving,
        own_draw_weight=own_weight,
        before_draw_weight=town.traffic.bus_correlation / own_weight,
        start_delay_sigma=town.traffic.start_delay_sigma,
        running_ratio=town.traffic.mean,
        incident_rate=incidents.factor * np.array([*per_km, incidents.charger_failures_per_day / DAY_S]),
        incident_s=(incidents.breakdown_s, incidents.blockage_s, incidents.charger_failure_s),
        incident_sigma=(incidents.breakdown_sigma, incidents.blockage_sigma, incidents.charger_failure_sigma),
        major_share=incidents.major_share,
        most_offers=town.operations.most_offers,
        first_standby=len(town.duties),
        charging_only=town.operations.charging_only,
        **town.passengers.model_dump(include={"boarding_s", "give_up_s", "poisson"}),
        **town.operations.model_dump(
            include={"relief_wait_s", "max_reserve_wait_s", "max_hold_s", "max_early_s", "max_extra_charge_s"}
        ),
    )


def _vehicles(town: CityScenario) -> Records:
    rows = table(state.VEHICLE, len(town.vehicles))
    for row, vehicle in zip(rows, town.vehicles, strict=True):
        full_kwh = row["battery_kwh"] = vehicle.battery_kwh
        row["start_kwh"], row["reserve_kwh"] = vehicle.start_soc * full_kwh, vehicle.reserve_soc * full_kwh
        row["kwh_per_km"], row["climate_kwh_per_s"] = vehicle.kwh_per_km, climate_kw(town, vehicle) / 3600
        row["capacity"], row["efficiency"] = vehicle.capacity or math.inf, vehicle.efficiency
        row["curve"][: len(vehicle.curve)], row["curve_points"] = vehicle.curve_kwh, len(vehicle.curve)
    return rows


def _taper_kwh(curve: Sequence[tuple[float, float]], kw: float) -> float:
    """The most energy at which a curve allows this power, rounded down to a thousandth of the battery."""
    kwh = np.linspace(0, curve[-1][0], 1001)
    return float(kwh[np.interp(kwh, *np.transpose(curve)) >= kw].max(initial=0))


def _site_plans(town: CityScenario, nights: Records) -> Records:
    rows = table(state.SITE_PLAN, len(town.sites))
    for index, (row, site) in enumerate(zip(rows, town.sites, strict=True)):
        row["chargers"], row["chargers_up"] = site.chargers, chargers_by_minute(site)
        row["charger_kw"], row["limit_kw"] = site.charger_power_kw, site.site_limit_kw or math.inf
        row["plug_s"], row["unplug_s"] = site.plug_s, site.disconnect_s
        row["shortest_charge_s"] = site.shortest_charge_s
        row["most_kw"] = min(max(site.chargers, 1) * site.charger_power_kw, row["limit_kw"])
        row["taper_kwh"] = min(_taper_kwh(vehicle.curve_kwh, site.charger_power_kw) for vehicle in town.vehicles)
        row["evening_s"] = np.median(nights["end_s"][nights["site"] == index].tolist() or [0])
        windows = demand_windows(town, site)
        row["peak_per_kw"], row["demands"] = windows[0].per_kw, len(windows)
        for demand, window in enumerate(windows):
            row["demand_per_kw"][demand], row["demand_quarters"][demand] = window.per_kw, window.quarters
        row["is_limited"], row["has_outages"] = site.site_limit_kw is not None, bool(site.outages)
    return rows


# Legs


def _turns_after(legs: Sequence[Leg], index: int) -> bool:
    """Whether the next trip after this leg needs a turn."""
    return not next((leg.runs_through for leg in islice(legs, index + 1, None) if leg.trip), False)


def _energy_columns(budget: Budget) -> dict[str, Any]:
    """Those of one duty's legs that depend on the weather."""
    return {
        "use_kwh": budget.use_kwh,
        "to_next_charge_kwh": budget.to_next_charge_kwh(_SLOW_TRAFFIC),
        "duty_left_kwh": sum(budget.use_kwh) - np.cumsum(budget.use_kwh),
        "least_kwh": np.transpose([budget.least_kwh(factor) for factor in state.USE_FACTORS]),
    }


def _duty_legs(town: CityScenario, budget: Budget, patterns: dict[str, int]) -> Records:
    """One duty's legs, with the columns that it settles alone."""
    legs = budget.legs
    rows = table(
        state.LEG,
        len(legs),
        pattern=[patterns[leg.trip.pattern] if leg.trip else NONE for leg in legs],
        site=[NONE if leg.site is None or not town.sites[leg.site].chargers else leg.site for leg in legs],
        can_charge=[stand is not None for stand in budget.stands],
        start_delay_s=[0 if leg.runs_through else town.traffic.start_delay_s for leg in legs],
        turn_s=[town.operations.turn_s if _turns_after(legs, index) else 0 for index in range(len(legs))],
        **_energy_columns(budget),
        **{name: [getattr(leg, name) for leg in legs] for name in ("start_s", "end_s", "due_out_s", "km")},
    )
    rows["is_trip"], rows["is_last"][-1] = rows["pattern"] != NONE, True
    rows["before_trip"][:-1] = rows["is_trip"][1:]
    return rows


def _later_prices(legs: Records, settings: Record) -> list[float]:
    """For each leg: its `later_price`."""
    first, last = (legs[name] // QUARTER_S for name in ("end_s", "due_out_s"))
    last -= legs["due_out_s"] % QUARTER_S == 0
    cheapest = settings["cheapest"][first.astype(int) % QUARTERS, np.clip(last - first, 0, QUARTERS - 1).astype(int)]
    prices, highest = [0.0] * len(legs), settings["price"].max()
    for leg, following in reversed(list(enumerate(legs["next_charge"].tolist()))):
        prices[leg] = highest if following == NONE else min(prices[following], cheapest[following])
    return prices


def _look_ahead(legs: Records, budgets: Sequence[Budget]) -> None:
    """Fill in each leg's next stand with time to charge, and the next bus at its site."""
    has_time = [bool(stand and stand.charge_s > 0) for budget in budgets for stand in budget.stands]
    following = [NONE] * len(legs)
    for leg in np.flatnonzero(~legs["is_last"])[::-1].tolist():
        following[leg] = leg + 1 if has_time[leg + 1] else following[leg + 1]
    legs["next_charge"] = following
    next_here = _previous_in_group(legs["site"], -legs["end_s"])
    legs["next_bus_s"] = np.where(next_here == NONE, legs["end_s"] + DAY_S, legs["end_s"][next_here])


def _link_trips(town: CityScenario, legs: Records, calls: Records) -> None:
    """Fill in what each leg knows of its duty's next trip, and each trip of its pattern's."""
    trips = np.flatnonzero(legs["is_trip"])
    following = trips[np.minimum(np.searchsorted(trips, np.arange(len(legs)), "right"), len(trips) - 1)]
    goes_on = (following > np.arange(len(legs))) & (legs["bus"][following] == legs["bus"])
    legs["next_trip"] = np.where(goes_on, following, NONE)
    legs["next_trip_s"] = np.where(goes_on, legs["start_s"][following], np.inf)
    legs["next_trip_boardings"] = np.where(goes_on, calls["boardings_left"][legs["first_call"][following]], 0.0)
    driven_s = town.traffic.mean * np.cumsum(legs["end_s"] - legs["start_s"])
    legs["to_next_trip_s"] = np.where(goes_on, driven_s[following - 1] - driven_s, 0.0)
    behind = _previous_in_group(legs["pattern"], -legs["start_s"])
    legs["headway_s"] = np.where(behind == NONE, np.inf, legs["start_s"][behind] - legs["start_s"]).clip(
        0, _LONGEST_GAP_S
    )


def _pools(roster: Roster) -> list[int]:
    """For each leg: a number for its stand's station, with its duty's vehicle and depot."""
    numbers, pools = dict[Any, int](), []
    for vehicle, legs in zip(roster.vehicles, roster.legs, strict=True):
        for index, leg in enumerate(legs):
            pool = (roster.stations[leg.destination], vehicle.name, legs[-1].site)
            can_swap = leg is not legs[-1] and _turns_after(legs, index)
            pools.append(numbers.setdefault(pool, len(numbers)) if can_swap else NONE)
    return pools


def _previous_in_group(groups: Any, times_s: Any) -> Any:
    """For each item, the index of the one before it in time within its group, or `NONE`."""
    order, previous = np.lexsort((times_s, groups)), np.full(len(groups), NONE)
    follows = groups[order[1:]] == groups[order[:-1]]
    previous[order[1:][follows]] = order[:-1][follows]
    return previous


def _draw_before(groups: Any, times_s: Any, is_regular: Any) -> Any:
    """`_previous_in_group`, but the first of a group gets a spare number, and so a draw to be correlated with.

    The standby buses' items come last, and each is in a group of its own. So they change no other bus's traffic.
    """
    previous = np.full(len(groups), NONE)
    previous[is_regular] = _previous_in_group(groups[is_regular], times_s[is_regular])
    return np.where(previous == NONE, is_regular.sum() + np.arange(len(groups)), previous)


# Calls


def _calls(roster: Roster, legs: Sequence[Leg], rows: Records) -> tuple[Records, Records, Records]:
    """The calls, the stops' plans and the windows. `rows` are the kernel's records of `legs`."""
    given, leg = _given(roster, legs, rows), np.repeat(np.arange(len(rows)), rows["last_call"] - rows["first_call"] + 1)
    copied = {name: given[name] for name in ("link_km", "alighting_share", "dwell_s", "place", "stop")}
    calls = table(CALL, len(given), leg=leg, next_bus=NONE, gap_s=_LONGEST_GAP_S, **copied)
    times = [roster.times_of(own.trip) if own.trip else None for own in legs]
    due_s = (x.due_s if x else (0, own.end_s - own.start_s) for x, own in zip(times, legs, strict=True))
    calls["due_s"] = rows["start_s"][leg] + np.fromiter(chain.from_iterable(due_s), np.float64)
    for first, own_times in zip(rows["first_call"].tolist(), times, strict=True):
        if own_times and own_times.wait_s:
            calls["wait_s"][first : first + len(own_times.wait_s)] = own_times.wait_s
    calls["is_timepoint"] = given["is_timepoint"] | (calls["wait_s"] > 0)
    calls["is_timepoint"][rows["last_call"]] = True
    timepoints = np.flatnonzero(calls["is_timepoint"])
    calls["segment_s"][timepoints[:-1]] = np.diff(calls["due_s"][timepoints])

    plans, windows, expected = _windows(roster.town, calls, rows["bus"][leg], given["arrivals_per_min"])
    calls["boardings_left"] = _sum_to_leg_end(expected, calls, rows)
    _set_traffic(roster.town, calls, rows, given, expected)
    return calls, plans, windows


def _given(roster: Roster, legs: Sequence[Leg], rows: Records) -> Records:
    """For each call: what its pattern says of it."""
    places, stops = {name: index for index, name in enumerate(roster.places)}, dict[Any, int]()
    parts = [_pattern_rows(roster, pattern, places, stops) for pattern in roster.town.patterns]
    parts.append(table(_GIVEN, 2, stop=NONE, link_mean_s=np.nan, link_sigma=np.nan))  # NONE picks this for empty runs
    offsets, counts = np.cumsum([0, *map(len, parts)])[:-1], rows["last_call"] - rows["first_call"] + 1
    shifts = np.repeat(offsets[rows["pattern"]] - rows["first_call"], counts)
    given = np.concatenate(parts)[shifts + np.arange(len(shifts))]
    empty = [leg for leg in legs if leg.trip is None]
    first = rows["first_call"][~rows["is_trip"]]
    given["link_km"][first] = [leg.km for leg in empty]
    given["place"][first] = [places[leg.origin] for leg in empty]
    given["place"][first + 1] = [places[leg.destination] for leg in empty]
    return given


def _pattern_rows(roster: Roster, pattern: Pattern, places: dict[str, int], stops: dict[Any, int]) -> Records:
    """What a pattern says of each of its stops. `stops` numbers each route's stops as they are met."""
    rows = table(_GIVEN, len(pattern.stops), place=[places[name] for name in pattern.stops], stop=NONE)
    rows["arrivals_per_min"], rows["dwell_s"][1:-1] = pattern.arrivals_per_min, pattern.dwell_s
    rows["link_km"][:-1] = np.diff(roster.stop_km[pattern.name])
    rows["link_mean_s"][:-1], rows["link_sigma"][:-1] = pattern.link_mean_s or np.nan, pattern.link_sigma or np.nan
    rows["is_timepoint"][_timepoints(pattern, roster.town.operations.timepoint_gap_s)] = True
    rows["stop"][:-1] = [stops.setdefault((pattern.route, *link), len(stops)) for link in pairwise(pattern.stops)]
    rows["stop"][list(pattern.no_boarding)] = NONE
    alights = ~np.isin(np.arange(len(rows)), pattern.no_alighting)
    alights[-1] = True
    rows["alighting_share"] = alights / np.cumsum(alights[::-1])[::-1]  # every later stop is equally likely
    return rows


def _timepoints(pattern: Pattern, gap_s: float) -> list[int]:
    """A pattern's timepoints. Unless it names them, they divide the trip evenly. The last stop needs no decision."""
    if pattern.timepoints:
        return [0, *pattern.timepoints]
    due_s = np.array(pattern.due_s)
    parts = min(max(round(due_s[-1] / max(gap_s, 1)), 1), 2 * len(due_s))
    return [0, *np.abs(due_s - due_s[-1] * np.arange(1, parts)[:, None] / parts).argmin(axis=1).tolist()]


def _windows(town: CityScenario, calls: Records, buses: Any, arrivals_per_min: Any) -> tuple[Records, Records, Any]:
    """The stops' plans and windows, and the passengers expected for each call. It also sets the calls' gaps."""
    served = np.flatnonzero(calls["stop"] != NONE)
    served = served[np.lexsort((calls["due_s"][served], calls["stop"][served]))]
    _, stop, counts = np.unique(calls["stop"][served], return_inverse=True, return_counts=True)
    calls["stop"][served], due_s = stop, calls["due_s"][served]
    follows = np.diff(stop, prepend=NONE) == 0
    gap_s = np.where(follows, np.diff(due_s, prepend=0), np.inf)
    calls["gap_s"][served] = np.minimum(gap_s, _LONGEST_GAP_S)
    calls["next_bus"][served[:-1][follows[1:]]] = buses[served[follows]]

    open_s, closes_s = np.minimum(gap_s, town.passengers.window_s), due_s - town.passengers.lead_s
    per_s = arrivals_per_min[served] / 60 * demand_by_minute(town)[(due_s // 60).astype(int) % MINUTES]
    expected = np.zeros(len(calls))
    expected[served] = per_s * open_s
    tally = np.append(0, np.cumsum(expected[served]))
    # After its own windows, each stop has one that never opens.
    windows = table(WINDOW, len(served) + len(counts), opens_s=np.inf, closes_s=np.inf, due_s=np.inf, last_tally=np.inf)
    own = table(WINDOW, len(served), opens_s=closes_s - open_s, closes_s=closes_s, due_s=due_s, bus=buses[served])
    own["first_tally"], own["last_tally"], own["s_per_passenger"] = tally[:-1], tally[1:], 1 / np.maximum(per_s, 1e-12)
    calls["window"][served] = np.arange(len(served)) + stop
    windows[calls["window"][served]] = own
    plans = table(STOP_PLAN, len(counts), calls=counts, first_window=np.cumsum(counts + 1) - counts - 1)
    return plans, windows, expected


def _set_traffic(town: CityScenario, calls: Records, legs: Records, given: Records, expected: Any) -> None:
    """A timetable includes the dwell. So the expected dwell is taken out of the driving, but never more than half."""
    traffic, leg = town.traffic, calls["leg"]
    timetabled_s = np.append(calls["due_s"][1:] - calls["wait_s"][1:] - calls["due_s"][:-1], 0)
    timetabled_s[legs["last_call"]] = 0
    dwell_s = calls["dwell_s"] + town.passengers.boarding_s * expected
    dwell_s[legs["first_call"]] = 0
    dwell_share = np.bincount(leg, dwell_s) / np.maximum(traffic.mean * np.bincount(leg, timetabled_s), 1e-9)
    calls["link_s"] = timetabled_s * np.maximum(1 - dwell_share, 0.5)[leg]
    mean_s = np.where(np.isnan(given["link_mean_s"]), traffic.mean * calls["link_s"], given["link_mean_s"])

    # A link's own noise averages out with its length, so a trip varies alike however many stops it has.
    is_usual = np.isnan(given["link_sigma"])
    variance = np.where(is_usual, traffic.sigma, given["link_sigma"]) ** 2
    shared, own = traffic.trip_correlation * variance, (1 - traffic.trip_correlation) * variance
    by_length = np.log1p(np.expm1(own) * SIGMA_AT_S / np.maximum(timetabled_s, _SHORTEST_NOISY_S))
    own = np.where(is_usual, by_length, own)
    calls["trip_sigma"], calls["own_sigma"] = np.sqrt(shared), np.sqrt(own)
    calls["median_s"] = mean_s * np.exp(-(shared + own) / 2)
    links = calls["place"] * len(town.places) + np.roll(calls["place"], -1)
    links[legs["last_call"]] = NONE
    calls["before"] = _draw_before(links, calls["due_s"], legs["bus"][leg] < len(town.duties))


def _sum_to_leg_end(values: Any, calls: Records, legs: Records) -> Any:
    """For each call: the sum of the calls' values from it to the end of its leg."""
    total = np.cumsum(values)
    return total[legs["last_call"][calls["leg"]]] - total + values
