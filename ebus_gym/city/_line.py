"""A site's line: its buses in the order in which they asked for a charger. Those that have one come first."""

from ebus_gym._engine._jit import compiled, inlined
from ebus_gym._engine._records import Record, Records
from ebus_gym.city._state import NONE


@inlined
def lacks_chargers(site: Record) -> bool:
    """Whether a bus would still queue once those that now unplug have gone."""
    return bool(site.in_line > site.chargers_up)


@compiled
def join_line(site: Record, buses: Records, bus_id: int) -> None:
    buses[bus_id].ahead, buses[bus_id].behind = site.last, NONE
    if site.last == NONE:
        site.first = bus_id
    else:
        buses[site.last].behind = bus_id
    site.last, site.in_line = bus_id, site.in_line + 1
    if site.first_queueing == NONE:
        site.first_queueing = bus_id


@compiled
def leave_line(site: Record, buses: Records, bus_id: int) -> None:
    ahead, behind = buses[bus_id].ahead, buses[bus_id].behind
    site.in_line -= 1
    if ahead == NONE:
        site.first = behind
    else:
        buses[ahead].behind = behind
    if behind == NONE:
        site.last = ahead
    else:
        buses[behind].ahead = ahead
    if site.first_queueing == bus_id:
        site.first_queueing = behind
