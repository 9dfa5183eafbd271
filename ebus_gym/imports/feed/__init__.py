"""One day of a GTFS feed. These modules need the `gtfs` extra."""

from ebus_gym.imports.feed.geometry import DETOUR, NEAR_KM, empty_run_s, gap_km, link_km, short_run_km, straight_km
from ebus_gym.imports.feed.reading import (
    Year,
    linked_trips,
    night_to_the_end,
    read_service,
    service_year,
    to_local_time,
)
from ebus_gym.imports.feed.service import Journey, Pattern, Place, Service, Trip

__all__ = [
    "DETOUR",
    "NEAR_KM",
    "Journey",
    "Pattern",
    "Place",
    "Service",
    "Trip",
    "Year",
    "empty_run_s",
    "gap_km",
    "link_km",
    "linked_trips",
    "night_to_the_end",
    "read_service",
    "service_year",
    "short_run_km",
    "straight_km",
    "to_local_time",
]
