"""What experiments make of each model's trace."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple, TypedDict

import numpy as np

from ebus_gym.city import CityTrace, Cost, on_time
from ebus_gym.files import csv_text
from ebus_gym.ids import CITY_ENV
from ebus_gym.scenario import AnyScenario, clock_minutes, clock_text, time_text
from ebus_gym.scenario.city import QUARTER_S, QUARTERS
from ebus_gym.sim import Trace

# PART: Flat batteries: the days that had one, and the buses.

MOST_NAMED_DAYS = 5
"""A summary names the buses of so many flat days for each agent, and a batch plays so many again to find them."""


class FlatBus(TypedDict):
    """A bus whose battery ran flat on one day."""

    line: str
    bus: int
    """As in a trace: counted from 0."""
    time: str
    """The time of day at which it was stranded, or first reached a stop with no charge left."""
    min_soc: float
    """Its lowest charge of the day."""


def is_flat(metrics: Mapping[str, float]) -> bool:
    """Of a day of either model and any revision. In the first, a terminal's battery went below 0."""
    return metrics.get("min_soc", 1) <= 0


def flat_note(env_id: str | None) -> str:
    """What a flat battery means for a day's figures."""
    if env_id == CITY_ENV:
        return "a battery ran flat and its bus was stranded. The cost includes its relief"
    return "a battery ran flat. The cost includes its relief, unless the lowest charge is below 0"


def flat_buses(trace: Trace) -> list[FlatBus]:
    """In the order in which they ran flat."""
    empty, start_min = trace.visits[trace.visits["soc"] <= 0], clock_minutes(trace.scenario.day.start)
    first_rows = np.sort(np.unique(empty["bus"], return_index=True)[1])
    return [
        FlatBus(
            line=trace.scenario.lines[visit["line"]].name,
            bus=int(visit["bus"]),
            time=clock_text(start_min + int(visit["arrival_s"] // 60)),
            min_soc=float(empty["soc"][empty["bus"] == visit["bus"]].min()),
        )
        for visit in empty[first_rows]
    ]


# PART: A terminal's trace as CSV.

_STOP_COLUMNS = ("arrival_s", "departure_s", "headway_s", "command_s", "soc", "boarded", "left_behind", "load")
_CHARGE_COLUMNS = (
    "arrival_s",
    "request_s",
    "charge_start_s",
    "charge_end_s",
    "departure_s",
    "soc",
    "charge_kwh",
    "charge_cost",
)


def _figures(visit: Any, columns: tuple[str, ...]) -> list[float]:
    return [round(float(visit[column]), 4) for column in columns]


def _stops_csv_logs(trace: Trace) -> str:
    lines, header = trace.scenario.lines, ["line", "bus", "stop", "stop_name", *_STOP_COLUMNS]
    rows = [
        [
            lines[v["line"]].name,
            v["bus"],
            v["stop"],
            lines[v["line"]].stops[v["stop"]].name,
            *_figures(v, _STOP_COLUMNS),
        ]
        for v in trace.visits
    ]
    if any(line.departures for line in lines):
        header += ["trip", "due_s"]
        for row, trip, due_s in zip(rows, trace.trips.tolist(), trace.due_s.round(4).tolist(), strict=True):
            row += [trip if trip >= 0 else "", due_s]
    return csv_text([header, *rows])


def _charges_csv_logs(trace: Trace) -> str:
    """Chargers count from 1 here, as in scenario files."""
    lines = trace.scenario.lines
    rows = ([lines[v["line"]].name, v["bus"], v["charger"] + 1, *_figures(v, _CHARGE_COLUMNS)] for v in trace.charges)
    return csv_text([["line", "bus", "charger", *_CHARGE_COLUMNS], *rows])


def terminal_logs(trace: Trace) -> dict[str, str]:
    """By file name."""
    return {"stops.csv": _stops_csv_logs(trace), "charges.csv": _charges_csv_logs(trace)}


# PART: A city's trace as CSV, and its flat buses.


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


# PART: What experiments make of each model's trace.

AnyTrace = Trace | CityTrace


class _Kind(NamedTuple):
    trace: Callable[..., AnyTrace]
    flat_buses: Callable[[Any], list[FlatBus]]
    logs: Callable[[Any], dict[str, str]]


_KINDS = {"terminal": _Kind(Trace, flat_buses, terminal_logs), "city": _Kind(CityTrace, stranded_buses, town_logs)}


def flat_buses_in(trace: AnyTrace) -> list[FlatBus]:
    return _KINDS[trace.scenario.model_name].flat_buses(trace)


def logs_of(trace: AnyTrace) -> dict[str, str]:
    """CSV, by file name."""
    return _KINDS[trace.scenario.model_name].logs(trace)


def arrays_of(trace: AnyTrace) -> dict[str, Any]:
    """All that must be stored of it beside its scenario."""
    return {field.name: getattr(trace, field.name) for field in fields(trace) if field.name != "scenario"}


def trace_from(scenario: AnyScenario, arrays: Mapping[str, Any]) -> AnyTrace:
    return _KINDS[scenario.model_name].trace(scenario, **arrays)
