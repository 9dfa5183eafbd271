"""The city model in experiments: its logs, the columns of its tables, and how a sweep varies its scenarios.

`kinds.Kind` says what each public name here is for.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.city import CityTrace, Cost, Incident, on_time
from ebus_gym.errors import InputError
from ebus_gym.files import csv_text
from ebus_gym.scenario import CityScenario, connection_kw, places_of, remake_town, time_text, with_values
from ebus_gym.scenario.city import QUARTER_S, QUARTERS, demand_price_by_quarter, demand_windows, roster_of

FLAT_NOTE = "a battery ran flat and its bus was stranded. The cost includes its relief"
BOUND_TABLE = (
    "The bill, the sites' peaks, and the cost of what passengers wait and ride too long",
    {"Bill": ("charging_cost",), "Peaks": ("peak_kw",), "Passengers' time": ("waiting_cost", "riding_cost")},
)
LIMITS = ("min_punctuality", "max_stranded", "min_soc", "max_shortfall", "max_below_reserve")

_SERVICE_COLUMNS = ("waiting_cost", "riding_cost", "early_cost", "relief_cost", "punctuality", "stranded")
_BILL_COLUMNS = ("electricity_cost", "peak_cost", "shortfall_cost", "reserve_cost", "energy_kwh", "charger_queue_s")
_DISPATCH_COLUMNS = ("swaps", "breakdowns", "overtime_cost", "swap_cost")


def stored_trace(town: CityScenario, bus_costs: Any, dispatches: Any = False, **arrays: Any) -> CityTrace:
    """A day in a folder of version 1 had no dispatch. It lacks the costs from the reserve's on, which were then 0."""
    bus_costs = np.pad(bus_costs, ((0, 0), (0, len(Cost) - bus_costs.shape[1])))
    return CityTrace(town, bus_costs=bus_costs, dispatches=bool(dispatches), **arrays)


# A traced day


def logs(trace: CityTrace) -> dict[str, str]:
    files = {
        "trips.csv": _trips_csv(trace),
        "buses.csv": _buses_csv(trace),
        "sites.csv": _sites_csv(trace),
        "peaks.csv": _peaks_csv(trace),
        "charges.csv": _charges_csv(trace),
        "stops.csv": _stops_csv(trace),
    }
    if trace.dispatches:
        files |= {"swaps.csv": _swaps_csv(trace), "incidents.csv": _incidents_csv(trace)}
    return files


def _csv(columns: Mapping[str, Any]) -> str:
    cells = [
        np.round(x, 4).tolist() if isinstance(x, np.ndarray) and x.dtype.kind == "f" else x for x in columns.values()
    ]
    return csv_text([columns, *zip(*cells, strict=True)])


def _names(items: Any, indices: Any) -> list[str]:
    return [items[index].name for index in indices]


def _duty_names(trace: CityTrace, legs: Any) -> list[str]:
    """Of the duties that these rows of the legs belong to."""
    names = trace.network.duty_names
    return [names[duty] for duty in trace.network.legs["bus"][legs]]


def _trip_numbers(trace: CityTrace) -> Any:
    """By leg: its row in trips.csv. An empty run has that of the trip before."""
    return np.cumsum(trace.network.legs["is_trip"]) - 1


def _where(known: Any, values: Any) -> list[Any]:
    """A column whose other cells are blank."""
    return [value if is_known else "" for is_known, value in zip(known, values, strict=True)]


def _trip_columns(trace: CityTrace, legs: Any) -> dict[str, Any]:
    town, patterns = trace.scenario, trace.network.legs["pattern"][legs]
    return {
        "bus": trace.leg_buses[legs],
        "duty": _duty_names(trace, legs),
        "route": [town.patterns[index].route for index in patterns],
        "pattern": _names(town.patterns, patterns),
    }


def _trips_csv(trace: CityTrace) -> str:
    network, visits, is_trip = trace.network, trace.visits, trace.network.legs["is_trip"]
    legs, timepoints = network.legs[is_trip], network.calls["is_timepoint"]
    first, last = visits[legs["first_call"]], visits[legs["last_call"]]
    relieved = last["arrival_s"] > trace.lost_s[trace.leg_buses[is_trip]]

    def total(values: Any) -> Any:
        return np.bincount(network.calls["leg"], values)[is_trip]

    return _csv(
        {
            "trip": np.arange(len(legs)),
            "name": [trip.name for duty in trace.scenario.duties for trip in duty.trips],
            **_trip_columns(trace, is_trip),
            "time": list(map(time_text, legs["start_s"])),
            "due_start_s": legs["start_s"],
            "start_s": first["departure_s"],
            "due_end_s": legs["end_s"],
            "end_s": last["arrival_s"],
            "km": legs["km"],
            "start_soc": first["soc"],
            "end_soc": last["soc"],
            "boarded": total(visits["boarded"]),
            "left_behind": total(visits["left_behind"]),
            "punctuality": total(timepoints & on_time(trace.delay_s)) / total(timepoints),
            **({"relieved": relieved.astype(int)} if trace.dispatches else {}),
        }
    )


def _buses_csv(trace: CityTrace) -> str:
    """A bus's `duty` is the one that it began on. What its relief drove counts as its own."""
    network, spells, buses = trace.network, trace.spells, np.arange(len(trace.network.duties))
    legs, vehicles = network.legs, network.duties["vehicle"]
    charged_kwh = np.bincount(spells["bus"], spells["end_kwh"] - spells["start_kwh"], len(buses))

    def times_in(column: Any) -> Any:
        return np.bincount(column[column >= 0], minlength=len(buses))

    def least(name: str) -> Any:
        by_leg = np.fmin.reduceat(trace.visits[name], legs["first_call"])
        return np.array([np.fmin.reduce(by_leg[own]) for own in trace.bus_legs])

    columns = {
        "bus": buses,
        "duty": network.duty_names,
        "vehicle": _names(trace.scenario.vehicles, vehicles),
        "trips": times_in(trace.leg_buses[legs["is_trip"]]),
        "service_km": np.bincount(trace.leg_buses, legs["km"] * legs["is_trip"]),
        "empty_km": np.bincount(trace.leg_buses, legs["km"] * ~legs["is_trip"]),
        "energy_kwh": charged_kwh / network.vehicles["efficiency"][vehicles],
        "min_soc": least("soc"),
        "stranded_s": least("stranded_s"),
        "total_cost": trace.bus_costs.sum(axis=1),
        **{f"{x.name.lower()}_cost": trace.bus_costs[:, x] for x in Cost if trace.dispatches or x < Cost.OVERTIME},
    }
    if trace.dispatches:
        columns["swaps"] = times_in(trace.swaps["bus"]) + times_in(trace.swaps["partner"])
        columns["breakdowns"] = times_in(trace.incidents["bus"])
        columns["last_duty"] = _duty_names(trace, [own[-1] for own in trace.bus_legs])
    return _csv(columns)


class _Peak(NamedTuple):
    """A site's highest quarter hour within the window of one demand charge."""

    site: int
    window: Any
    quarter: int
    kw: float
    cost: float


def _peaks(trace: CityTrace) -> Iterator[_Peak]:
    for site, power_kw in enumerate(trace.site_quarter_kw):
        for window in demand_windows(trace.scenario, trace.scenario.sites[site]):
            quarter = int(np.where(window.quarters, power_kw, -1).argmax())
            yield _Peak(site, window, quarter, power_kw[quarter], window.per_kw * power_kw[quarter])


def _peaks_csv(trace: CityTrace) -> str:
    sites, windows, quarters, peaks_kw, costs = zip(*_peaks(trace), strict=True)
    return _csv(
        {
            "site": _names(trace.scenario.sites, sites),
            "charge": [window.name for window in windows],
            "per_kw": [window.per_kw for window in windows],
            "time": _where(peaks_kw, [time_text(quarter * QUARTER_S) for quarter in quarters]),
            "peak_kw": np.array(peaks_kw),
            "peak_cost": np.array(costs),
        }
    )


def _sites_csv(trace: CityTrace) -> str:
    """A demand charge's cost is in the row of the quarter hour that set its peak."""
    town, peak_costs = trace.scenario, np.zeros(trace.site_quarter_kw.shape)
    for peak in _peaks(trace):
        peak_costs[peak.site, peak.quarter] += peak.cost
    sites, quarters = np.divmod(np.arange(trace.site_quarter_kw.size), QUARTERS)
    power_kw, limit_kw = trace.site_quarter_kw.ravel(), trace.network.sites["limit_kw"][sites]
    return _csv(
        {
            "site": _names(town.sites, sites),
            "time": list(map(time_text, quarters * QUARTER_S)),
            "energy_kwh": power_kw * QUARTER_S / 3600,
            "power_kw": power_kw,
            "limit_kw": np.where(np.isfinite(limit_kw), limit_kw, np.nan),
            "price_per_kwh": trace.network.price_by_quarter[quarters].tolist(),
            "demand_per_kw": np.concatenate([demand_price_by_quarter(town, site) for site in town.sites]),
            "peak_cost": peak_costs.ravel(),
        }
    )


def _charges_csv(trace: CityTrace) -> str:
    """Chargers count from 1 here, as in the terminal model's log. A stay's duty is the one that it began on."""
    charges, town = trace.charges, trace.scenario
    vehicles = trace.network.vehicles[trace.network.duties["vehicle"][charges["bus"]]]
    return _csv(
        {
            "bus": charges["bus"],
            "duty": _duty_names(trace, charges["leg"]),
            "site": _names(town.sites, charges["site"]),
            "charger": charges["charger"] + 1,
            **{name: charges[name] for name in ("request_s", "plug_s", "charge_start_s", "charge_end_s", "free_s")},
            "soc": charges["start_kwh"] / vehicles["battery_kwh"],
            "end_soc": charges["end_kwh"] / vehicles["battery_kwh"],
            "energy_kwh": (charges["end_kwh"] - charges["start_kwh"]) / vehicles["efficiency"],
        }
    )


def _stops_csv(trace: CityTrace) -> str:
    served = trace.network.legs["is_trip"][trace.network.calls["leg"]]
    calls, visits = trace.network.calls[served], trace.visits[served]
    return _csv(
        {
            "trip": _trip_numbers(trace)[calls["leg"]],
            **_trip_columns(trace, calls["leg"]),
            "stop_name": _names(trace.scenario.places, calls["place"]),
            "timepoint": calls["is_timepoint"].astype(int),
            "due_s": calls["due_s"],
            **{name: visits[name] for name in ("arrival_s", "departure_s", "soc", "boarded", "left_behind", "load")},
        }
    )


def _swaps_csv(trace: CityTrace) -> str:
    """Each of the two gives up its `duty`, and with it so many `trips` from `next_trip` on."""
    swaps, network, numbers = trace.swaps, trace.network, _trip_numbers(trace)
    columns = {"time": list(map(time_text, swaps["time_s"])), "time_s": swaps["time_s"], "station": trace.swap_stations}
    for who, prefix, stands in (("bus", "", swaps["stand"]), ("partner", "partner_", swaps["partner_stand"])):
        trips = numbers[network.duties["last_leg"][network.legs["bus"][stands]]] - numbers[stands]
        columns |= {who: swaps[who], f"{prefix}duty": _duty_names(trace, stands), f"{prefix}trips": trips}
        columns[f"{prefix}next_trip"] = _where(trips, numbers[stands] + 1)
    return _csv(columns)


def _incidents_csv(trace: CityTrace) -> str:
    """On one seed, all controllers have the same rows, and the same cells up to `duration_s`.

    So a breakdown's `time` is when its bus was due there. An incident that outlasts the day has no end.
    """
    calls, incidents = trace.network.calls, trace.incidents
    due_s = np.where(
        incidents["kind"] == Incident.BREAKDOWN, calls["due_s"][incidents["call"] + 1], incidents["start_s"]
    )
    order = np.lexsort((incidents["call"], due_s))
    incidents = incidents[order]
    legs, is_breakdown = calls["leg"][incidents["call"]], incidents["kind"] == Incident.BREAKDOWN
    end_s = np.where(np.isfinite(incidents["end_s"]), incidents["end_s"], np.nan)
    return _csv(
        {
            "kind": [Incident(kind).name.lower() for kind in incidents["kind"]],
            "time": list(map(time_text, due_s[order])),
            "where": [trace.incident_spots[index].name for index in order],
            "duty": _where(is_breakdown, _duty_names(trace, legs)),
            "trip": _where(is_breakdown & trace.network.legs["is_trip"][legs], _trip_numbers(trace)[legs]),
            "major": _where(is_breakdown, incidents["is_major"].astype(int)),
            "duration_s": end_s - incidents["start_s"],
            "start_s": incidents["start_s"],
            "end_s": end_s,
            "bus": _where(is_breakdown, incidents["bus"]),
        }
    )


def flat_buses(trace: CityTrace) -> list[dict[str, Any]]:
    """Each with the time at which it was stranded."""
    times_s, flat = trace.visits["stranded_s"], []
    for call in np.argsort(times_s)[: np.count_nonzero(~np.isnan(times_s))]:
        index = trace.network.calls["leg"][call]
        leg, bus = trace.network.legs[index], int(trace.leg_buses[index])
        route = trace.scenario.patterns[leg["pattern"]].route if leg["is_trip"] else "empty run"
        flat.append({"line": route, "bus": bus, "time": time_text(times_s[call]), "min_soc": 0.0})
    return flat


# A benchmark's tables


def metric_tables(metrics: Collection[str]) -> Mapping[str, tuple[str, ...]]:
    tables: dict[str, tuple[str, ...]] = {
        "Service and passengers": _SERVICE_COLUMNS,
        "The bill and the sites": _BILL_COLUMNS,
    }
    return tables | {"Swaps and breakdowns": _DISPATCH_COLUMNS} if "swaps" in metrics else tables


# A sweep's scenarios


def items(town: CityScenario) -> dict[str, float]:
    bought: dict[str, float] = defaultdict(float)
    for duty, vehicle in enumerate(roster_of(town).vehicles):
        kind = "Buses" if duty < len(town.duties) else "Standby buses"
        bought[f"{kind} of {vehicle.battery_kwh:g} kWh" + f" ({vehicle.name})" * (len(town.vehicles) > 1)] += 1
    for site in town.sites:
        if site.chargers:
            bought[f"{site.name}: chargers of {site.charger_power_kw:g} kW"] = site.chargers
            bought[f"{site.name}: grid connection, kW"] = connection_kw(site)
    return dict(bought)


def variations(base: CityScenario) -> Callable[[dict[str, Any]], CityScenario]:
    """An imported town is made anew for its vehicles and weather first. The other keys then change that town."""

    @cache  # planning a town is slow, and many combinations share one
    def remade(shaping_json: str) -> CityScenario:
        return remake_town(with_values(base, json.loads(shaping_json)))

    def varied(values: dict[str, Any]) -> Any:
        shaping = {key: value for key, value in values.items() if _shapes_the_fleet(key)}
        if base.imported is None or not shaping:
            return with_values(base, values)
        town = remade(json.dumps(shaping))
        return with_values(town, {key: x for key, x in values.items() if key not in shaping and _has_key(town, key)})

    return varied


def followed(base: CityScenario, values: dict[str, Any], played: CityScenario) -> dict[str, float]:
    """No single key follows in a town."""
    return {}


def has_fixed_duties(scenario: CityScenario, keys: Collection[str]) -> bool:
    """Only an imported town says how its duties were planned."""
    return scenario.imported is None and any(map(_shapes_the_fleet, keys))


def _shapes_the_fleet(key: str) -> bool:
    """Whether an import would choose other duties, buses and sites for another value of this key."""
    return key.partition(".")[0] in ("vehicles", "weather") or key == "year" or key.startswith("year.temperature_c")


def _has_key(town: CityScenario, key: str) -> bool:
    """With a larger battery, a town may no longer have the site that a key names."""
    try:
        return bool(places_of(town, key))
    except InputError:
        return False
