"""The paper's MILP on one charger: who goes first, who holds, who leaves late and who takes less."""

from typing import NamedTuple

import numpy as np

from ebus_gym.agents._base import Floats
from ebus_gym.agents._city._lanes import Booking, Lane
from ebus_gym.agents._city._requests import Request
from ebus_gym.agents._linear._algebra import Linear
from ebus_gym.agents._linear._model import Model
from ebus_gym.agents._linear._solver import Solver

_GAP, _TIME_LIMIT_S = 1e-3, 5.0
_HASTE = 1e-6
"""The cost of starting a second later, so that a charger never waits for nothing."""


class _Charges(NamedTuple):
    """Times are seconds after `zero_s`."""

    made: Linear
    start: Linear
    power: Linear
    """Its seconds."""
    end: Linear
    """When the charger is free again."""
    zero_s: float
    latest_s: float
    """The paper's M: no charge needs to end after this."""


def _charges(model: Model, lane: Lane, requests: list[Request], levels_kwh: Floats) -> _Charges:
    """Equation 15: each starts once its bus is there, and gains with each second up to its level."""
    ready_s = np.array([max(request.ready_s, lane.free_s) for request in requests])
    least_s = np.array([lane.seconds(request, request.least_kwh) for request in requests])
    most_s = np.array([lane.seconds(*wish) for wish in zip(requests, levels_kwh, strict=True)])
    gains = np.array([x.gain for x in requests]) * (levels_kwh - [x.energy_kwh for x in requests])
    handover_s = lane.unplug_s + lane.plug_s * np.array([not request.is_plugged for request in requests])
    made = model.variables(len(requests), least_s > 0, 1, integer=True)
    start = model.variables(len(requests), ready_s - ready_s.min(), np.inf, _HASTE)
    power = model.variables(len(requests), least_s, most_s, -gains / most_s)
    model.require(power <= most_s * made)
    latest_s = np.ptp(ready_s) + (most_s + handover_s).sum()
    return _Charges(made, start, power, start + power + handover_s * made, ready_s.min(), latest_s)


def _leave_late(model: Model, lane: Lane, requests: list[Request], charges: _Charges) -> None:
    """Equation 16."""
    price = np.array([request.late_price for request in requests])
    due_s = np.array([request.due_s for request in requests]) + lane.unplug_s - charges.zero_s
    late = model.variables(len(price), 0, np.where(np.isinf(price), 0, np.inf), np.nan_to_num(price, posinf=0))
    model.require(charges.end <= due_s + late + (charges.latest_s - due_s).clip(0) * (1 - charges.made))


def _exclude(model: Model, requests: list[Request], charges: _Charges, hold_s: float) -> None:
    """Equation 17. A bus can let a later one go first only if it can hold until that one is there."""
    first, second = np.triu_indices(len(requests), 1)
    arrival_s, is_plugged = np.array([x.ready_s for x in requests]), np.array([x.is_plugged for x in requests])
    may_swap = (arrival_s[second] - arrival_s[first] <= hold_s) & ~is_plugged[first]
    swapped = model.variables(len(first), 0, may_swap, integer=True)
    apart = (1 - charges.made[first]) + (1 - charges.made[second])
    model.require(charges.end[first] - charges.start[second] <= charges.latest_s * (apart + swapped))
    model.require(charges.end[second] - charges.start[first] <= charges.latest_s * (apart + 1 - swapped))


def best_order(lane: Lane, wishes: list[Booking], hold_s: float, solver: type[Solver]) -> list[Booking] | None:
    """`wishes` are in the order of arrival. There is no answer if the solver fails."""
    model, requests = Model(), [wish.request for wish in wishes]
    charges = _charges(model, lane, requests, np.array([wish.asked_kwh for wish in wishes]))
    _leave_late(model, lane, requests, charges)
    _exclude(model, requests, charges, hold_s)
    if (solution := solver(model.matrices()).solve_mip(None, _GAP, _TIME_LIMIT_S)) is None:
        return None
    start_s, power_s = charges.start.at(solution.values), charges.power.at(solution.values)
    ordered: list[Booking] = []
    for index in np.argsort(start_s, kind="stable"):
        if power_s[index] > 1e-3:
            free_s, request = ordered[-1].frees_s if ordered else lane.free_s, requests[index]
            ordered.append(lane.booking(request, free_s, lane.level_after(request, power_s[index])))
    return ordered
