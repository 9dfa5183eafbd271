"""The event queue against a scan of all buses."""

import numba
import numpy as np
import pytest

from ebus_gym.engine import QUEUE_NODE, clear_queue, set_event


@numba.njit
def first_buses(queue, levels, buses, times_s):
    """The bus with the earliest event, after each change of one bus's event."""
    clear_queue(queue, 1 << levels)
    first = np.empty_like(buses)
    for change in range(len(buses)):
        set_event(queue, levels, buses[change], times_s[change])
        first[change] = queue[1].bus
    return first


@pytest.mark.parametrize(("levels", "fleet"), [(0, 1), (1, 2), (4, 11), (6, 64)])
def test_the_earliest_event_comes_first_and_a_tie_goes_to_the_lower_number(levels, fleet):
    rng = np.random.default_rng(1000)
    buses, times_s = rng.integers(fleet, size=2000), rng.choice([0, 0.5, 60, 60.000001, 86400, np.inf], 2000)
    first, events_s = first_buses(np.zeros(2 << levels, QUEUE_NODE), levels, buses, times_s), np.full(fleet, np.inf)
    found, expected = [], []
    for bus, time_s, first_bus in zip(buses, times_s, first, strict=True):
        events_s[bus] = time_s
        if events_s.min() < np.inf:
            found.append(first_bus)
            expected.append(events_s.argmin())
    assert found == expected
