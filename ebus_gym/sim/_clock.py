"""What depends on the time of day."""

from ebus_gym.sim._jit import inlined
from ebus_gym.sim._state import Record, World


@inlined
def _minute_index(world: World, time_s: float) -> int:
    return min(max(int(time_s / 60), 0), len(world.minutes) - 1)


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
def pace(world: World) -> float:
    """Running times now, relative to the scenario's average."""
    ratio: float = world.day.link_time * minute_at(world, world.day.now_s).pace
    return ratio


@inlined
def target_soc(world: World, line: Record, time_s: float) -> float:
    """The paper's σ̄(t): falls steadily, reaching the minimum one lead time before the day's end."""
    settings = world.settings
    left = (settings.day_s - settings.target_lead_s - time_s) / settings.day_s
    soc: float = line.min_soc + left * (1 - line.min_soc)
    return soc
