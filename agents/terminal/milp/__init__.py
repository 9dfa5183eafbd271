"""The terminal model's expert. The equation numbers in this package are those of docs/expert.md.

It works on three levels. Every hour, a linear program of the rest of the day says when each bus should buy its
energy. Every five minutes, a mixed-integer program of the next hour or so, the *horizon*, sets speeds, holds, charges
and their order. At every decision, a tracker corrects the planned command for what has happened since.
`milp-paper` is the paper's controller: the horizon alone, with the paper's costs and no corrections.

Read the files in this order:

    options.py      what a user can set, and the fitted constants
    agent.py        when to plan, and how the other files make a plan between them
    forecast.py     which stops each bus will reach, when, and with what use of energy
    costs.py        what noise and full buses cost, for both programs
    day_plan.py     the linear program of the rest of the day
    formulation.py  the horizon's objective and constraints
    search.py       which buses charge, on which charger and in which order
    tracking.py     from a solved horizon to actions
"""

from ebus_gym.agents.terminal.milp.agent import MilpAgent
from ebus_gym.agents.terminal.milp.options import PRESETS, Options
from ebus_gym.agents.terminal.milp.tracking import Plan
