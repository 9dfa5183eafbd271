"""What does doing nothing score? An action of zeros at every step, beside `fcfs` and the expert.

Each environment plays its default scenario on 20 evaluation days. In a town, zeros are what `fcfs` does. On the
terminal model they never hold, charge only what a bus must have, and drive midway between the fastest and the slowest.
The table is also the README's first. About five minutes of one core.
"""

from statistics import fmean
from typing import Any

import gymnasium as gym
import numpy as np
from support.common import ROOT, arguments, benchmark, built_in, publish, quote

from ebus_gym.envs import CITY_ENV, DISPATCH_ENV, EVALUATION_SEEDS, FULL_ENV, TERMINAL_ENV, play_days
from ebus_gym.experiments import Table

DAYS = 20
ENVIRONMENTS = {
    FULL_ENV: ("paper", "Travel times, holds and charges, for bus lines that share one terminal's chargers"),
    TERMINAL_ENV: ("paper-terminal", "Only the holds and charges at that terminal"),
    CITY_ENV: ("city-town", "Holds and charges in a whole town, with its sites, depot and electricity bill"),
    DISPATCH_ENV: ("dispatch-town", "The same, and which buses swap duties when they run late or break down"),
}
"""The folder of each one's days, and what its agent decides."""


def mean_costs(env_id: str, folder: str, workers: int | None) -> dict[str, float]:
    envs: Any = gym.make_vec(env_id, DAYS)
    zeros = play_days(envs, lambda _: np.zeros(envs.action_space.shape), EVALUATION_SEEDS[:DAYS])
    played = benchmark(folder, built_in("fcfs", "milp"), DAYS, workers, envs.scenario, env_id).days
    by_agent = {name: [played[name][seed].metrics for seed in EVALUATION_SEEDS[:DAYS]] for name in ("fcfs", "milp")}
    return {name: fmean(day["total_cost"] for day in days) for name, days in ({"zeros": zeros} | by_agent).items()}


def main() -> None:
    workers = arguments(__doc__).parse_args().workers
    costs = {env_id: mean_costs(env_id, folder, workers) for env_id, (folder, _) in ENVIRONMENTS.items()}
    rows = [[x, ENVIRONMENTS[x][1], *(f"{cost:,.0f}" for cost in own.values())] for x, own in costs.items()]
    header = ["Environment", "The agent decides", "Doing nothing", "FCFS", "Expert"]
    table = Table("A day's cost in euros, on each default scenario", header, rows)
    publish("doing_nothing", {"costs": costs}, [table])
    quote(ROOT / "README.md", "doing nothing", [table])


if __name__ == "__main__":
    main()
