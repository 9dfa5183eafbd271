"""Training networks on busy chargers, which the generator makes too seldom for `general` to learn.

Each is made from a generated network's headway lines:
- `busy`: the frequent ones, with no more chargers than they need. Every other network also gets shorter headways, up
  to what its buses cannot keep.
- `saturated`: two or three short ones on one headway, with too few buses, and one charger that is hardly ever idle.
"""

import argparse
import math
import random
from itertools import count, islice
from pathlib import Path
from typing import Any

from ebus_gym.agents.terminal.general.outlook import line_visits, needed_load, usual_conditions
from ebus_gym.scenario import Scenario, check_scenario, generate_scenario, load_scenario, save_scenario
from ebus_gym.sim import Network

Keys = dict[str, Any]
FIRST_SEED = 200_000
LONGEST_HEADWAY_S, MOST_BUSES, BUSY_LOADS = 720, 24, (0.55, 1.3)
STRAINS = (1.0, 1.25)
"""A lap at full speed, over the time that the headway allows."""
LONGEST_DRIVE_S, SHARED_HEADWAYS_S, NEEDED_LOADS, POWERS_KW = 2700, (240, 600), (0.92, 1.18), (100, 700)
BATTERY_FACTORS, MOST_BOARDING = (1, 2), 0.55
"""The second is the share of a headway that a lap's boarding may take."""


def with_chargers(table: Keys, chargers: int) -> Scenario:
    scenario: Scenario = load_scenario(table | {"terminal": table["terminal"] | {"chargers": chargers, "outages": []}})
    return scenario


def laps_s(table: Keys) -> list[float]:
    lines = Network.of(with_chargers(table, 1)).lines
    return list(map(float, lines.run_s + lines.layover_s))


def busy(table: Keys, seed: int) -> Scenario | None:
    table["lines"] = lines = [line for line in table["lines"] if line["headway_s"] <= LONGEST_HEADWAY_S]
    if not 0 < sum(line["buses"] for line in lines) <= MOST_BUSES:
        return None
    strain = random.Random(seed).uniform(*STRAINS)
    for _ in range(3 * (seed % 2)):  # the headway changes the dwell, and so the lap
        for line, lap_s in zip(lines, laps_s(table), strict=True):
            line["headway_s"] = round(lap_s / strain / line["buses"])
    load = Network.of(with_chargers(table, 1)).charger_load
    chargers = max(math.ceil(load / BUSY_LOADS[1]), 1)
    return with_chargers(table, chargers) if load / chargers >= BUSY_LOADS[0] else None


def set_headway(line: Keys, headway_s: int, boarding_s: float) -> None:
    """With as many passengers for each bus as before, as far as they can board."""
    most_per_min = 60 * MOST_BOARDING / boarding_s / len(line["stops"])
    for stop in line["stops"]:
        stop["arrivals_per_min"] = round(min(stop["arrivals_per_min"] * line["headway_s"] / headway_s, most_per_min), 4)
    line["headway_s"] = headway_s


def one_chargers_load(table: Keys) -> float:
    network = Network.of(with_chargers(table, 1))
    day = usual_conditions(network)
    return needed_load(network, day, [line_visits(network, day, index) for index in range(len(network.lines))])


def saturated(table: Keys, seed: int) -> Scenario | None:
    short = [line for line in table["lines"] if sum(stop["t_min_s"] for stop in line["stops"]) < LONGEST_DRIVE_S]
    table["lines"] = lines = short[: 2 + seed % 2]
    if len(lines) < 2:
        return None
    draw, terminal = random.Random(seed).uniform, table["terminal"]
    headway_s, strain, load = round(draw(*SHARED_HEADWAYS_S)), draw(*STRAINS), draw(*NEEDED_LOADS)
    for line in lines:
        set_headway(line, headway_s, table["passengers"]["boarding_s"])
        line["battery_kwh"] = round(line["battery_kwh"] * draw(*BATTERY_FACTORS))
    for _ in range(3):  # the power changes the lap, and the fleet the load
        for line, lap_s in zip(lines, laps_s(table), strict=True):
            line["buses"] = max(round(lap_s / strain / headway_s), 2)
        power_kw = round(terminal["charger_power_kw"] * one_chargers_load(table) / load)
        if not POWERS_KW[0] <= power_kw <= POWERS_KW[1]:
            return None
        terminal["max_charge_s"] = round(terminal["max_charge_s"] * terminal["charger_power_kw"] / power_kw)
        terminal["charger_power_kw"] = power_kw
    return with_chargers(table, 1)


FAMILIES = {"busy": busy, "saturated": saturated}


def network_of(family: str, seed: int) -> Scenario | None:
    """None where this seed's network gives no sound one."""
    table = generate_scenario(seed).model_dump()
    lines = [line for line in table["lines"] if not line.get("departures")]
    scenario = FAMILIES[family](table | {"name": f"{family}-{seed}", "lines": lines}, seed)
    sound = scenario is not None and all(finding.severity != "error" for finding in check_scenario(scenario))
    return scenario if sound else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the scenario files go; those that are there stay")
    parser.add_argument("count", type=int, help="of each family")
    args = parser.parse_args()
    for family in FAMILIES:
        there = sorted(args.folder.glob(f"{family}-*.toml"))
        seeds = count(int(there[-1].stem.removeprefix(f"{family}-")) + 1 if there else FIRST_SEED)
        networks = filter(None, (network_of(family, seed) for seed in seeds))
        for scenario in islice(networks, max(args.count - len(there), 0)):
            save_scenario(scenario, args.folder / f"{scenario.name}.toml")


if __name__ == "__main__":
    main()
