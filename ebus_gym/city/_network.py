"""A town laid out as the kernel's arrays."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ebus_gym._engine._queue import QUEUE_NODE
from ebus_gym._engine._records import Record, Records, rows_of, table
from ebus_gym.city import _state as state
from ebus_gym.city._calls import build_calls, draw_before, previous_in_group, sum_to_leg_end
from ebus_gym.city._state import NONE, Arrays
from ebus_gym.scenario._city import _tariff as tariff
from ebus_gym.scenario._city._budget import Budget, budgets_of
from ebus_gym.scenario._city._legs import Leg, roster_of
from ebus_gym.scenario._city._schema import DAY_S, QUARTER_S, QUARTERS, CityScenario

_SLOW_TRAFFIC = 2.5
"""In standard deviations. A bus that stays for its reserve allows for heating or cooling that much longer."""


def _settings(town: CityScenario, first_pull_out_s: float) -> Records:
    energy, price = town.energy, tariff.price_by_quarter(town)
    ahead = price[(np.arange(QUARTERS)[:, None] + np.arange(QUARTERS)) % QUARTERS]
    # The weights' squares sum to 1, and their product is the correlation.
    own_weight = math.sqrt((1 + math.sqrt(1 - 4 * town.traffic.bus_correlation**2)) / 2)
    return table(
        state.SETTINGS,
        1,
        start_s=first_pull_out_s // QUARTER_S * QUARTER_S,
        waiting_per_s=town.costs.waiting_per_h / 3600,
        riding_per_s=town.costs.riding_per_h / 3600,
        shortfall_per_kwh=tariff.shortfall_per_kwh(town),
        reserve_per_kwh=tariff.reserve_per_kwh(town),
        relief_per_bus=town.costs.relief_per_bus,
        relief_per_km=tariff.relief_per_km(town),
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
        row["kwh_per_km"], row["climate_kwh_per_s"] = vehicle.kwh_per_km, tariff.climate_kw(town, vehicle) / 3600
        row["capacity"], row["efficiency"] = vehicle.capacity or math.inf, vehicle.efficiency
        row["curve"][: len(vehicle.curve)], row["curve_points"] = vehicle.curve_kwh, len(vehicle.curve)
    return rows


def _site_plans(town: CityScenario, nights: Records) -> Records:
    rows = table(state.SITE_PLAN, len(town.sites))
    for index, (row, site) in enumerate(zip(rows, town.sites, strict=True)):
        row["chargers"], row["chargers_up"] = site.chargers, tariff.chargers_by_minute(site)
        row["charger_kw"], row["limit_kw"] = site.charger_power_kw, site.site_limit_kw or math.inf
        row["plug_s"], row["unplug_s"], row["shortest_charge_s"] = (
            site.plug_s,
            site.disconnect_s,
            site.shortest_charge_s,
        )
        row["most_kw"] = min(max(site.chargers, 1) * site.charger_power_kw, row["limit_kw"])
        row["evening_s"] = np.median(nights["end_s"][nights["site"] == index].tolist() or [0])
        row["peak_per_kw"] = tariff.peak_per_kw(town, site)
        row["is_limited"], row["has_outages"] = site.site_limit_kw is not None, bool(site.outages)
    return rows


def _turns_after(legs: Sequence[Leg], index: int) -> bool:
    """Whether the next trip after this leg needs a turn."""
    return not next((leg.runs_through for leg in islice(legs, index + 1, None) if leg.trip), False)


def _duty_legs(town: CityScenario, budget: Budget, patterns: dict[str, int]) -> Records:
    """The columns that one duty settles alone."""
    legs = budget.legs
    rows = table(
        state.LEG,
        len(legs),
        pattern=[patterns[leg.trip.pattern] if leg.trip else NONE for leg in legs],
        site=[NONE if leg.site is None or not town.sites[leg.site].chargers else leg.site for leg in legs],
        can_charge=[stand is not None for stand in budget.stands],
        start_delay_s=[0 if leg.runs_through else town.traffic.start_delay_s for leg in legs],
        turn_s=[town.operations.turn_s if _turns_after(legs, index) else 0 for index in range(len(legs))],
        use_kwh=budget.use_kwh,
        to_next_charge_kwh=budget.to_next_charge_kwh(_SLOW_TRAFFIC),
        duty_left_kwh=sum(budget.use_kwh) - np.cumsum(budget.use_kwh),
        least_kwh=np.transpose([budget.least_kwh(factor) for factor in state.USE_FACTORS]),
        **{name: [getattr(leg, name) for leg in legs] for name in ("start_s", "end_s", "due_out_s", "km")},
    )
    rows["is_trip"], rows["is_last"][-1] = rows["pattern"] != NONE, True
    rows["before_trip"][:-1] = rows["is_trip"][1:]
    return rows


def _look_ahead(legs: Records, budgets: Sequence[Budget], settings: Record) -> None:
    """From each leg to the later stands of its duty that have time to charge, and to the next bus at its site."""
    first, last = (legs[name] // QUARTER_S for name in ("end_s", "due_out_s"))
    last -= legs["due_out_s"] % QUARTER_S == 0
    cheapest = settings["cheapest"][first.astype(int) % QUARTERS, np.clip(last - first, 0, QUARTERS - 1).astype(int)]
    has_time = [bool(stand and stand.charge_s > 0) for budget in budgets for stand in budget.stands]
    ahead, is_last = list[tuple[int, float]](), legs["is_last"].tolist()
    for leg in reversed(range(len(legs))):
        following, price = (NONE, settings["price"].max()) if is_last[leg] else ahead[-1]
        if not is_last[leg] and has_time[leg + 1]:
            following, price = leg + 1, min(price, cheapest[leg + 1])
        ahead.append((following, price))
    legs["next_charge"], legs["later_price"] = zip(*reversed(ahead), strict=True)
    next_here = previous_in_group(legs["site"], -legs["end_s"])
    legs["next_bus_s"] = np.where(next_here == NONE, legs["end_s"] + DAY_S, legs["end_s"][next_here])


def _next_trip_boardings(legs: Records, calls: Records) -> NDArray[np.float64]:
    """For each leg: those expected on the bus's next trip after it, if it has one."""
    trips = np.flatnonzero(legs["is_trip"])
    following = trips[np.minimum(np.searchsorted(trips, np.arange(len(legs)), "right"), len(trips) - 1)]
    goes_on = (following > np.arange(len(legs))) & (legs["bus"][following] == legs["bus"])
    return np.where(goes_on, calls["boardings_left"][legs["first_call"][following]], 0.0)


@lru_cache(maxsize=8)
def network_of(town: CityScenario) -> Arrays:
    """Arrays with no days in them. Nothing writes to them, so all environments on a town share them."""
    roster, budgets = roster_of(town), budgets_of(town)
    patterns = {name: index for index, name in enumerate(roster.patterns)}
    legs = np.concatenate([_duty_legs(town, budget, patterns) for budget in budgets], dtype=state.LEG)
    counts, kinds = np.array([len(own) for own in roster.legs]), [vehicle.name for vehicle in town.vehicles]
    duties = table(state.DUTY, len(counts), first_leg=np.cumsum(counts) - counts, last_leg=np.cumsum(counts) - 1)
    duties["vehicle"] = [kinds.index(vehicle.name) for vehicle in roster.vehicles]
    stops = np.array([*(len(pattern.stops) for pattern in town.patterns), 2])[legs["pattern"]]
    legs["bus"], legs["before"] = (
        np.repeat(np.arange(len(counts)), counts),
        draw_before(legs["pattern"], legs["start_s"]),
    )
    legs["first_call"], legs["last_call"] = np.cumsum(stops) - stops, np.cumsum(stops) - 1
    settings, vehicles = _settings(town, legs["start_s"].min()), _vehicles(town)
    _look_ahead(legs, budgets, settings[0])

    calls, stop_plans, windows = build_calls(roster, [leg for own in roster.legs for leg in own], legs)
    km_share = sum_to_leg_end(calls["link_km"], calls, legs) / np.maximum(legs["km"], 1e-9)[calls["leg"]]
    calls["leg_left_kwh"] = legs["use_kwh"][calls["leg"]] * km_share
    legs["next_trip_boardings"] = _next_trip_boardings(legs, calls)
    nights = legs[duties["last_leg"]]
    duties["by_pull_out"] = np.argsort(nights["due_out_s"], kind="stable")
    day_stands = legs[legs["can_charge"] & ~legs["is_last"]]
    np.maximum.at(duties["last_day_stand_s"], day_stands["bus"], day_stands["due_out_s"])
    fixed = (settings, vehicles, duties, legs, calls, stop_plans, windows, _site_plans(town, nights))
    no_trace = (np.zeros(0, state.VISIT), np.zeros(0, state.SPELL))
    return Arrays(*fixed, None, None, None, None, None, *no_trace, (len(town.sites) + len(duties) - 1).bit_length())


def build_arrays(town: CityScenario, days: int) -> Arrays:
    """Arrays for `days` days side by side, none of them started, with the trace off."""
    network = network_of(town)
    day_rows, buses, stops, sites, queue = rows_of(
        days,
        (state.DAY, ()),
        (state.BUS, network.duties.shape),
        (state.STOP, network.stop_plans.shape),
        (state.SITE, network.site_plans.shape),
        (QUEUE_NODE, (2 << network.queue_levels,)),
    )
    return network._replace(days=day_rows, buses=buses, stops=stops, sites=sites, queue=queue)
