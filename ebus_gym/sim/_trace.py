"""The optional record of a day, stop by stop."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ebus_gym.scenario._schema import Scenario
from ebus_gym.sim._state import NOBODY, VISIT, Arrays


@dataclass(frozen=True)
class Trace:
    """Every visit of a bus to a stop, in order of arrival.

    `visits` is a structured array; docs/results.md lists its columns. What has not happened is NaN.
    """

    scenario: Scenario
    visits: NDArray[Any]

    @property
    def charges(self) -> NDArray[Any]:
        """The visits with a charge."""
        charges: NDArray[Any] = self.visits[self.visits["charger"] != NOBODY]
        return charges


def with_trace_room(arrays: Arrays) -> Arrays:
    """Arrays whose trace can take the next step, in which no bus drives more than a lap."""
    used = int(arrays.days["trace_rows"][0])
    needed = used + len(arrays.start_buses) * int(arrays.lines["stops"].max())
    if needed <= len(arrays.trace):
        return arrays
    trace = np.zeros(2 * needed, VISIT)
    trace[:used] = arrays.trace[:used]
    return arrays._replace(trace=trace)
