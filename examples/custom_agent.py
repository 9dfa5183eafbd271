"""Your own controller. Run this file, or: ebus benchmark --agents fcfs,examples/custom_agent.py:Patient"""

from typing import Any

import numpy as np

from ebus_gym.agents import Agent, AgentSpec
from ebus_gym.envs import FEATURES
from ebus_gym.experiments import run_benchmark, summarize


class Patient(Agent):
    """FCFS, except that it eases off when the charger will still be in use on its arrival."""

    def act(self, obs: Any) -> Any:
        x = dict(zip(FEATURES, obs, strict=True))
        conflict = max(x["before1_charge"] - x["before1_gap"], 0)  # in headways
        travel = x["travel_for_headway"] + 2 * conflict / max(x["link_range"], 1e-6)
        hold = x["hold_for_headway"] * x["decides_travel"]
        return np.clip([travel, hold, x["charge_for_target"]], -1, 1).astype(np.float32)


if __name__ == "__main__":
    results = run_benchmark("paper", {"fcfs": AgentSpec.resolve("fcfs"), "patient": Patient}, seeds=range(10))
    pair = summarize(results)["agents"]["patient"]["versus"]["fcfs"]
    print(f"Cost against FCFS: {pair['percent']:+.1f}% ± {pair['percent_ci95']:.1f}")
