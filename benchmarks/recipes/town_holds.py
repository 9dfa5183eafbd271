"""Train the network with which a town's `general` holds. Usage: python town_holds.py FOLDER

On a day of each training town, the expert's model of waiting gives the cost of each hold. The network learns to choose
the holds that cost least. So an error counts by what it costs, which cloning the best hold would not teach.
The days are kept in the folder, and the network becomes its policy.safetensors.
"""

import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from training_towns import training_town

from ebus_gym.agents.city.general import HoldSignals
from ebus_gym.agents.city.milp.forecast import Forecast
from ebus_gym.agents.city.milp.holding import Holding
from ebus_gym.agents.city.milp.options import TUNING
from ebus_gym.agents.city.neighbours import HOLDS
from ebus_gym.agents.policies import INPUT_BOUND, Policy
from ebus_gym.cli.options import FIRST_TRAINING_NETWORK
from ebus_gym.envs import CITY_ENV
from ebus_gym.scenario import CityScenario, clock_text
from ebus_gym.scenario.values import Dice, clock_minutes
from ebus_gym.utils import npz_bytes, write_atomic

TOWNS, HIDDEN, UPDATES, BATCH, RATE = 640, (64, 64), 40_000, 512, 5e-3
COST_UNIT = 5.0
"""Much larger costs count by their logarithm, so that a few wild moments do not rule the training."""
ENTROPY = 0.03
"""Its weight at the start. Without it, the network soon settles on never holding."""


def uneven(town: CityScenario, dice: Dice) -> CityScenario:
    """Real timetables are less regular than generated ones, so each duty may move by a few minutes."""
    table, most_min = town.model_dump(), dice.pick((0, 0, 2, 5))
    for duty in table["duties"]:
        shift_min = round(dice.between(-most_min, most_min))
        for trip in duty["trips"]:
            trip["time"] = clock_text(clock_minutes(trip["time"]) + shift_min)
    return CityScenario.model_validate(table)


def labelled_day(seed: int) -> dict[str, Any]:
    """The signals of each decision at which a hold can pay, and what each hold adds to the cost."""
    env: Any = gym.make(CITY_ENV, scenario=uneven(training_town(seed), Dice(seed))).unwrapped
    obs, ended, seen, costs = env.reset(seed=seed)[0], False, [], []
    signals_of, model = HoldSignals(env.network), Holding(Forecast(env.network, TUNING))
    while not ended:
        hold = 0.0
        if signals_of.may_matter(obs[None])[0]:
            (can_pay,), (signals,) = signals_of(obs[None], env.whereabouts())
            if can_pay:
                own = model.costs(env.snapshot())
                seen.append(signals)
                costs.append(own - own[0])
                hold = HOLDS[own.argmin()]
        obs, _, ended, _, _ = env.step([0, np.cbrt(hold), 0])
    return {"signals": np.array(seen, np.float32), "costs": np.array(costs, np.float32)}


def examples(folder: Path) -> tuple[Any, Any]:
    days = []
    for seed in range(FIRST_TRAINING_NETWORK, FIRST_TRAINING_NETWORK + TOWNS):
        if not (path := folder / f"{seed}.npz").exists():
            write_atomic(path, npz_bytes(**labelled_day(seed)))
        with np.load(path) as day:
            days += [(day["signals"], day["costs"])] if len(day["costs"]) else []
    signals, costs = map(np.concatenate, zip(*days, strict=True))
    return signals, costs


def trained(signals: Any, costs: Any) -> Policy:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    offset, scale = signals.mean(axis=0), 1 / np.maximum(signals.std(axis=0), 0.02)
    inputs = torch.tensor((signals - offset) * scale).clamp(-INPUT_BOUND, INPUT_BOUND)
    losses = torch.asinh(torch.tensor(costs) / COST_UNIT)
    layers = [torch.nn.Linear(*pair) for pair in pairwise((len(offset), *HIDDEN, len(HOLDS)))]
    network = torch.nn.Sequential(*[module for layer in layers for module in (layer, torch.nn.ReLU())][:-1])
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    for update in range(UPDATES):
        left, rows = 1 - update / UPDATES, torch.randint(len(inputs), (BATCH,))
        optimizer.param_groups[0]["lr"] = RATE * left
        log_chances = network(inputs[rows]).log_softmax(dim=1)
        optimizer.zero_grad()
        (log_chances.exp() * (losses[rows] + ENTROPY * left * log_chances)).sum(dim=1).mean().backward()
        optimizer.step()
    weights = tuple((layer.weight.detach().numpy().T, layer.bias.detach().numpy()) for layer in layers)
    return Policy(offset, scale, weights, recipe=[{"algorithm": "town_holds.py", "sources": {"generated": TOWNS}}])


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    trained(*examples(folder)).save(folder / "policy.safetensors", overwrite=True)
