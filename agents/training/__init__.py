"""The algorithms behind `ebus train`. Those for a network need torch, from the `train` extra.

`algorithms` has the table of them, and chooses a run's settings. `run` keeps its folder and judges its policies.
`kinds` holds what differs between the models, and `networks` what the learners on torch share. The other modules are
the algorithms themselves.
"""

from ebus_gym.agents.training.algorithms import (
    ALGORITHMS,
    Dataset,
    algorithm_meant,
    choose_settings,
    defaults_of,
    starting_policy,
    train_policy,
)
from ebus_gym.agents.training.run import Run
