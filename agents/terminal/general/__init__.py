"""The terminal model's policy for any network: a feedback controller of a fixed form, with learned gains.

It is no neural network. The features are in headways, so a small bias in a network's output would be a long charge on
an hourly line. Here every signal is in seconds. It plans with the middle of a scenario's `[randomize]` ranges.
"""

from ebus_gym.agents.terminal.general.feedback import DECISIONS, GAINS
from ebus_gym.agents.terminal.general.outlook import outlook_of
from ebus_gym.agents.terminal.general.policy import SHAPE, GeneralAgent, GeneralPolicy
