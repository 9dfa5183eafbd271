"""A site's line: its buses in the order in which they asked for a charger. Those that have one come first."""

from ebus_gym._engine._jit import compiled
from ebus_gym._engine._records import Record, Records
from ebus_gym.city._state import NONE


@compiled
def join_line(site: Record, buses: Records, bus_id: int) -> None:
    buses[bus_id].ahead, buses[bus_id].behind = site.last, NONE
    if site.last == NONE:
        site.first = bus_id
    else:
        buses[site.last].behind = bus_id
    site.last = bus_id
    if site.first_queueing == NONE:
        site.first_queueing = bus_id


@compiled
def leave_line(site: Record, buses: Records, bus_id: int) -> None:
    ahead, behind = buses[bus_id].ahead, buses[bus_id].behind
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
