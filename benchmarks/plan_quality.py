"""The fast plan against the best known plan under the full model, on states across a day of `paper`.

For each state of the expert's own day it makes the fast plan, runs `milp-exact`, and solves the model as
printed, cold. About 12 minutes on one core.
"""

import argparse
import time
from typing import Any

import gymnasium as gym
import numpy as np
from common import publish

from ebus_gym.agents import AgentSpec, make_agent
from ebus_gym.agents.milp._highs import HighsSolver
from ebus_gym.agents.milp._plan import read_plan
from ebus_gym.agents.milp._planner import Options, Planner
from ebus_gym.agents.milp._search import Search
from ebus_gym.experiments._tables import Table
from ebus_gym.scenario import load_scenario
from ebus_gym.sim import Snapshot


def states(count: int, seed: int) -> list[Snapshot]:
    env: Any = gym.make("EBusCharging-v0")
    agent, (obs, info), found = make_agent("milp", env), env.reset(seed=seed), []
    for time_s in np.linspace(0.5, 13, count) * 3600:
        while info["time_s"] < time_s:
            obs, _, _, _, info = env.step(agent.act(obs))
        found.append(env.snapshot())
    return found


def fast_plan_costs(planner: Planner, state: Snapshot) -> tuple[float, float]:
    """Under the full model: with the plan's binaries fixed, and with its charge and link times fixed too."""
    horizon = planner.horizon(state)
    merged, jobs = planner.formulate(state, horizon)
    found = planner.search(merged, jobs)
    assert found is not None
    plan = read_plan(merged, found.solution.values, found.chains, found.cost, None)

    full, jobs = planner.formulate(state, horizon.refined())
    hurry_s = (full.legs.slowest_s - plan.link_s)[full.ends]
    full.model.equations(*((columns, 1) for columns in full.hurry), equal=np.clip(hurry_s, 0, full.room_s))
    fixed = full.model.matrices()
    costs = []
    for fix_times in (False, True):
        if fix_times:
            problem, solver = full, HighsSolver(fixed)
            charge_s = found.solution.values[merged.charge]
            solver.set_bounds(full.charge, np.maximum(charge_s - 1e-3, 0), charge_s + 1e-3 + 1.0 * (charge_s > 0))
        else:
            problem, jobs = planner.formulate(state, horizon.refined())
            solver = HighsSolver(problem.model.matrices())
        candidate = Search(problem, jobs, solver).evaluate(found.chains)
        costs.append(candidate.cost if candidate else np.inf)
    return costs[0], costs[1]


def measure(state: Snapshot, cold_s: float) -> dict[str, float]:
    scenario = load_scenario("paper")
    fast = Planner(scenario, Options())
    exact = Planner(scenario, Options(**AgentSpec.resolve("milp-exact").options))
    clock = [time.perf_counter()]
    fast.plan(state)
    clock.append(time.perf_counter())
    proved = exact.plan(state)
    clock.append(time.perf_counter())
    cold = HighsSolver(exact.as_printed(state, exact.horizon(state))).solve_mip(None, 0.01, cold_s)
    clock.append(time.perf_counter())
    assert proved is not None and proved.gap is not None
    binaries_fixed, all_fixed = fast_plan_costs(fast, state)
    best = min(proved.objective, cold.objective if cold else np.inf, binaries_fixed)
    return {
        "time_s": state.time_s,
        "regret": all_fixed / best - 1,
        "regret_binaries": binaries_fixed / best - 1,
        "exact_regret": proved.objective / best - 1,
        "exact_gap": proved.gap,
        "cold_regret": cold.objective / best - 1 if cold else np.inf,
        "cold_gap": 1 - cold.bound / cold.objective if cold else 1.0,
        **dict(zip(("fast_s", "exact_s", "cold_s"), np.diff(clock).tolist(), strict=True)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cold-s", type=float, default=10)
    args = parser.parse_args()
    rows = [measure(state, args.cold_s) for state in states(args.states, args.seed)]

    def spread(key: str, form: str) -> str:
        values = sorted(row[key] for row in rows)
        cells = (values[len(values) // 2], values[-1])
        return " / ".join(format(value, form) if np.isfinite(value) else "no plan" for value in cells)

    table = Table(
        f"{len(rows)} states of seed {args.seed}: median / worst",
        ["Plan", "Regret", "Proved gap", "Seconds"],
        [
            ["milp, all its controls fixed", spread("regret", ".1%"), "–", spread("fast_s", ".3f")],
            ["milp, its binaries fixed", spread("regret_binaries", ".1%"), "–", "–"],
            ["milp-exact", spread("exact_regret", ".1%"), spread("exact_gap", ".1%"), spread("exact_s", ".1f")],
            [
                f"as printed, cold, {args.cold_s:g} s limit",
                spread("cold_regret", ".1%"),
                spread("cold_gap", ".1%"),
                spread("cold_s", ".1f"),
            ],
        ],
    )
    finite = [{key: round(x, 4) if np.isfinite(x) else None for key, x in row.items()} for row in rows]
    publish("plan_quality", {"states": finite}, {"plan-quality": [table]})


if __name__ == "__main__":
    main()
