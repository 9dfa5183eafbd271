"""The city model: a town's buses, each working a duty and charging at sites. docs/city.md has its rules.

Planners read it through `CityNetwork` and `CitySnapshot`, and a played day is a `CityTrace`.
To read the source, begin with `state.py` and `events.py`. `ebus_gym.sim` has the same files for the same jobs.
"""

from ebus_gym.city.model import CityModel
from ebus_gym.city.observation import CITY_FEATURES, CITY_FLEET_FEATURES, CityFeature
from ebus_gym.city.picture import Frame, draw, place_km
from ebus_gym.city.results import CityCosts, CityTrace, on_time, take_trace
from ebus_gym.city.snapshot import CityNetwork, CitySnapshot, open_decisions, take_snapshot
from ebus_gym.city.state import Arrays, Cost, Decision, Phase

__all__ = ["CityCosts", "CityNetwork", "CitySnapshot", "CityTrace", "Cost", "Decision", "Phase", "on_time"]
