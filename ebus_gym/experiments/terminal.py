"""The terminal model in experiments: its logs, the columns of its tables, and how a sweep varies its scenarios.

`kinds.Kind` says what each public name here is for.
"""

import math
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from ebus_gym.files import csv_text
from ebus_gym.scenario import Scenario, clock_minutes, clock_text, places_of, with_values
from ebus_gym.scenario.terminal import Line, most_lap_kwh
from ebus_gym.sim import Trace

FLAT_NOTE = "a battery ran flat. The cost includes its relief, unless the lowest charge is below 0"
BOUND_TABLE = None
LIMITS = ("min_punctuality", "max_stranded", "min_soc")

_STOP_FIGURES = ("arrival_s", "departure_s", "headway_s", "command_s", "soc", "boarded", "left_behind", "load")
_CHARGE_FIGURES = (
    "arrival_s",
    "request_s",
    "charge_start_s",
    "charge_end_s",
    "departure_s",
    "soc",
    "charge_kwh",
    "charge_cost",
)
_SERVICE_COLUMNS = ("passenger_wait_s", "headway_cv", "terminal_wait_s", "charger_queue_s", "terminal_dwell_h")
_OPTIONAL_COLUMNS = (
    *("punctuality", "timetable_error_s", "missed_arrivals", "missed_cost", "shortfall_cost"),
    *("energy_kwh", "overnight_kwh", "overnight_cost"),
)
"""Apart from `energy_kwh`, only some scenarios have these metrics."""
_USUAL_MIN_SOC: float = Line.model_fields["min_soc"].default
"""An import gives no line less, and neither does a sweep, unless its scenario had less."""


# A traced day


def logs(trace: Trace) -> dict[str, str]:
    return {"stops.csv": _stops_csv(trace), "charges.csv": _charges_csv(trace)}


def _figures(visit: Any, columns: tuple[str, ...]) -> list[float]:
    return [round(float(visit[column]), 4) for column in columns]


def _stops_csv(trace: Trace) -> str:
    lines, header, rows = trace.scenario.lines, ["line", "bus", "stop", "stop_name", *_STOP_FIGURES], []
    for visit in trace.visits:
        line, stop = lines[visit["line"]], visit["stop"]
        rows.append([line.name, visit["bus"], stop, line.stops[stop].name, *_figures(visit, _STOP_FIGURES)])
    if any(line.departures for line in lines):
        header += ["trip", "due_s"]
        for row, trip, due_s in zip(rows, trace.trips.tolist(), trace.due_s.round(4).tolist(), strict=True):
            row += [trip if trip >= 0 else "", due_s]
    return csv_text([header, *rows])


def _charges_csv(trace: Trace) -> str:
    """Chargers count from 1 here, as in scenario files."""
    lines = trace.scenario.lines
    rows = (
        [lines[visit["line"]].name, visit["bus"], visit["charger"] + 1, *_figures(visit, _CHARGE_FIGURES)]
        for visit in trace.charges
    )
    return csv_text([["line", "bus", "charger", *_CHARGE_FIGURES], *rows])


def flat_buses(trace: Trace) -> list[dict[str, Any]]:
    """Each with the time at which it first reached a stop with no charge left."""
    empty, start_min = trace.visits[trace.visits["soc"] <= 0], clock_minutes(trace.scenario.day.start)
    first_rows = np.sort(np.unique(empty["bus"], return_index=True)[1])
    return [
        {
            "line": trace.scenario.lines[visit["line"]].name,
            "bus": int(visit["bus"]),
            "time": clock_text(start_min + int(visit["arrival_s"] // 60)),
            "min_soc": float(empty["soc"][empty["bus"] == visit["bus"]].min()),
        }
        for visit in empty[first_rows]
    ]


# A benchmark's tables


def metric_tables(metrics: Collection[str]) -> dict[str, tuple[str, ...]]:
    tables: dict[str, tuple[str, ...]] = {"Service and terminal": _SERVICE_COLUMNS}
    optional = tuple(metric for metric in _OPTIONAL_COLUMNS if metric in metrics)
    if set(optional) - {"energy_kwh"}:
        tables["Timetable and energy" if "punctuality" in optional else "Arrivals and energy"] = optional
    return tables


# A sweep's scenarios


def items(scenario: Scenario) -> dict[str, float]:
    buses = {f"Buses of {line.battery_kwh:g} kWh for line {line.name}": line.buses for line in scenario.lines}
    chargers = {f"Chargers of {scenario.terminal.charger_power_kw:g} kW": scenario.terminal.chargers}
    return buses | chargers | {"Grid connection, kW": scenario.purchases().grid_kw}


def variations(base: Scenario) -> Callable[[dict[str, Any]], Scenario]:
    """Each line keeps its reserve when a sweep changes its battery or the energy of its lap.

    A bus must leave with `min_soc`, which covers the longest lap and a reserve. All three are shares of the battery.
    So a `min_soc` that was right for one battery lets a smaller one run flat, and wastes a part of a larger one.
    """
    return partial(_with_reserve_kept, base)


def followed(base: Scenario, values: dict[str, Any], played: Scenario) -> dict[str, float]:
    """Each `min_soc` that changed so that its line keeps its reserve."""
    pairs = zip(with_values(base, values).lines, played.lines, strict=True)
    return {f"lines.{new.name}.min_soc": new.min_soc for old, new in pairs if new.min_soc != old.min_soc}


def has_fixed_duties(scenario: Scenario, keys: Collection[str]) -> bool:
    """Lines have no duties."""
    return False


def _with_reserve_kept(base: Scenario, values: dict[str, Any]) -> Scenario:
    """A `min_soc` that one of the values sets stays as it is set."""
    varied: Scenario = with_values(base, values)
    lines, places = list(varied.lines), {place for key in values for place in places_of(base, key)}
    for index, line in enumerate(lines):
        if not places & {("lines",), ("lines", index), ("lines", index, "min_soc")}:
            lines[index] = line.model_copy(update={"min_soc": _min_soc(base, varied, index)})
    return varied.model_copy(update={"lines": tuple(lines)})


def _min_soc(base: Scenario, varied: Scenario, index: int) -> float:
    """For one line. If the base had no reserve, its `min_soc` did not come from the lap, and stays."""
    before, after = base.lines[index], varied.lines[index]
    if _energy_settings(base, before) == _energy_settings(varied, after):
        return before.min_soc
    old_share, new_share = _lap_share(base, before), _lap_share(varied, after)
    reserve = before.min_soc - old_share
    if reserve < -1e-9 or math.isclose(old_share, new_share):
        return before.min_soc
    rounded_up = math.ceil(1000 * (new_share + reserve) - 1e-6) / 1000
    return min(max(rounded_up, min(before.min_soc, _USUAL_MIN_SOC)), 1.0)


def _energy_settings(scenario: Scenario, line: Line) -> tuple[Any, ...]:
    links_kwh = [(stop.energy_at_t_min_kwh, stop.energy_at_t_max_kwh) for stop in line.stops]
    return line.battery_kwh, line.auxiliary_kw, links_kwh, scenario.randomize.energy


def _lap_share(scenario: Scenario, line: Line) -> float:
    """The share of the battery that the longest lap can take."""
    return most_lap_kwh(scenario, line) * scenario.randomize.energy[1] / line.battery_kwh
