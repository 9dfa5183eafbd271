"""PART: what this package is."""

from ebus_gym.agents.terminal.baselines import (
    DaganzoAgent,
    DaganzoOptions,
    EvenHeadwayAgent,
    EvenHeadwayOptions,
    FcfsAgent,
    Gains,
    RuleAgent,
)

__all__ = [
    "DaganzoAgent",
    "DaganzoOptions",
    "EvenHeadwayAgent",
    "EvenHeadwayOptions",
    "FcfsAgent",
    "Gains",
    "RuleAgent",
]
