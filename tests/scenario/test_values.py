"""Times of day, and values by minute."""

import pytest

from ebus_gym.scenario.values import by_minute, clock_seconds, exact_time_text, time_text


@pytest.mark.parametrize(("seconds", "text"), [(23_400, "06:30"), (23_405, "06:30:05"), (88_200, "24:30")])
def test_a_time_and_its_text_give_each_other(seconds, text):
    assert (exact_time_text(seconds), clock_seconds(text), time_text(seconds)) == (text, seconds, text[:5])


def test_a_time_before_midnight_gets_the_day_before_s_hour():
    assert time_text(-600) == "23:50"


def test_a_value_holds_from_its_start_until_the_next():
    starts, minutes = ["06:00", "22:00"], [359, 360, 1319, 1320]
    assert by_minute(starts, [2, 3])[minutes].tolist() == [3, 2, 2, 3]
    assert by_minute(starts, [2, 3], [*minutes, 1900], before=0).tolist() == [0, 2, 2, 3, 3]
    assert by_minute([], [], minutes, before=1).tolist() == [1, 1, 1, 1]
