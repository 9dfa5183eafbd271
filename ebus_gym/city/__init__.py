"""The city model: its events, actions and observation, with a network view, snapshots and a trace for planners."""

from ebus_gym.city.model import CityModel
from ebus_gym.city.observation import CITY_FEATURES, CITY_FLEET_FEATURES, CityFeature
from ebus_gym.city.picture import Frame, draw, place_km
from ebus_gym.city.results import CityCosts, CityTrace, on_time, take_trace
from ebus_gym.city.snapshot import CityNetwork, CitySnapshot, open_decisions, take_snapshot
from ebus_gym.city.state import Arrays, Cost, Decision, Phase

__all__ = [
    "CITY_FEATURES",
    "CITY_FLEET_FEATURES",
    "Arrays",
    "CityCosts",
    "CityFeature",
    "CityModel",
    "CityNetwork",
    "CitySnapshot",
    "CityTrace",
    "Cost",
    "Decision",
    "Frame",
    "Phase",
    "draw",
    "on_time",
    "open_decisions",
    "place_km",
    "take_snapshot",
    "take_trace",
]
