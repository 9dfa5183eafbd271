"""Straight distances between coordinates in degrees. The map is taken as flat, which is exact enough in a town."""

from typing import Any

import numpy as np

_EARTH_RADIUS_KM = 6371.0


def steps_km(lat: Any, lon: Any) -> Any:
    """From each point of a path to the next."""
    lat, lon = np.radians(lat), np.unwrap(np.radians(lon))
    return _EARTH_RADIUS_KM * np.hypot(np.diff(lat), np.diff(lon) * np.cos(lat[1:]))


def apart_km(lat: Any, lon: Any, other_lat: Any, other_lon: Any) -> Any:
    """Between two points, or between arrays of them as NumPy broadcasts those."""
    east = ((lon - other_lon + 180) % 360 - 180) * np.cos(np.radians(lat))
    return _EARTH_RADIUS_KM * np.radians(np.hypot(lat - other_lat, east))
