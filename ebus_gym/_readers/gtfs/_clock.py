"""Putting a day's trips on the clock that their buses keep: local time, with the night at the end of the day."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from ebus_gym._readers.gtfs._service import Service, Trip

_DAY_S = 86400
_DEAD_OF_NIGHT_MIN = np.arange(120, 300)
"""One day's service gives way to the next at the quietest of these minutes."""
_MORNING_S = 6 * 3600


def _trips(service: Service, routes: Collection[str]) -> list[Trip]:
    return [trip for pattern in service.patterns(tuple(routes)) for trip in pattern.trips]


def to_local_time(service: Service, routes: Collection[str], stops: Iterable[str]) -> None:
    """Move these routes' times from the agency's zone, which a feed uses, to that of most of these stops."""
    table, places = service.tables.get("stops.txt"), service.places
    zones = dict(zip(table["stop_id"], table["stop_timezone"], strict=True))
    agency = next(filter(None, service.tables.get("agency.txt")["agency_timezone"]), "")
    counts = Counter(zones.get(places[stop].parent) or zones[stop] or agency for stop in sorted(stops))
    if not agency or (local := max(counts, key=counts.__getitem__, default=agency)) == agency:
        return
    try:
        noon = datetime.datetime.combine(service.date, datetime.time(12), ZoneInfo(agency))
        ahead_s = (noon.astimezone(ZoneInfo(local)).replace(tzinfo=None) - noon.replace(tzinfo=None)).total_seconds()
    except (ZoneInfoNotFoundError, ValueError, OSError):
        service.tables.notes.append(f"Times are the feed's, as {agency!r} or {local!r} is no known time zone.")
        return
    if ahead_s:
        service.tables.notes.append(
            f"Times were moved by {ahead_s / 3600:+g} h, from the agency's zone {agency} to the stops' {local}."
        )
        for trip in _trips(service, routes):
            trip.starts_s[:] = sorted(x + ahead_s + _DAY_S * (x + ahead_s < 0) for x in trip.starts_s)


def _day_break_s(trips: list[Trip]) -> float:
    """The start of the longest stretch in the dead of night with the fewest trips under way."""
    starts_s = np.concatenate([trip.starts_s for trip in trips])
    ends_s = np.concatenate([np.add(trip.starts_s, trip.arrive_s[-1]) for trip in trips])
    moments_s = 60 * _DEAD_OF_NIGHT_MIN + _DAY_S * np.arange(3)[:, None]
    begun, ended = (np.searchsorted(np.sort(times_s), moments_s, "right") for times_s in (starts_s, ends_s))
    under_way = (begun - ended).sum(axis=0)
    edges = np.flatnonzero(np.diff(np.concatenate([[0], under_way == under_way.min(), [0]])))
    return 60.0 * int(_DEAD_OF_NIGHT_MIN[edges[::2][(edges[1::2] - edges[::2]).argmax()]])


def _block_break_s(starts_s: list[float], day_break_s: float) -> float:
    """The same for one block, which is not cut: its trips before its longest rest move, or all, or none."""
    gaps_s = np.diff([*starts_s, starts_s[0] + _DAY_S])
    last_s = starts_s[int(gaps_s.argmax())]
    return last_s + 1 if starts_s[0] < day_break_s and last_s < _MORNING_S and gaps_s[-1] > 0 else 0


def night_to_the_end(service: Service, routes: Collection[str], *, only_if_shorter: bool = False) -> None:
    """Write 00:15 as 24:15. In a day that repeats they are one moment, and the evening's buses drive then.

    With `only_if_shorter`, nothing moves unless that takes an hour off the time from the first trip to the last.
    """
    trips = _trips(service, routes)
    if not any(trip.starts_s[-1] >= _MORNING_S for trip in trips):
        return
    day_break_s, blocks = _day_break_s(trips), defaultdict[str, list[float]](list)
    for trip in trips:
        blocks[trip.block_id] += trip.starts_s
    by_block = {block: _block_break_s(sorted(own), day_break_s) for block, own in blocks.items() if block}
    breaks_s = [by_block.get(trip.block_id, day_break_s) for trip in trips]
    old_s = np.concatenate([trip.starts_s for trip in trips])
    moves = old_s < np.repeat(breaks_s, [len(trip.starts_s) for trip in trips])
    if not moves.any() or (only_if_shorter and np.ptp(old_s + _DAY_S * moves) > np.ptp(old_s) - 3600):
        return
    for trip, break_s in zip(trips, breaks_s, strict=True):
        trip.starts_s[:] = sorted(start_s + _DAY_S * (start_s < break_s) for start_s in trip.starts_s)
    service.tables.notes.append(f"{moves.sum()} trip(s) in the small hours end the day: 00:15 is written as 24:15.")
