"""How long a feed's trips take on the street, which a feed does not say."""

from collections.abc import Sequence
from statistics import fmean

from ebus_gym.scenario._city._budget import mean_stands_s
from ebus_gym.scenario._city._legs import roster_of
from ebus_gym.scenario._city._schema import CityScenario
from ebus_gym.scenario._city_import._blocks import Chain

MOST_LATE_S = 240
"""An operator would retime a timetable whose trips end later than this on average."""
_LOWEST_PERCENT = 90


def running_ratio(draft: CityScenario, duties: Sequence[Chain]) -> float:
    """The draft's `traffic.mean`, or as much less as keeps the trips within `MOST_LATE_S`.

    A timetable with long trips or short layovers must have its slack in the running times, or it could not be worked.
    """
    legs_by_duty = [roster_of(draft).legs_of([work.trip for work in duty]) for duty in duties]

    def late_s(ratio: float) -> float:
        return fmean(
            arrival_s - leg.end_s
            for legs in legs_by_duty
            for leg, (arrival_s, _) in zip(legs, mean_stands_s(draft, legs, ratio), strict=True)
            if leg.trip
        )

    percent = round(100 * draft.traffic.mean)
    while percent > _LOWEST_PERCENT and late_s(percent / 100) > MOST_LATE_S:
        percent -= 1
    return percent / 100
