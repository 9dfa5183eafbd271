"""Between an action and the times that it asks for, at the first row's open decision."""

from ebus_gym.scenario._schema import Terminal
from ebus_gym.sim._state import NOBODY, Arrays


def _link_bounds_s(arrays: Arrays) -> tuple[float, float]:
    day = arrays.days[0]
    bus = arrays.buses[0, day["bus"]]
    link, call = arrays.links[bus["stop"]], bus["call"]
    factor = day["link_time"] * (1 if call == NOBODY else arrays.calls[call]["stretch"])
    return float(link["t_min_s"] * factor), float(link["t_max_s"] * factor)


def action_from_seconds(
    arrays: Arrays, terminal: Terminal, travel_s: float, hold_s: float, charge_s: float
) -> list[float]:
    """Travel, hold and charge."""
    t_min_s, t_max_s = _link_bounds_s(arrays)
    travel = 2 * (travel_s - t_min_s) / max(t_max_s - t_min_s, 1e-9) - 1
    parts = (travel, hold_s / terminal.max_hold_s, charge_s / terminal.max_charge_s)
    return [min(max(part, -1.0), 1.0) for part in parts]


def seconds_from_action(arrays: Arrays, terminal: Terminal, parts: list[float]) -> dict[str, float]:
    """The parts are within [-1, 1]. Of two, neither is the travel."""
    t_min_s, t_max_s = _link_bounds_s(arrays)
    travel = {"travel_s": t_min_s + (parts[0] + 1) / 2 * (t_max_s - t_min_s)} if len(parts) == 3 else {}
    return travel | {
        "hold_s": max(parts[-2], 0.0) * terminal.max_hold_s,
        "charge_s": max(parts[-1], 0.0) * terminal.max_charge_s,
    }
