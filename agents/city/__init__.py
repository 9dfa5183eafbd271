"""The city model's expert, its baselines and the bound on its bill. Equations are those of docs/city-expert.md."""

from ebus_gym.agents.city.baselines import (
    BalancedAgent,
    CheapestAgent,
    CityEvenHeadwayAgent,
    CityFcfsAgent,
    CityGeneralAgent,
)

__all__ = ["BalancedAgent", "CheapestAgent", "CityEvenHeadwayAgent", "CityFcfsAgent", "CityGeneralAgent"]
