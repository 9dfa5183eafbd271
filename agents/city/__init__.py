"""The city model's agents. To add one, write its class and give it a row in `BUILT_IN`."""

from functools import partial
from typing import Any

from ebus_gym.agents.base import RANDOM, Agent, BuiltIn
from ebus_gym.agents.city.baselines import BalancedAgent, CheapestAgent, EvenHeadwayAgent, FcfsAgent, GreedyAgent
from ebus_gym.agents.city.general import GeneralAgent
from ebus_gym.agents.terminal import EvenHeadwayOptions
from ebus_gym.utils import OptionSet, parse_options


def _expert(env: Any, **options: Any) -> Agent:
    from ebus_gym.agents.city.milp import CityMilpAgent  # HiGHS loads only for those who use it

    return CityMilpAgent(env, **options)


class _ExpertOptions(OptionSet, extra="allow"):
    """The expert checks them itself."""


BUILT_IN = {
    "fcfs": BuiltIn(FcfsAgent),
    "balanced": BuiltIn(BalancedAgent),
    "cheapest": BuiltIn(CheapestAgent),
    "even-headway": BuiltIn(EvenHeadwayAgent, partial(parse_options, EvenHeadwayOptions)),
    "greedy": BuiltIn(GreedyAgent),
    "milp": BuiltIn(_expert, partial(parse_options, _ExpertOptions), acts_on_batches=False, revision=lambda options: 6),
    "general": BuiltIn(GeneralAgent, policy="general-city", revision=lambda options: 4),
    "random": RANDOM,
}
