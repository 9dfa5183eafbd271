"""A finished day in figures."""

import math

from ebus_gym._engine._records import Record
from ebus_gym.scenario import Scenario
from ebus_gym.scenario._tariff import pays_for_withholding


def day_metrics(scenario: Scenario, record: Record) -> dict[str, float]:
    """docs/model.md defines each metric. A mean over nothing is 0."""
    day = dict(zip(record.dtype.names, record.item(), strict=True))
    visits, arrivals = max(day["terminal_visits"], 1), max(day["headway_count"], 1)
    mean_headway = day["headway_sum"] / arrivals
    headway_sd = math.sqrt(max(day["headway_square_sum"] / arrivals - mean_headway**2, 0.0))
    service_cost = day["service_cost"] + day["left_behind_cost"] + day["relief_cost"]
    charging_cost = day["energy_cost"] + day["peak_cost"] + day["shortfall_cost"]
    metrics = {
        "total_cost": service_cost + charging_cost,
        "service_cost": service_cost,
        "charging_cost": charging_cost,
        "left_behind_cost": day["left_behind_cost"],
        "relief_cost": day["relief_cost"],
        "peak_cost": day["peak_cost"],
        "energy_kwh": day["energy_kwh"],
        "peak_kw": day["peak_chargers"] * day["power_kw"],
        "terminal_wait_s": (day["terminal_s"] - day["charging_s"]) / visits,
        "terminal_dwell_h": day["terminal_s"] / 3600,
        "terminal_visits": float(day["terminal_visits"]),
        "charger_queue_s": day["charger_queue_s"] / visits,
        "passenger_wait_s": day["passenger_wait_s"] / day["passengers"] if day["passengers"] else 0.0,
        "left_behind": day["left_behind"],
        "headway_cv": headway_sd / mean_headway if mean_headway else 0.0,
        "min_soc": day["min_soc"],
        "stranded": float(day["stranded"]),
    }
    if scenario.costs.overnight_per_kwh is not None:
        overnight_cost = day["overnight_kwh"] * scenario.costs.overnight_per_kwh * day["price"]
        metrics |= {"overnight_kwh": day["overnight_kwh"], "overnight_cost": overnight_cost}
    has_timetables = any(line.departures for line in scenario.lines)
    if any(pays_for_withholding(scenario, line) for line in scenario.lines):
        metrics["shortfall_cost"] = day["shortfall_cost"]
    if has_timetables or "shortfall_cost" in metrics:
        missed = day["missed_calls"] + day["missed_arrivals"]
        metrics |= {"missed_arrivals": float(missed), "missed_cost": day["missed_cost"]}
    if has_timetables:
        metrics |= {
            "punctuality": day["punctual_arrivals"] / max(day["timetabled_arrivals"] + day["missed_calls"], 1),
            "timetable_error_s": day["timetable_error_s"] / max(day["timetabled_arrivals"], 1),
            "early_starts": day["early_starts"] / max(day["trips_begun"], 1),
        }
    return metrics
