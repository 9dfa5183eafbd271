"""Write the generated towns on which the city's `general` trains. Usage: python training_towns.py FOLDER COUNT

`generate_town` has no tariff with cheap nights, though that is the commonest one. So most of these get one.
"""

import sys
from pathlib import Path

from ebus_gym.cli._options import FIRST_TRAINING_NETWORK
from ebus_gym.scenario import CityScenario, generate_town, save_scenario
from ebus_gym.scenario._dice import Dice
from ebus_gym.scenario._schema import clock_text

CHEAP_NIGHTS = 0.6


def training_town(seed: int) -> CityScenario:
    town, dice = generate_town(seed), Dice(seed + 1_000_000)
    if not dice.chance(CHEAP_NIGHTS):
        return town
    night = dice.spread(0.06, 0.2)
    day = round(night * dice.between(1.2, 2.3), 4)
    steps = [(0, night), (dice.pick((5, 6, 6, 7)), day), (dice.pick((20, 21, 22, 22, 23)), night)]
    prices = [{"start": clock_text(60 * hour), "per_kwh": price} for hour, price in steps]
    return CityScenario.model_validate(town.model_dump() | {"prices": prices})


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for seed in range(FIRST_TRAINING_NETWORK, FIRST_TRAINING_NETWORK + int(sys.argv[2])):
        if not (path := folder / f"generated-town-{seed}.toml").exists():
            save_scenario(training_town(seed), path)
