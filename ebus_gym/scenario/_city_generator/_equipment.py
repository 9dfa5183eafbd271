"""A made-up town's batteries and sites: sized as an import sizes them, and then often made tighter."""

import math

from ebus_gym.scenario._city._describe import TownFigures
from ebus_gym.scenario._city._equipment import usual_curve
from ebus_gym.scenario._city._schema import CityScenario
from ebus_gym.scenario._city._sizing import HardDay, choose_sites, fewest_chargers
from ebus_gym.scenario._city_generator._service import DEPOT
from ebus_gym.scenario._dice import Dice, Keys
from ebus_gym.scenario._values import clock_text

_BATTERIES_KWH = (120, 160, 200, 250, 300, 350, 420, 500, 600)
_NIGHT_H = 6


def _candidate_sites(dice: Dice, table: Keys) -> list[Keys]:
    """The depot, and every end stop."""
    terminal = {"charger_power_kw": dice.pick((200, 300, 300, 450)), "plug_s": dice.pick((15, 30, 30, 60))}
    ends = dict.fromkeys(pattern["stops"][0] for pattern in table["patterns"])
    depot = {"name": DEPOT, "places": [DEPOT], "charger_power_kw": dice.pick((100, 150, 150))}
    return [depot, *({"name": end, "places": [end]} | terminal for end in ends)]


def _with_batteries(dice: Dice, table: Keys) -> CityScenario | None:
    """The smallest with which some choice of sites powers every duty, or a size or two more."""
    vehicle = {
        "name": "bus",
        "kwh_per_km": dice.between(0.9, 1.5),
        "reserve_soc": dice.pick((0.1, 0.1, 0.15, 0.2)),
        "capacity": dice.pick((None, None, 60, 90)),
        "curve": usual_curve(max(site["charger_power_kw"] for site in table["sites"])),
    }
    for battery_kwh in _BATTERIES_KWH:
        draft = CityScenario.model_validate(table | {"vehicles": [vehicle | {"battery_kwh": battery_kwh}]})
        day = HardDay(draft)
        if not any(day.lack_kwh(duty) for duty in draft.duties):
            larger = {"battery_kwh": round(battery_kwh * dice.pick((1, 1, 1, 1.25, 1.25, 1.6)), -1)}
            return CityScenario.model_validate(table | {"vehicles": [vehicle | larger]})
    return None


def _terminal(dice: Dice, site: Keys) -> Keys:
    chargers, hour = max(site["chargers"] + dice.pick((-1, 0, 0, 0, 1)), 1), dice.pick(range(9, 17))
    keys: Keys = {"chargers": chargers}
    if dice.chance(0.45):
        keys["site_limit_kw"] = round(site["charger_power_kw"] * (chargers - dice.between(0.1, 0.4) * chargers), -1)
    if chargers > 1 and dice.chance(0.2):
        keys["outages"] = [{"start": clock_text(60 * hour), "end": clock_text(60 * hour + 120), "chargers": 1}]
    return site | keys


def _depot(dice: Dice, site: Keys, town: CityScenario) -> Keys:
    keys: Keys = {"chargers": dice.pick((site["chargers"], site["chargers"], len(town.duties)))}
    if dice.chance(0.5):
        limit_kw = dice.between(1.1, 1.8) * TownFigures.of(town).night_kwh / _NIGHT_H
        keys["site_limit_kw"] = 10 * math.ceil(max(limit_kw, site["charger_power_kw"]) / 10)
    return site | keys


def equip(dice: Dice, table: Keys) -> CityScenario | None:
    """`table` has all keys but vehicles and sites. There is no town if no battery is large enough."""
    sites = _candidate_sites(dice, table)
    if not (draft := _with_batteries(dice, table | {"sites": sites})):
        return None
    day, duties = HardDay(draft), draft.duties
    needed = sorted(choose_sites(day, duties)) or [1] * dice.chance(0.7)
    chargers = fewest_chargers(day, duties, dict.fromkeys([0, *needed]))
    depot, *terminals = (sites[site] | {"chargers": count} for site, count in chargers.items())
    table = table | {"vehicles": draft.vehicles}
    sized = CityScenario.model_validate(table | {"sites": [depot, *terminals]})
    tight = [_depot(dice, depot, sized), *(_terminal(dice, site) for site in terminals)]
    return CityScenario.model_validate(table | {"sites": tight})
