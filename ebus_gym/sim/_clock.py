"""What depends on the time of day."""

import numpy as np

from ebus_gym._engine._jit import inlined
from ebus_gym._engine._records import Record
from ebus_gym.sim._state import World

_PER_MINUTE = (1 + 1e-15) / 60  # rounded up, so that a whole minute never falls in the one before


@inlined
def _minute_index(world: World, time_s: float) -> np.uint32:
    return np.uint32(min(max(int(time_s * _PER_MINUTE), 0), len(world.minutes) - 1))


@inlined
def minute_at(world: World, time_s: float) -> Record:
    """The first minute also stands for earlier times, and the last for later ones."""
    return world.minutes[_minute_index(world, time_s)]


@inlined
def price_integral(world: World, time_s: float) -> float:
    index = _minute_index(world, time_s)
    minute = world.minutes[index]
    integral: float = minute.price_integral + minute.price * (time_s - 60 * index)
    return integral


@inlined
def demand_integral(world: World, time_s: float) -> float:
    index = _minute_index(world, time_s)
    minute = world.minutes[index]
    integral: float = minute.demand_integral + minute.demand * (time_s - 60 * index)
    return integral


@inlined
def set_time(world: World, time_s: float) -> None:
    """Move the clock. `pace` is running times now, relative to the scenario's average."""
    day = world.day
    day.now_s, day.minute = time_s, _minute_index(world, time_s)
    day.pace = day.link_time * world.minutes[day.minute].pace


@inlined
def target_soc(world: World, line: Record, time_s: float) -> float:
    """The paper's σ̄(t): falls steadily, reaching the minimum one lead time before the day's end."""
    settings = world.settings
    left = (settings.day_s - settings.target_lead_s - time_s) * settings.per_day
    soc: float = line.min_soc + left * (1 - line.min_soc)
    return soc
