"""Recording days for imitation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ebus_gym.experiments._episode import AgentFactory, make_env, start_agent, start_batch
from ebus_gym.scenario import AnyScenario

_DRAWN_AT_ONCE = 512
Demonstration = dict[str, Any]
"""`observations` (one more than the steps), `actions` as played, `rewards`, `labels`, and the day's `min_soc`."""


def record_day(
    scenario: AnyScenario, env_id: str, agent: AgentFactory, expert: AgentFactory | None, noise: float, seed: int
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
        if overruled := getattr(teacher, "overruled", None):
            overruled(labels[-1], actions[-1])
        obs, reward, ended, _, info = env.step(actions[-1])
        observations.append(obs)
        rewards.append(reward)
    return {
        "observations": np.array(observations),
        "actions": np.array(actions),
        "rewards": np.array(rewards),
        "labels": np.array(labels, np.float32),
        "min_soc": np.array(info["metrics"]["min_soc"]),
    }


def record_days(
    scenario: AnyScenario,
    env_id: str,
    agent: AgentFactory,
    expert: AgentFactory | None,
    noise: float,
    seeds: Sequence[int],
) -> list[Demonstration]:
    """What `record_day` gives for each seed, for agents that act on batches."""
    envs, obs = start_batch(scenario, env_id, seeds)
    player, teacher = start_agent(agent, envs), expert and start_agent(expert, envs)
    rngs, lengths = [np.random.default_rng([seed, 1]) for seed in seeds], np.zeros(len(seeds), int)
    observations, actions, rewards, labels = [obs], list[Any](), [], []
    min_socs = np.ones(len(seeds))
    while not lengths.all():
        if len(actions) % _DRAWN_AT_ONCE == 0:
            draws = np.stack(
                [rng.standard_normal((_DRAWN_AT_ONCE, *envs.single_action_space.shape)) for rng in rngs], 1
            )
        action = np.array(player.act(obs.copy()), np.float32)
        labels.append(np.clip(teacher.act(obs.copy()) if teacher else action, -1, 1).astype(np.float32))
        actions.append(np.clip(action + noise * draws[len(actions) % _DRAWN_AT_ONCE], -1, 1).astype(np.float32))
        obs, reward, ended, _, info = envs.step(actions[-1])
        observations.append(obs)
        rewards.append(reward)
        if (first_ended := ended & (lengths == 0)).any():
            lengths[first_ended], min_socs[first_ended] = len(actions), info["metrics"]["min_soc"][first_ended]
    played = {"observations": observations, "actions": actions, "rewards": rewards, "labels": labels}
    by_row = {name: np.stack(steps, axis=1) for name, steps in played.items()}
    return [
        {name: rows[row, : length + (name == "observations")] for name, rows in by_row.items()}
        | {"min_soc": np.array(min_socs[row])}
        for row, length in enumerate(lengths)
    ]
