"""The parts of the cost."""

from typing import Any, NamedTuple

import numpy as np

from ebus_gym._engine._intrinsics import rarely
from ebus_gym._engine._jit import inlined
from ebus_gym._engine._records import Records
from ebus_gym.scenario import Scenario
from ebus_gym.sim._state import World

SERVICE, CHARGING = range(2)


class Costs(NamedTuple):
    """What accrued in one step: a number each on a single environment, and else an array with a row for each day."""

    service: Any
    """Arrivals off their headway or timetable."""
    missed: Any
    left_behind: Any
    energy: Any
    """Bought by day."""
    overnight: Any
    peak: Any
    relief: Any
    """For buses that ran flat."""
    shortfall: Any
    """For ending the day below the charge target."""
    elapsed_s: Any
    """From this decision to the next."""

    @property
    def total(self) -> Any:
        """Minus the environment's own reward."""
        return sum(self[:-1])


@inlined
def book_to_bus(world: World, bus_id: int, part: int, cost: float) -> None:
    """Beside the day's totals, if buses' costs are kept."""
    if rarely(len(world.unpaid) > 0):
        world.unpaid[bus_id, part] += cost


def paid_costs(scenario: Scenario, days: Records) -> Costs:
    """Each day's totals, as far as its rewards have paid them."""
    overnight = days["overnight_kwh"] * (scenario.costs.overnight_per_kwh or 0) * days["price"]
    service, energy = days["service_cost"] - days["missed_cost"], days["energy_cost"] - overnight
    parts = service, days["missed_cost"], days["left_behind_cost"], energy, overnight, days["peak_cost"]
    totals = np.array([*parts, days["relief_cost"], days["shortfall_cost"], days["now_s"]])
    totals[:-1, days["rewarded_cost"] == 0] = 0  # a day's first step pays for all before it too
    return Costs(*totals)
