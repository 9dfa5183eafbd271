"""A site's idle chargers and spare power go to energy that the day plan has for later."""

from collections.abc import Iterator

from ebus_gym.agents._city._lanes import Booking, Lane
from ebus_gym.agents._city._requests import Request
from ebus_gym.agents._city._site import SitePlan


def _affordable_kwh(site: SitePlan, request: Request, from_kwh: float) -> float:
    return max(min(request.welcome_kwh, from_kwh + site.room_kwh * request.curve.efficiency), from_kwh)


def _can_follow(request: Request, before: Request, lane: Lane) -> bool:
    """A bus waits for none that has yet to come. One on a charger cannot give that up and get it back."""
    return lane.is_power and before.is_plugged if request.is_plugged else before.ready_s <= request.ready_s


def _before(following: Booking | None, lane: Lane, request: Request, free_s: float, level_kwh: float) -> Booking:
    """As much as fits until the lane is next needed."""
    if following is None:
        return lane.booking(request, free_s, level_kwh, request.due_s)
    booking = lane.booking(request, free_s, level_kwh, min(request.due_s, following.start_s - lane.unplug_s))
    booking.asked_kwh = booking.level_kwh
    return booking


def _extend(site: SitePlan, lane: Lane) -> None:
    for index, (old, following) in enumerate(zip(lane.bookings, [*lane.bookings[1:], None], strict=False)):
        level_kwh = _affordable_kwh(site, old.request, old.level_kwh)
        new = _before(following, lane, old.request, old.start_s, level_kwh)
        if new.level_kwh > old.level_kwh - 1e-9 and new.asked_kwh > old.asked_kwh:
            lane.bookings[index], site.room_kwh = new, site.room_kwh - new.grid_kwh + old.grid_kwh


def _gaps(lanes: list[Lane], request: Request, level_kwh: float) -> Iterator[tuple[Booking, Lane, int]]:
    """What it would get in each idle time that it can wait for."""
    for lane in lanes:
        free_s = lane.free_s
        for index, following in enumerate([*lane.bookings, None]):
            if free_s < min(request.due_s, following.start_s if following else request.due_s):
                yield _before(following, lane, request, free_s, level_kwh), lane, index
            if following is None or not _can_follow(request, following.request, lane):
                break
            free_s = following.frees_s


def _insert(site: SitePlan, request: Request) -> None:
    level_kwh = _affordable_kwh(site, request, request.energy_kwh)
    if level_kwh > request.energy_kwh and (gaps := list(_gaps(site.lanes, request, level_kwh))):
        booking, lane, index = max(gaps, key=lambda gap: gap[0].level_kwh)
        if booking.is_worthwhile:
            lane.bookings.insert(index, booking)
            site.room_kwh -= booking.grid_kwh


def book_the_welcome(site: SitePlan, requests: list[Request]) -> None:
    """Buses that have a booking go on charging, as that saves plugging. Then the others get the gaps."""
    for lane in site.lanes:
        _extend(site, lane)
    booked = {booking.request.bus for booking in site.bookings}
    others = [request for request in requests if request.bus not in booked]
    for request in sorted(others, key=lambda x: (not x.is_plugged, x.ready_s, x.leaves_s)):
        _insert(site, request)
