"""A trip's times at every stop, where the feed leaves some blank or rounds them to the minute."""

from typing import Any

import numpy as np

from ebus_gym._readers.gtfs._service import Trip

_FASTEST_KM_PER_S = 100 / 3600
LAYOVER_S = 120
"""A bus that stands at a stop for longer than this has a layover."""


def by_day(start_s: float) -> bool:
    return 7 * 3600 <= start_s <= 19 * 3600


def typical_gap_s(starts_s: Any) -> float:
    """The median from 07:00 to 19:00, or of all where there are few. It takes two different times."""
    starts_s = np.unique(starts_s)
    daytime_s = starts_s[[by_day(start_s) for start_s in starts_s]]
    return float(np.median(np.diff(daytime_s if len(daytime_s) > 2 else starts_s)))


def standing_s(trip: Trip) -> Any:
    """By stop: from its arrival to its departure. All 0 if that would leave the trip no time to drive."""
    stand_s = np.maximum(np.nan_to_num(trip.leave_s - trip.arrive_s), 0)
    return stand_s if stand_s.sum() < trip.arrive_s[-1] else np.zeros_like(stand_s)


def running_s(trip: Trip, km: Any, without_s: Any) -> Any:
    """By link: from one departure to the next, less `without_s` at each stop.

    Blank times, and links too short for the clock, go by distance.
    """
    times_s, along, known = trip.leave_s - np.cumsum(without_s), np.append(0, np.cumsum(km)), [0]
    for index in range(1, len(along) - 1):
        since_s, until_s = times_s[index] - times_s[known[-1]], times_s[-1] - times_s[index]
        since_km, until_km = along[index] - along[known[-1]], along[-1] - along[index]
        if since_s * _FASTEST_KM_PER_S > since_km and until_s * _FASTEST_KM_PER_S > until_km:
            known.append(index)
    return np.diff(np.interp(along, along[[*known, -1]], times_s[[*known, -1]]))
