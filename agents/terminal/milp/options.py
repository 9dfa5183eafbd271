"""The expert's options, which a user sets, and its constants, which were fitted once for all networks."""

from dataclasses import dataclass
from typing import Any

from pydantic import Field

from ebus_gym.agents.linear import Backend
from ebus_gym.utils import OptionSet

PRESETS: dict[str, dict[str, Any]] = {
    "milp": {},
    "milp-exact": {"exact": True, "stride": 1, "effort": 12},
    "milp-paper": {"additions": False, "horizon_min": 60, "replan_min": 5, "stride": 6, "effort": 3},
}
"""The options that each of the experts' names stands for."""


class Options(OptionSet):
    """The options of `milp`, `milp-exact` and `milp-paper`. `MilpAgent` documents each."""

    backend: Backend = "highs"
    additions: bool = True
    horizon_min: float | None = Field(default=None, gt=0, le=1440)
    replan_min: float | None = Field(default=None, gt=0)
    stride: int = Field(default=6, ge=1)
    effort: int = Field(default=2, ge=0)
    noise_aware: bool = True
    exact: bool = False
    gap: float = Field(default=0.01, ge=0)
    time_limit_s: float = Field(default=5, gt=0)
    window_min: float = Field(default=5, gt=0)

    @property
    def replan_s(self) -> float:
        """The time between regular plans."""
        return 60 * (self.replan_min or 5)


@dataclass(frozen=True)
class Tuning:
    """Pure numbers, the same for every network. docs/expert.md has the equations that they appear in.

    Two of their units come from the line. Its *noise* is the mean error that five minutes put into a headway, and its
    *usual delay* is what traffic adds to one of its links on average.
    """

    # The horizon's costs (22-26)
    smoothing: float = 0.8
    """On a strained line: within how many noises of its best a headway costs less steeply."""
    slack_smoothing: float = 3.0
    """The same on other lines, in usual delays."""
    near_slope: float = 0.4
    """How steep the cost is there, as a share of the full slope."""
    drift: float = 0.8
    """By how many usual delays the best mean headway exceeds H."""
    strained_risk: float = 0.7
    """The seconds of headway error that a second's delay by traffic causes on a strained line."""
    slack_risk: float = 2.8
    """The same on a headway line with slack."""
    timetable_risk: float = 0.5
    """The same on a timetable."""
    tail: float = 0.3
    """The share of its stops beyond the horizon at which a bus keeps its last error."""
    knock_on: float = 0.7
    """The share that is counted of what noise adds to the cost of starting a trip late."""
    near_kink: float = 0.15
    """The price of a kWh off the day plan's target within the band, as a share of the kWh's worth."""
    far_kink: float = 0.5
    """The same beyond the band."""
    band: float = 0.5
    """How far the band reaches on each side of the target, in laps' energy."""

    # The day plan (28-32)
    evenness: float = 0.079
    """By what share of the mean price a charge gets dearer with each half of the bus's even share."""
    margin: float = 1.7
    """A timetabled bus is taken to be late by this many times its usual lateness."""
    reserve: float = 0.7
    """What a bus should keep above σ_min, in laps' energy."""
    reserve_price: float = 0.053
    """Of a kWh missing from that, as a share of the price of a kWh that makes a bus late."""
    busy_share: float = 0.27
    """The last share of one charger's time, in which buses queue. It grows with the root of their number."""
    queueing: float = 0.73
    """The seconds of delay that a second of that time causes."""

    # The tracker (33-35)
    ahead: float = 0.25
    """The gain on a bus's error against the bus ahead."""
    behind: float = 0.11
    """The gain on its error against the bus behind."""
    clock: float = 0.14
    """The gain on its error against the plan."""
    lean: float = 0.15
    """By how many noises it aims earlier for each unit of urgency."""
    eager: float = 0.5
    """By how many noises it aims earlier at a stop with time to make up, if missed arrivals were the whole cost."""
    stick: float = 0.17
    """By how many noises a bus at full speed departs from that aim to meet H exactly."""
    calm: float = 0.12
    """A bus that traffic hardly delays departs from it by up to `stick / calm` noises."""
    doubt: float = 2.0
    """By how many noises the plan must have a bus ahead of its timetable before that is followed."""
    follow: float = 0.7
    """The share of the bus ahead's lateness by which a departure moves."""
    give_up: float = 0.6
    """The share of the missing time by which a charge is cut."""
    take_up: float = 0.55
    """The share of the extra time by which a charge is extended."""


TUNING = Tuning()
"""What benchmarks/recipes/tune_expert.py found on generated networks.

`eager` was chosen among a few values, on days from seed 5000 of the built-in scenarios and of generated ones.
"""
