"""The city model: a town's buses, each working a duty and charging at sites. docs/city.md has its rules.

Planners read it through `CityNetwork` and `CitySnapshot`, and a played day is a `CityTrace`.
To read the source, begin with `state.py` and `events.py`. `ebus_gym.sim` has the same files for the same jobs,
but for `incidents.py` and `dispatch.py`, which only `EBusDispatch-v0` switches on (docs/dispatch.md).
"""

from ebus_gym.city.model import CityModel, DispatchModel
from ebus_gym.city.observation import (
    CITY_FEATURES,
    CITY_FLEET_FEATURES,
    DISPATCH_FEATURES,
    DISPATCH_FLEET_FEATURES,
    CityFeature,
    DispatchFeature,
)
from ebus_gym.city.picture import Frame, draw, place_km
from ebus_gym.city.results import CityCosts, CityTrace, on_time, take_trace
from ebus_gym.city.snapshot import (
    CityNetwork,
    CitySnapshot,
    Whereabouts,
    open_decisions,
    take_snapshot,
    take_whereabouts,
)
from ebus_gym.city.state import USE_FACTORS, Arrays, Cost, Decision, Incident, Phase

__all__ = [
    "CityCosts",
    "CityNetwork",
    "CitySnapshot",
    "CityTrace",
    "Cost",
    "Decision",
    "Incident",
    "Phase",
    "Whereabouts",
    "on_time",
]
