"""The terminal model's prices that follow from a scenario's own, so that they suit any currency and scale.

Each is set above the most that an agent could save by what it prices.
"""

from ebus_gym.scenario._estimates import price_by_minute
from ebus_gym.scenario._schema import Line, Scenario

LOST_ARRIVAL_S = 3600.0
"""An arrival that a bus cannot make, or has not made when its timetable ends, counts as this late."""


def highest_price(scenario: Scenario) -> float:
    """Of a kWh, by day or night, before a day's random factor. It is at least 0."""
    return max(float(price_by_minute(scenario).max()), scenario.costs.overnight_per_kwh or 0, 0)


def dearest_kwh(scenario: Scenario, line: Line) -> float:
    """A kWh at the highest price, whose charging makes a bus late at every stop of its lap."""
    delay_per_kwh = scenario.costs.headway_per_s * len(line.stops) * 3600 / scenario.terminal.session_power_kw
    return highest_price(scenario) * scenario.randomize.price[1] + delay_per_kwh


def relief_per_bus(scenario: Scenario, line: Line) -> float:
    """Unless the scenario gives it: an hour's delay at every stop, and a whole battery's charge with its peak."""
    costs = scenario.costs
    if costs.relief_per_bus is not None:
        return costs.relief_per_bus
    charge = line.battery_kwh * dearest_kwh(scenario, line) + costs.peak_per_kw * scenario.terminal.session_power_kw
    return costs.headway_per_s * len(line.stops) * LOST_ARRIVAL_S + charge
