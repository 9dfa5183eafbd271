"""One day of a GTFS feed, and what both imports do with it. This package needs the `gtfs` extra.

`tables` reads the files, `calendar` chooses the day, and `service` holds that day's stops and trips. `geometry`
measures distances, and `notes` words what an import says about its feed.
"""

from ebus_gym.imports.feed.calendar import Year
from ebus_gym.imports.feed.geometry import (
    BAYS_KM,
    DETOUR,
    NEAR_KM,
    empty_run_s,
    end_stops_by_terminal,
    gap_km,
    link_km,
    short_run_km,
    straight_km,
)
from ebus_gym.imports.feed.notes import (
    Account,
    Group,
    count_blocks,
    counted_routes,
    feed_credit,
    group_name,
    listing,
    mended_notes,
    most_at_once,
    trolleybus_notes,
)
from ebus_gym.imports.feed.service import Journey, Pattern, Service, Trip, night_to_the_end, read_service, to_local_time
