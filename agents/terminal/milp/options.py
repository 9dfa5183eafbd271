"""The expert's constants: one set for every network. benchmarks/expert.py says how they were set."""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field

from ebus_gym.utils import OptionSet

# PART: The expert's options, and the agents that are sets of them.


class Options(OptionSet):
    """docs/agents.md explains each."""

    backend: Literal["highs", "gurobi"] = "highs"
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
        """On the terminal model."""
        return 60 * (self.replan_min or 5)


PRESETS: dict[str, dict[str, Any]] = {
    "milp": {},
    "milp-exact": {"exact": True, "stride": 1, "effort": 12},
    "milp-paper": {"additions": False, "horizon_min": 60, "replan_min": 5, "stride": 6, "effort": 3},
}


# PART: The expert's constants: one set for every network. benchmarks/expert.py says how they were set.


@dataclass(frozen=True)
class Tuning:
    """Each is a pure number. docs/expert.md has the equations that they appear in."""

    # The horizon's costs (22-26)
    smoothing: float = 0.8
    slack_smoothing: float = 3.0
    """How far from H the cost is less steep: in noises on a strained line, and else in a link's usual delays."""
    near_slope: float = 0.4
    """How steep it is there."""
    drift: float = 0.8
    """In a link's usual delays: by how much the best mean headway exceeds H."""
    strained_risk: float = 0.7
    slack_risk: float = 2.8
    timetable_risk: float = 0.5
    """The headway error that a second's delay by traffic causes, by kind of line."""
    tail: float = 0.3
    """The share of its stops beyond the horizon at which a bus keeps its last error."""
    knock_on: float = 0.7
    """The share of what noise adds to the cost of starting a trip late."""
    near_kink: float = 0.15
    far_kink: float = 0.5
    """Over the worth of energy: the price of missing the day plan's target, within the band and beyond it."""
    band: float = 0.5
    """In laps' energy."""

    # The day plan (28-32)
    evenness: float = 0.079
    """Over the mean price: the step in the price of a charge, for each half of an even share."""
    margin: float = 1.7
    """The times its usual lateness by which a timetabled bus is taken to be late."""
    reserve: float = 0.7
    """In laps' energy."""
    reserve_price: float = 0.053
    """Over the price of a kWh that makes a bus late."""
    busy_share: float = 0.27
    """The last share of one charger's time, in which buses queue. It grows with the root of their number."""
    queueing: float = 0.73
    """The delay that a second of that time causes."""

    # The tracker (33-35)
    ahead: float = 0.25
    behind: float = 0.11
    clock: float = 0.14
    """The gains on a bus's error against the bus ahead, the bus behind and the plan."""
    lean: float = 0.15
    """In noises, for each unit of urgency: how much earlier it aims."""
    stick: float = 0.17
    calm: float = 0.12
    """It departs from that aim to meet H exactly: by `stick` noises at full speed, and up to that over `calm`."""
    doubt: float = 2.0
    """In noises: how far ahead of its timetable the plan must have a bus before that is followed."""
    follow: float = 0.7
    """The share of the bus ahead's lateness by which a departure moves."""
    give_up: float = 0.6
    take_up: float = 0.55
    """The shares of missing and of extra time by which a charge is cut or extended."""


TUNING = Tuning()
"""What benchmarks/tune_expert.py found on generated networks."""
