"""How good is the expert's fast plan? It is set against the best known plan, on states across a day of `paper`.

Regret is a plan's cost under the model with every stop, over the best cost that any of these methods found. That is no
proved optimum. "As printed" is that model with the paper's M = 10⁵ and a binary for every pair of visits, solved cold.
`milp-exact` does not prove its 1% gap in 5 s: with fractional binaries, buses overlap on the charger and skip most of
their plugging, so the bound is weak. About 4 minutes of one core with `--states 10`.
"""

import argparse
import copy
import time
from typing import Any

import gymnasium as gym
import numpy as np
from support.common import publish

from ebus_gym.agents import make_agent
from ebus_gym.agents.linear import HighsSolver
from ebus_gym.agents.terminal.milp import PRESETS, Options
from ebus_gym.agents.terminal.milp.agent import Planner, Posed
from ebus_gym.agents.terminal.milp.forecast import SLOWEST
from ebus_gym.agents.terminal.milp.search import PRINTED_M, exclude_as_printed
from ebus_gym.agents.terminal.milp.tracking import read_plan
from ebus_gym.experiments import Table
from ebus_gym.sim import Network, Snapshot


def states(count: int, seed: int) -> list[tuple[Snapshot, Planner]]:
    """Each with a copy of the expert's planner as it was then, and so of its day plan."""
    env: Any = gym.make("EBusCharging-v0")
    agent: Any = make_agent("milp", env)
    (obs, info), found = env.reset(seed=seed), []
    for time_s in np.linspace(0.5, 13, count) * 3600:
        while info["time_s"] < time_s:
            obs, _, _, _, info = env.step(agent.act(obs))
        agent.act(obs)
        planner = copy.copy(agent._planner)
        planner.controller = copy.copy(planner.controller)
        found.append((env.snapshot(), planner))
    return found


def full_model(planner: Planner, state: Snapshot, big_m: float | None = None) -> Posed:
    posed = planner.controller.pose(state, planner.controller.horizon(state, stride=1), whole=True, big_m=big_m)
    assert posed is not None
    return posed


def fast_plan_costs(planner: Planner, state: Snapshot) -> tuple[float, float]:
    """Under the full model: with the plan's binaries fixed, and with its charge and link times fixed too."""
    merged = planner.pose(state, planner.options.stride, whole=True)
    assert merged is not None
    found = planner.search(merged).run(merged.far, planner.options.effort)
    assert found is not None
    plan = read_plan(merged.problem, found, None)[0]
    free, fixed = full_model(planner, state), full_model(planner, state)

    problem, nodes = fixed.problem, fixed.problem.nodes
    hurry_s = np.clip(nodes.legs.time_s[SLOWEST] - plan.link_s, 0, problem.costs.hurry.widths.sum(axis=0))
    charge_s = merged.problem.stays.charge.at(found.solution.values)
    problem.model.require(problem.hurry >= hurry_s - 1e-3)
    problem.model.require(problem.hurry <= hurry_s + 1e-3)
    problem.model.require(problem.stays.charge >= charge_s - 1e-3)
    problem.model.require(problem.stays.charge <= charge_s + 1e-3 + 1.0 * (charge_s > 0))
    loosely, tightly = (planner.search(posed).evaluate(found.schedule) for posed in (free, fixed))
    return loosely.cost if loosely else np.inf, tightly.cost if tightly else np.inf


def measure(state: Snapshot, fast: Planner, cold_s: float) -> dict[str, float]:
    exact = Planner(Network.of("paper"), Options(**PRESETS["milp-exact"]))
    exact.controller = fast.controller
    clock = [time.perf_counter()]
    fast.plan(state)
    clock.append(time.perf_counter())
    planned = exact.plan(state)
    clock.append(time.perf_counter())
    printed = full_model(fast, state, PRINTED_M)
    exclude_as_printed(printed.problem, printed.jobs)
    cold = HighsSolver(printed.problem.model.matrices()).solve_mip(None, 0.01, cold_s)
    clock.append(time.perf_counter())
    assert planned is not None
    proved = planned[0]
    assert proved.gap is not None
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
    rows = [measure(state, planner, args.cold_s) for state, planner in states(args.states, args.seed)]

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
    publish("plan_quality", {"states": finite}, [table])


if __name__ == "__main__":
    main()
