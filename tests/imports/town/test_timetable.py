"""A town has the feed's trips, with their stays, closed stops and timepoints."""

import pytest

from ebus_gym import InputError
from ebus_gym.scenario import import_city
from tests.imports.feeds import OUT, Feed, import_town, town_of, with_columns


def test_stops_with_no_boarding_and_timetabled_stays_carry_over():
    (pattern,) = import_town(Feed().run("1", "T A! B:5 C? E", [420]))[0].patterns
    assert (pattern.no_boarding, pattern.no_alighting, pattern.wait_s) == ((1,), (3,), (0, 0, 300, 0, 0))


@pytest.mark.parametrize("marked", ["", "AB"])
def test_buses_are_held_only_at_the_feed_s_timepoints(marked):
    source = Feed().run("1", OUT, [480], link_min=2 if marked else 8)
    folder = with_columns(source.write(), "stop_times", "timepoint", lambda row: int(row[3] in f"T{marked}E"))
    (pattern,) = town_of(folder).patterns
    assert pattern.timepoints and "".join(pattern.stops[x] for x in pattern.timepoints).strip("TE") == marked


def test_a_feed_past_the_limit_is_refused_by_its_count_of_trips():
    windows = ["trip_id,start_time,end_time,headway_secs", *(f"t{x},00:00:00,20:00:00,10" for x in range(10))]
    with pytest.raises(InputError, match=r"72,000 bus trips.*50,000.*--routes"):
        import_city(Feed().run("1", OUT, [480] * 10).write(frequencies=windows))
