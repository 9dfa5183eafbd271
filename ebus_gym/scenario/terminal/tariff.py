"""A terminal scenario's electricity price by minute, and the prices of failures, which follow from it.

A failure is a bus that runs flat and needs *relief*, an arrival that is *missed*, or a *shortfall* of charge at the
day's end. Each is priced above the most that an agent could save by it. As the prices follow from the scenario's own,
they suit any currency and scale.
"""

from ebus_gym.scenario.terminal.estimates import day_minutes, most_lap_kwh
from ebus_gym.scenario.terminal.schema import Line, Scenario
from ebus_gym.scenario.values import Floats, by_minute

LOST_ARRIVAL_S = 3600.0
"""An arrival that a bus cannot make, or has not made when its timetable ends, counts as this late."""
_MARGIN = 2
"""A missed arrival and a shortfall cost this many times what they save at first hand, as they also free time."""


def price_by_minute(scenario: Scenario) -> Floats:
    """Of a kWh, in each minute of the service day."""
    starts, prices = [x.start for x in scenario.prices], [x.per_kwh for x in scenario.prices]
    return by_minute(starts, prices, day_minutes(scenario), before=prices[0])


def highest_price(scenario: Scenario) -> float:
    """Of a kWh, by day or night, before a day's random factor. It is at least 0."""
    return max(float(price_by_minute(scenario).max()), scenario.costs.overnight_per_kwh or 0, 0)


def _charged_kwh(scenario: Scenario, per_charging_s: float) -> float:
    """A kWh at the highest price of any day, with the time that charging it takes."""
    charging_s = 3600 / scenario.terminal.session_power_kw
    return highest_price(scenario) * scenario.randomize.price[1] + per_charging_s * charging_s


def relief_per_kwh(scenario: Scenario, line: Line) -> float:
    """For the energy that a relieved bus is given: as if charging it had made the bus late at every stop of its lap."""
    return _charged_kwh(scenario, scenario.costs.headway_per_s * len(line.stops))


def relief_per_bus(scenario: Scenario, line: Line) -> float:
    """Unless the scenario gives it: an hour's delay at every stop, and a whole battery's charge with its peak."""
    costs = scenario.costs
    if costs.relief_per_bus is not None:
        return costs.relief_per_bus
    charge = line.battery_kwh * relief_per_kwh(scenario, line) + costs.peak_per_kw * scenario.terminal.session_power_kw
    return costs.headway_per_s * len(line.stops) * LOST_ARRIVAL_S + charge


def pays_for_withholding(scenario: Scenario, line: Line) -> bool:
    """Whether the two prices below apply. A timetabled line pays for a missed arrival as a late one instead."""
    return not (line.departures or scenario.costs.paper_only)


def missed_per_arrival(scenario: Scenario, line: Line) -> float:
    """On a headway line. Leaving out an arrival saves its link's energy, and in a bunch a whole headway of error."""
    link_kwh = most_lap_kwh(scenario, line) * scenario.randomize.energy[1] / len(line.stops)
    saved = scenario.costs.headway_per_s * line.headway_s + link_kwh * _charged_kwh(scenario, 0)
    return pays_for_withholding(scenario, line) * _MARGIN * saved


def shortfall_per_kwh(scenario: Scenario, line: Line) -> float:
    """For what a bus on a headway line lacks of its target on its last lap.

    A kWh that it did not charge saves its price and a delay. That lengthens the line's headways, and costs arrivals.
    """
    per_arrival = scenario.costs.headway_per_s * line.headway_s + missed_per_arrival(scenario, line)
    saved = _charged_kwh(scenario, per_arrival * len(line.stops) / (line.buses * line.headway_s))
    earned_at_night = -min(scenario.costs.overnight_per_kwh or 0, 0) * scenario.randomize.price[1]
    return pays_for_withholding(scenario, line) * _MARGIN * (saved + earned_at_night)
