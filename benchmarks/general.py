"""The terminal model's `general` as it ships, against FCFS on networks that it was not trained on.

The feeds need the `gtfs` extra.
"""

from statistics import fmean, median

import gymnasium as gym
from common import publish, without_episodes
from expert import feed_summaries, pair_table
from feed_files import feed_arguments

from ebus_gym.agents import make_agent
from ebus_gym.envs import EVALUATION_SEEDS, FULL_ENV, play_days
from ebus_gym.experiments import Table, open_pool
from ebus_gym.scenario import generate_scenario

FEED_SEEDS, NETWORKS, NETWORK_SEEDS = 10, 100, 8


def percent_vs_fcfs(network: int) -> float:
    envs = gym.make_vec(FULL_ENV, NETWORK_SEEDS, scenario=generate_scenario(network))
    fcfs, general = (
        fmean(
            day["total_cost"] for day in play_days(envs, make_agent(name, envs).act, EVALUATION_SEEDS[:NETWORK_SEEDS])
        )
        for name in ("fcfs", "general")
    )
    return 100 * (general - fcfs) / abs(fcfs)


def main() -> None:
    args = feed_arguments(__doc__)
    feeds = feed_summaries(args.feeds, "general", FEED_SEEDS, args.workers)
    with open_pool(args.workers) as pool:
        percent = list(pool.map(percent_vs_fcfs, range(NETWORKS)))
    row = [f"{sum(x < 0 for x in percent)} of {NETWORKS}", *(f"{f(percent):+.1f}" for f in (min, median, max))]
    title = f"general on generated networks 0-{NETWORKS - 1}, {NETWORK_SEEDS} days each: % vs fcfs"
    tables = [
        pair_table("Cost a day on imported feeds", feeds),
        Table(title, ["Cheaper on", "Best", "Median", "Worst"], [row]),
    ]
    figures = {"feeds": {name: without_episodes(summary) for name, summary in feeds.items()}, "generated": percent}
    publish("general", figures, tables)


if __name__ == "__main__":
    main()
