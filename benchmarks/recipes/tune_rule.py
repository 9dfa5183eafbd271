"""Tune the `rule` agent's gains by CMA-ES, starting from FCFS. About 10 minutes on one core.

Each generation plays all its candidates on the same fresh days, none of them an evaluation seed.
"""

import argparse

import cma
import numpy as np

from ebus_gym.agents.terminal import Gains, RuleAgent
from ebus_gym.envs import EBusChargingVectorEnv, play_days

CANDIDATES, DAYS, FIRST_SEED = 24, 12, 100_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="paper")
    parser.add_argument("--generations", type=int, default=250)
    args = parser.parse_args()
    env = EBusChargingVectorEnv(CANDIDATES * DAYS, args.scenario)
    fcfs = [float(name == "charge_target") for name in Gains.model_fields]
    search = cma.CMAEvolutionStrategy(fcfs, 0.15, {"popsize": CANDIDATES, "seed": 1, "verbose": -9})
    for generation in range(args.generations):
        candidates = search.ask()
        by_row = np.repeat(np.array(candidates, np.float32), DAYS, axis=0)
        agent = RuleAgent(env, **dict(zip(Gains.model_fields, by_row.T, strict=True)))
        seeds = np.tile(FIRST_SEED + generation * DAYS + np.arange(DAYS), CANDIDATES).tolist()
        costs = np.reshape([day["total_cost"] for day in play_days(env, agent.act, seeds)], (CANDIDATES, DAYS))
        search.tell(candidates, costs.mean(axis=1).tolist())
        print(f"generation {generation}: median cost {np.median(costs.mean(axis=1)):.0f}", flush=True)
    for name, value in zip(Gains.model_fields, search.result.xfavorite, strict=True):
        print(f"    {name}: float = {value:.3f}")


if __name__ == "__main__":
    main()
