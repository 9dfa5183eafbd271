"""The city model's agents. To add one, write its class and give it a row in `BUILT_IN`."""

from functools import partial
from typing import Any

from ebus_gym.agents.base import RANDOM, Agent, BuiltIn
from ebus_gym.agents.city.baselines import BalancedAgent, CheapestAgent, EvenHeadwayAgent, FcfsAgent, GeneralAgent
from ebus_gym.agents.terminal import EvenHeadwayOptions
from ebus_gym.utils import OptionSet, parse_options

__all__ = ["BUILT_IN"]


def _expert(env: Any, **options: Any) -> Agent:
    from ebus_gym.agents.city.milp import CityMilpAgent  # HiGHS loads only for those who use it

    return CityMilpAgent(env, **options)


def _expert_options(given: dict[str, Any], name: str) -> OptionSet:
    from ebus_gym.agents.city.milp.agent import CityOptions

    return parse_options(CityOptions, given, f"{name} in a city")


BUILT_IN = {
    "fcfs": BuiltIn(FcfsAgent),
    "balanced": BuiltIn(BalancedAgent),
    "cheapest": BuiltIn(CheapestAgent),
    "even-headway": BuiltIn(EvenHeadwayAgent, partial(parse_options, EvenHeadwayOptions)),
    "milp": BuiltIn(_expert, _expert_options, acts_on_batches=False, revision=lambda options: 5),
    "general": BuiltIn(GeneralAgent, policy="general-city", revision=lambda options: 3),
    "random": RANDOM,
}
