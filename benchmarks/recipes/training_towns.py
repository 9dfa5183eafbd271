"""Write the generated towns on which the city's `general` trains. Usage: python training_towns.py FOLDER COUNT

Most users' towns are imports, and `generate_town` makes few that are like those. So two in three are equipped as
an import would equip them. All ask only for charges and have few stops, which makes a day three times as fast to play.
"""

import sys
from pathlib import Path
from typing import Any

from ebus_gym.cli.options import FIRST_TRAINING_NETWORK
from ebus_gym.imports.town import CityOptions
from ebus_gym.scenario import CityScenario, clock_text, generate_town, save_scenario
from ebus_gym.scenario.city import HardDay, Roster, choose_sites, fewest_chargers
from ebus_gym.scenario.city.generator import DEPOT, draw_service
from ebus_gym.scenario.values import Dice, Keys

BUSES = range(8, 71)
CHEAP_NIGHTS, USUAL_PRICES = 0.5, 0.7
"""The chances of such a tariff in a generated town, and of an import's own tariff in one that is like an import."""


def cheap_nights(dice: Dice) -> list[Keys]:
    night = dice.spread(0.06, 0.2)
    day = round(night * dice.between(1.2, 2.3), 4)
    steps = [(0, night), (dice.pick((5, 6, 6, 7)), day), (dice.pick((20, 21, 22, 22, 23)), night)]
    return [{"start": clock_text(60 * hour), "per_kwh": price} for hour, price in steps]


def like_an_import(dice: Dice) -> CityScenario | None:
    """There is none if the fleet is too small or too large, or a duty cannot be powered."""
    routes = int(dice.spread(3, 16))
    service = draw_service(dice, routes, hubs=1 + int(dice.between(0, routes / 2)), headways_min=(12, 60))
    if len(service["duties"]) not in BUSES:
        return None
    options = CityOptions(
        battery_kwh=dice.pick((250, 300, 350, 350, 350, 350, 350, 450)),
        kwh_per_km=dice.between(0.9, 1.5),
        temperature_c=dice.pick((5, 15, 15, 15, 15, 30)),
        running_ratio=dice.between(1, 1.06),
    )
    ends = dict.fromkeys(pattern["stops"][0] for pattern in service["patterns"])
    sites: list[Keys] = [{"name": DEPOT, "places": [DEPOT], "charger_power_kw": options.depot_power_kw}]
    sites += [{"name": end, "places": [end]} for end in ends]
    table = options.sections() | service | ({} if dice.chance(USUAL_PRICES) else {"prices": cheap_nights(dice)})
    draft = CityScenario.model_validate(table | {"sites": sites, "operations": {"through_s": 120}})
    day, duties = HardDay(draft), draft.duties
    if any(day.lack_kwh(duty) for duty in duties):
        return None
    chargers = fewest_chargers(day, duties, dict.fromkeys([0, *sorted(choose_sites(day, duties))]))
    return CityScenario.model_validate(
        draft.model_dump() | {"sites": [sites[site] | {"chargers": count} for site, count in chargers.items()]}
    )


def _with_three_stops(pattern: Keys, km: Any) -> Keys:
    """Its length, its time and its number of passengers stay."""
    last = len(pattern["stops"]) - 1
    kept = (0, last // 2, last)
    return pattern | {
        "stops": [pattern["stops"][stop] for stop in kept],
        "due_s": [pattern["due_s"][stop] for stop in kept],
        "km": [round(float(km[stop]), 3) for stop in kept],
        "arrivals_per_min": round(pattern["arrivals_per_min"][0] * last / 2, 3),
    }


def quick_to_play(town: CityScenario) -> CityScenario:
    table, stop_km = town.model_dump(), Roster(town).stop_km
    patterns = [_with_three_stops(pattern, stop_km[pattern["name"]]) for pattern in table["patterns"]]
    operations = table["operations"] | {"charging_only": True}
    return CityScenario.model_validate(table | {"patterns": patterns, "operations": operations})


def training_town(seed: int) -> CityScenario:
    dice, town = Dice(seed + 1_000_000), None
    if seed % 3 == 0:
        town = generate_town(seed)
        changes = {"prices": cheap_nights(dice)} if dice.chance(CHEAP_NIGHTS) else {}
        town = CityScenario.model_validate(town.model_dump() | changes)
    while town is None:
        town = like_an_import(dice)
    return quick_to_play(town.model_copy(update={"name": f"generated-town-{seed}"}))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for seed in range(FIRST_TRAINING_NETWORK, FIRST_TRAINING_NETWORK + int(sys.argv[2])):
        if not (path := folder / f"generated-town-{seed}.toml").exists():
            save_scenario(training_town(seed), path)
