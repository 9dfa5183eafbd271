"""Write the generated towns on which the city's `general` trains. Usage: python training_towns.py FOLDER COUNT

Most users' towns are imports, and `generate_town` makes few that are like those. So three in four are equipped as an
import would equip them, and one of those three has frequent routes, on which holding can pay. Any may have an outage, a
demand window, a year, more incidents or standby buses. The files ask only for charges and swaps, and have few stops,
which makes a day three times as fast to play.
"""

import sys
from pathlib import Path
from typing import Any

from ebus_gym.cli.options import FIRST_TRAINING_NETWORK
from ebus_gym.imports.town import CityOptions
from ebus_gym.scenario import CityScenario, clock_text, generate_town, load_scenario, save_scenario
from ebus_gym.scenario.city import HardDay, Roster, choose_sites, fewest_chargers
from ebus_gym.scenario.city.generator import DEPOT, draw_service
from ebus_gym.scenario.values import Dice, Keys

BUSES = range(8, 81)
CHEAP_NIGHTS, USUAL_PRICES = 0.5, 0.7
"""The chances of such a tariff in a generated town, and of an import's own tariff in one that is like an import."""


def cheap_nights(dice: Dice) -> list[Keys]:
    night = dice.spread(0.06, 0.2)
    day = round(night * dice.between(1.2, 2.3), 4)
    steps = [(0, night), (dice.pick((5, 6, 6, 7)), day), (dice.pick((20, 21, 22, 22, 23)), night)]
    return [{"start": clock_text(60 * hour), "per_kwh": price} for hour, price in steps]


def like_an_import(dice: Dice, is_frequent: bool) -> CityScenario | None:
    """There is none if the fleet is too small or too large, or a duty cannot be powered."""
    routes, headways_min = (int(dice.spread(2, 7)), (4, 16)) if is_frequent else (int(dice.spread(3, 16)), (12, 60))
    service = draw_service(dice, routes, hubs=1 + int(dice.between(0, routes / 2)), headways_min=headways_min)
    if len(service["duties"]) not in BUSES:
        return None
    options = CityOptions(
        battery_kwh=dice.pick((250, 300, 350, 350, 350, 350, 350, 450)),
        kwh_per_km=dice.between(0.9, 1.5),
        reserve=dice.pick((0.1, 0.1, 0.1, 0.1, 0.2, 0.05, 0)),
        temperature_c=dice.pick((-5, 5, 15, 15, 15, 15, 30)),
        running_ratio=dice.between(1, 1.12 if is_frequent else 1.06),
    )
    ends = dict.fromkeys(pattern["stops"][0] for pattern in service["patterns"])
    sites: list[Keys] = [{"name": DEPOT, "places": [DEPOT], "charger_power_kw": options.depot_power_kw}]
    sites += [{"name": end, "places": [end]} for end in ends]
    table = options.sections() | service | ({} if dice.chance(USUAL_PRICES) else {"prices": cheap_nights(dice)})
    operations = {"through_s": 120, "timepoint_gap_s": dice.pick((240, 480, 480, 480, 900))}
    draft = CityScenario.model_validate(table | {"sites": sites, "operations": operations})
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


def _hours(dice: Dice, starts: range, lengths: tuple[int, ...]) -> Keys:
    hour = dice.pick(starts)
    return {"start": clock_text(60 * hour), "end": clock_text(60 * (hour + dice.pick(lengths)))}


def with_troubles(dice: Dice, town: CityScenario) -> CityScenario:
    """A year has the prices of `town-year`, and months around the weather for which the town was equipped."""
    table = town.model_dump()
    table["incidents"]["factor"] = dice.pick((1, 1, 1, 3, 10))
    if dice.chance(0.15):
        dice.pick(table["sites"])["outages"] = [_hours(dice, range(6, 24), (1, 2, 3))]
    if dice.chance(0.2):
        table["costs"]["demand_charges"] = [_hours(dice, range(7, 18), (3, 5, 8)) | {"per_kw": dice.spread(0.1, 1.5)}]
    if dice.chance(0.2):
        months_c = [town.weather.temperature_c + change for change in (-5, -4, -2, 0, 3, 6, 8, 7, 4, 0, -2, -4)]
        table["year"] = load_scenario("town-year").model_dump()["year"] | {"temperature_c": months_c}
    if dice.chance(0.15):
        table["standby"] = {"buses": 1 + len(town.duties) // 25}
    return CityScenario.model_validate(table)


def training_town(seed: int) -> CityScenario:
    dice, town, is_frequent = Dice(seed + 1_000_000), None, seed % 4 == 1
    if seed % 4 == 0:
        town = generate_town(seed)
        changes = {"prices": cheap_nights(dice)} if dice.chance(CHEAP_NIGHTS) else {}
        town = CityScenario.model_validate(town.model_dump() | changes)
    while town is None:
        town = like_an_import(dice, is_frequent)
    return with_troubles(dice, town.model_copy(update={"name": f"generated-town-{seed}"}))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for seed in range(FIRST_TRAINING_NETWORK, FIRST_TRAINING_NETWORK + int(sys.argv[2])):
        if not (path := folder / f"generated-town-{seed}.toml").exists():
            save_scenario(quick_to_play(training_town(seed)), path)
