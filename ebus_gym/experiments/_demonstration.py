"""Recording a day for imitation."""

from typing import Any

import numpy as np

from ebus_gym.experiments._episode import AgentFactory, make_env, start_agent
from ebus_gym.scenario import Scenario

Demonstration = dict[str, Any]
"""`observations` (one more than the steps), `actions` as played, `rewards`, and `labels`."""


def record_day(
    scenario: Scenario, env_id: str, agent: AgentFactory, expert: AgentFactory | None, noise: float, seed: int
) -> Demonstration:
    """`agent` plays, with Gaussian noise on its actions. The label is `expert`'s action, or else its own."""
    env = make_env(scenario, env_id)
    obs, _ = env.reset(seed=seed)
    player, teacher = start_agent(agent, env), expert and start_agent(expert, env)
    rng = np.random.default_rng([seed, 1])
    observations, actions, rewards, labels, ended = [obs], [], [], [], False
    while not ended:
        action = np.array(player.act(obs.copy()), np.float32)
        labels.append(np.clip(teacher.act(obs.copy()) if teacher else action, -1, 1))
        actions.append(np.clip(action + noise * rng.standard_normal(action.shape), -1, 1).astype(np.float32))
        obs, reward, ended, _, _ = env.step(actions[-1])
        observations.append(obs)
        rewards.append(reward)
    return {
        "observations": np.array(observations),
        "actions": np.array(actions),
        "rewards": np.array(rewards),
        "labels": np.array(labels, np.float32),
    }
