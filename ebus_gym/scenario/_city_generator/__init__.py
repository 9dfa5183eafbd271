"""Random towns that are sound but unlike each other, for training and testing agents."""

from ebus_gym.scenario._city._check import check_town
from ebus_gym.scenario._city._schema import CityScenario
from ebus_gym.scenario._city_generator._equipment import equip
from ebus_gym.scenario._city_generator._service import draw_service
from ebus_gym.scenario._dice import Dice, Keys, draw_prices, peak_profile

MOST_BUSES = 80


def _sections(dice: Dice) -> Keys:
    return {
        "prices": draw_prices(dice, dice.spread(0.08, 0.3)),
        "costs": {"peak_per_kw": dice.between(0.05, 0.35) if dice.chance(0.85) else 0},
        "weather": {"temperature_c": dice.pick((-10, -5, 5, 10, 15, 15, 15, 30))},
        "traffic": {"mean": dice.between(0.98, 1.08), "sigma": dice.between(0.2, 0.36)},
        "passengers": {"profile": peak_profile(dice.between(1.3, 2), 0.8) if dice.chance(0.6) else []},
        "operations": {"through_s": 120},
    }


def generate_town(seed: int) -> CityScenario:
    """A town of 1 to 12 routes in which `check_scenario` finds no error. Seeds 0-999 are for evaluation.

    Usual headways run from 8 to 60 minutes. Prices, weather, traffic and demand vary. Batteries, chargers and limits
    are often only just enough, or a little too small.
    """
    dice = Dice(seed)
    routes = int(dice.spread(1.5, 12.999))
    while True:
        service = draw_service(dice, routes, hubs=1 + int(dice.between(0, routes / 4)), headways_min=(8, 60))
        buses = len(service["duties"])
        if buses > MOST_BUSES:
            continue
        about = {"name": f"generated-town-{seed}", "description": f"{buses} generated buses on {routes} route(s)"}
        town = equip(dice, about | _sections(dice) | service)
        if town and all(finding.severity != "error" for finding in check_town(town)):
            return town
