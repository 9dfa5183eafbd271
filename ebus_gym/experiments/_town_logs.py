"""A city's trace as CSV, and its flat buses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ebus_gym._files import csv_text
from ebus_gym.city import CityTrace, Cost, on_time
from ebus_gym.experiments._flat import FlatBus
from ebus_gym.scenario._city._schema import QUARTER_S, QUARTERS
from ebus_gym.scenario._values import time_text


def _csv(columns: Mapping[str, Any]) -> str:
    cells = [
        np.round(x, 4).tolist() if isinstance(x, np.ndarray) and x.dtype.kind == "f" else x for x in columns.values()
    ]
    return csv_text([columns, *zip(*cells, strict=True)])


def _names(items: Any, indices: Any) -> list[str]:
    return [items[index].name for index in indices]


def _trip_columns(trace: CityTrace, legs: Any) -> dict[str, Any]:
    town = trace.scenario
    return {
        "bus": legs["bus"],
        "duty": _names(town.duties, legs["bus"]),
        "route": [town.patterns[index].route for index in legs["pattern"]],
        "pattern": _names(town.patterns, legs["pattern"]),
    }


def _trips_csv(trace: CityTrace) -> str:
    network, visits, is_trip = trace.network, trace.visits, trace.network.legs["is_trip"]
    legs, timepoints = network.legs[is_trip], network.calls["is_timepoint"]
    first, last = visits[legs["first_call"]], visits[legs["last_call"]]

    def total(values: Any) -> Any:
        return np.bincount(network.calls["leg"], values)[is_trip]

    return _csv(
        {
            "trip": np.arange(len(legs)),
            "name": [trip.name for duty in trace.scenario.duties for trip in duty.trips],
            **_trip_columns(trace, legs),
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
        }
    )


def _buses_csv(trace: CityTrace) -> str:
    network, spells, buses = trace.network, trace.spells, np.arange(len(trace.scenario.duties))
    legs, first_calls = network.legs, network.legs["first_call"][network.duties["first_leg"]]
    vehicles = network.duties["vehicle"]
    charged_kwh = np.bincount(spells["bus"], spells["end_kwh"] - spells["start_kwh"], len(buses))
    return _csv(
        {
            "bus": buses,
            "duty": _names(trace.scenario.duties, buses),
            "vehicle": _names(trace.scenario.vehicles, vehicles),
            "trips": np.bincount(legs["bus"][legs["is_trip"]]),
            "service_km": np.bincount(legs["bus"], legs["km"] * legs["is_trip"]),
            "empty_km": np.bincount(legs["bus"], legs["km"] * ~legs["is_trip"]),
            "energy_kwh": charged_kwh / network.vehicles["efficiency"][vehicles],
            "min_soc": np.fmin.reduceat(trace.visits["soc"], first_calls),
            "stranded_s": np.fmin.reduceat(trace.visits["stranded_s"], first_calls),
            "total_cost": trace.bus_costs.sum(axis=1),
            **{f"{part.name.lower()}_cost": trace.bus_costs[:, part] for part in Cost},
        }
    )


def _sites_csv(trace: CityTrace) -> str:
    sites, quarters = np.divmod(np.arange(trace.site_quarter_kw.size), QUARTERS)
    power_kw, limit_kw = trace.site_quarter_kw.ravel(), trace.network.sites["limit_kw"][sites]
    return _csv(
        {
            "site": _names(trace.scenario.sites, sites),
            "time": list(map(time_text, quarters * QUARTER_S)),
            "energy_kwh": power_kw * QUARTER_S / 3600,
            "power_kw": power_kw,
            "limit_kw": np.where(np.isfinite(limit_kw), limit_kw, np.nan),
            "price_per_kwh": trace.network.price_by_quarter[quarters].tolist(),
        }
    )


def _charges_csv(trace: CityTrace) -> str:
    """Chargers count from 1 here, as for the terminal."""
    charges, town = trace.charges, trace.scenario
    vehicles = trace.network.vehicles[trace.network.duties["vehicle"][charges["bus"]]]
    return _csv(
        {
            "bus": charges["bus"],
            "duty": _names(town.duties, charges["bus"]),
            "site": _names(town.sites, charges["site"]),
            "charger": charges["charger"] + 1,
            **{name: charges[name] for name in ("request_s", "plug_s", "charge_start_s", "charge_end_s", "free_s")},
            "soc": charges["start_kwh"] / vehicles["battery_kwh"],
            "end_soc": charges["end_kwh"] / vehicles["battery_kwh"],
            "energy_kwh": (charges["end_kwh"] - charges["start_kwh"]) / vehicles["efficiency"],
        }
    )


def _stops_csv(trace: CityTrace) -> str:
    legs = trace.network.legs
    served = legs["is_trip"][trace.network.calls["leg"]]
    calls, visits = trace.network.calls[served], trace.visits[served]
    return _csv(
        {
            "trip": (np.cumsum(legs["is_trip"]) - 1)[calls["leg"]],
            **_trip_columns(trace, legs[calls["leg"]]),
            "stop_name": _names(trace.scenario.places, calls["place"]),
            "timepoint": calls["is_timepoint"].astype(int),
            "due_s": calls["due_s"],
            **{name: visits[name] for name in ("arrival_s", "departure_s", "soc", "boarded", "left_behind", "load")},
        }
    )


def town_logs(trace: CityTrace) -> dict[str, str]:
    """By file name."""
    writers = {
        "trips": _trips_csv,
        "buses": _buses_csv,
        "sites": _sites_csv,
        "charges": _charges_csv,
        "stops": _stops_csv,
    }
    return {f"{name}.csv": write(trace) for name, write in writers.items()}


def stranded_buses(trace: CityTrace) -> list[FlatBus]:
    """In the order in which they ran flat."""
    times_s, flat = trace.visits["stranded_s"], []
    for call in np.argsort(times_s)[: np.count_nonzero(~np.isnan(times_s))]:
        leg = trace.network.legs[trace.network.calls["leg"][call]]
        route = trace.scenario.patterns[leg["pattern"]].route if leg["is_trip"] else "empty run"
        flat.append(FlatBus(line=route, bus=int(leg["bus"]), time=time_text(times_s[call]), min_soc=0.0))
    return flat
