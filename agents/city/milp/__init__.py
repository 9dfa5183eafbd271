"""The city model's expert, and the bound on a town's bill. The equation numbers are those of docs/city-expert.md.

The expert drives as FCFS does, and decides on charging, holds and swaps. Every half hour, a linear program
of the rest of the 24 hours says what each bus should buy in each quarter hour. Whenever a bus decides at a site, that
site's chargers and power are shared out until the quarter hour ends. Where buses compete for a charger, the paper's
mixed-integer program orders them.

Read `../stands.py` first, which explains stands and levels, and then the files in this order:

    options.py   what a user can set, and the fitted constants
    agent.py     when to plan, and how a site's bookings become actions
    forecast.py  the stands that each bus has left, and the levels that it needs there
    day_plan.py  the linear program of the rest of the day
    site.py      which buses charge, on which charger and in which order
    holding.py   how long a bus holds at a timepoint, with `../neighbours.py`
    swaps.py     which bus takes which duty
    bound.py     the day plan's program again, relaxed into a lower bound. The expert does not use it
"""

from ebus_gym.agents.city.milp.agent import CityMilpAgent
from ebus_gym.agents.city.milp.bound import charging_bound
