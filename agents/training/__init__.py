"""The algorithms behind `ebus train`. Those for a network need torch, from the `train` extra."""

from ebus_gym.agents.training.algorithms import (
    ALGORITHMS,
    choose_settings,
    defaults_of,
    refuse_other_model,
    train_policy,
)
from ebus_gym.agents.training.networks import Standardise
from ebus_gym.agents.training.run import Run, algorithm_meant
from ebus_gym.agents.training.shaped import MaskedReplayBuffer, MaskedSacPolicy

__all__ = [
    "ALGORITHMS",
    "MaskedReplayBuffer",
    "MaskedSacPolicy",
    "Run",
    "Standardise",
    "algorithm_meant",
    "choose_settings",
    "defaults_of",
    "refuse_other_model",
    "train_policy",
]
