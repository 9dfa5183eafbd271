"""Training networks of frequent lines on busy chargers, which the generator makes too seldom for `general` to learn.

Each is a generated network's frequent headway lines alone, with no more chargers than they need. Every other one
also gets shorter headways, up to what its buses cannot keep.
"""

import argparse
import math
import random
from itertools import count, islice
from pathlib import Path

from ebus_gym.scenario import Scenario, check_scenario, generate_scenario, load_scenario, save_scenario
from ebus_gym.sim import Network

FIRST_SEED = 200_000
LONGEST_HEADWAY_S, MOST_BUSES, LOADS = 720, 24, (0.55, 1.3)
STRAINS = (1.0, 1.25)
"""A lap at full speed, over the time that the headway allows."""


def busy_part(seed: int) -> Scenario | None:
    table = generate_scenario(seed).model_dump()
    lines = [line for line in table["lines"] if line["headway_s"] <= LONGEST_HEADWAY_S and not line.get("departures")]
    if not 0 < sum(line["buses"] for line in lines) <= MOST_BUSES:
        return None

    def with_chargers(chargers: int) -> Scenario:
        terminal = table["terminal"] | {"chargers": chargers, "outages": []}
        return load_scenario(table | {"name": f"busy-{seed}", "lines": lines, "terminal": terminal})

    strain = random.Random(seed).uniform(*STRAINS)
    for _ in range(3 * (seed % 2)):  # the headway changes the dwell, and so the lap
        laps = Network.of(with_chargers(1)).lines
        for line, lap_s in zip(lines, (laps.run_s + laps.layover_s).tolist(), strict=True):
            line["headway_s"] = round(lap_s / strain / line["buses"])
    needed = Network.of(with_chargers(1)).charger_load
    chargers = max(math.ceil(needed / LOADS[1]), 1)
    scenario = with_chargers(chargers)
    sound = all(finding.severity != "error" for finding in check_scenario(scenario))
    return scenario if sound and needed / chargers >= LOADS[0] else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the scenario files go; those that are there stay")
    parser.add_argument("count", type=int)
    args = parser.parse_args()
    there = sorted(args.folder.glob("*.toml"))
    seeds = count(int(there[-1].stem.removeprefix("busy-")) + 1 if there else FIRST_SEED)
    for scenario in islice(filter(None, map(busy_part, seeds)), max(args.count - len(there), 0)):
        save_scenario(scenario, args.folder / f"{scenario.name}.toml")


if __name__ == "__main__":
    main()
