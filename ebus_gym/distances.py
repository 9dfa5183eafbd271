"""Straight distances between coordinates, in km."""

from typing import Any

import numpy as np


def steps_km(lat: Any, lon: Any) -> Any:
    """Between successive points, on a flat map."""
    lat, lon = np.radians(lat), np.unwrap(np.radians(lon))
    return 6371.0 * np.hypot(np.diff(lat), np.diff(lon) * np.cos(lat[1:]))


def apart_km(lat: Any, lon: Any, other_lat: Any, other_lon: Any) -> Any:
    east = ((lon - other_lon + 180) % 360 - 180) * np.cos(np.radians(lat))
    return 6371.0 * np.radians(np.hypot(lat - other_lat, east))
