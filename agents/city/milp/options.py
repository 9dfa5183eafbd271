"""The expert's options, which a user sets, and its constants, which were fitted once for all towns."""

from dataclasses import dataclass

from pydantic import Field

from ebus_gym.agents.linear import Backend
from ebus_gym.utils import OptionSet


class Options(OptionSet):
    """The options of `milp` in a town. `CityMilpAgent` documents each."""

    backend: Backend = "highs"
    replan_min: float = Field(default=30, gt=0)


@dataclass(frozen=True)
class Tuning:
    """The same for every town. docs/city-expert.md has the equations that they appear in."""

    margin: float = 0.56
    """Standard deviations by which an arrival is taken to be late."""
    night_margin_s: float = 300
    """A night's charge is planned to end this long before the pull-out."""
    recovery_s: float = 500
    """A stand with this much to spare leaves 1/e of a delay to the legs after it."""
    lateness: float = 1.4
    """The weight of what passengers lose by a late start."""
    patience: float = 2.5
    """How much dearer a late start counts now than later, when it may no longer be needed."""
    climate: float = 3.0
    """Standard deviations of a stretch's time for whose heating or cooling a bus stays however late."""
    cushion: float = 0.01
    """The share of the battery that it keeps above that, unless passengers would wait for it."""
    doubt: float = 1.6
    """Standard deviations of the later stands' energy that the hedge covers."""
    queueing: float = 0.2
    """The share of a later stand that the hedge takes to be lost to other buses."""
    risk: float = 0.093
    """What a kWh under the hedge costs over a whole duty, as a share of getting it by staying late."""
    deep: float = 5
    """A kWh costs this many times as much in the lower half of the way from the hedge down to the safe level."""
    failure: float = 1.5
    """Where a site has only one charger, the hedge lasts through this many median failures of it."""
    wary: float = 0.3
    """What a kWh under the hedge costs besides at each stand before a demand window, as a share of a kW's price."""
    haste: float = 0.00079
    """What an hour's wait adds to the price of a kWh, over the mean price."""
    spare: float = 0.03
    """The share of a full site's time and of its limit that the plan leaves free."""
    scarce: float = 2.3
    """A site's peak is left free where more chargers would save this many times its price."""
    stake: float = 3.0
    """A conflict gets a MILP if this many kWh at the mean price are to be won."""

    # Holding
    captive_s: float = 3000
    """With this headway or more, all of a later trip's passengers wait for a bus that a hold has made late."""
    reluctance: float = 0.4
    """A hold costs as much as this many passengers' wait besides, as the bus can hold later and then knows more."""

    # Swaps
    next_bus: float = 1.5
    """The most headways that a passenger waits for a late bus."""
    lasting: float = 0.85
    """The weight of each later trip's delay, which another swap may stop."""
    undoing_s: float = 60000
    """With this long until a driver's own end, 1/e of their overtime is paid, as other swaps undo the rest."""
    swap_back: float = 0.3
    """The chance that two buses swap back, each time that the timetable has their duties at one station."""
    unsure: float = 0.1
    """What it costs to count on a partner who has yet to be offered, in hours of one passenger's waiting."""
    counted: float = 0.6
    """The share of a stand in which a bus is taken to charge."""
    blur: float = 0.03
    """The share of the battery by which a duty's need is uncertain."""
    lacking: float = 0.2
    """What a kWh costs that a bus must later stay late for, as a share of the reserve's price."""
    upset: float = 1.5
    """What it costs the day plan to move a whole battery to another duty, over the price of that energy."""


TUNING = Tuning()
"""What benchmarks/recipes/tune_expert.py found on generated towns. It leaves `climate`, `cushion` and `stake` alone.

`deep`, `failure`, `wary` and those for holding and swaps were chosen among a few values each, on days from seed
5000 of the built-in and imported towns, and of generated ones from 10,000. The costs are flat around them.
"""
