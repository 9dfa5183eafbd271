"""Random networks that are sound but unlike each other, for training and testing agents.

The day, prices and lines are drawn first. Then the fleets and the terminal are sized to fit them. A seed must always
give the same network, so the order of the draws must not change.
"""

import math

from ebus_gym.scenario.terminal.checks import check_terminal
from ebus_gym.scenario.terminal.estimates import (
    charger_load,
    estimate_lap,
    factor_by_minute,
    fewest_buses_and_chargers,
    peak_load,
)
from ebus_gym.scenario.terminal.schema import Line, Scenario
from ebus_gym.scenario.values import Dice, Keys, clock_minutes, clock_text, draw_prices, is_peak, peak_profile

_HEADWAYS_S = (180, 5400)
_MOST_BUSES = 120


def _sections(dice: Dice) -> Keys:
    """All of a scenario but its lines."""
    price = dice.spread(0.05, 0.3)
    return {
        "day": {"start": dice.pick(("05:00", "06:00", "06:30")), "duration_min": dice.pick((720, 840, 960, 1080))},
        "costs": {
            "headway_per_s": dice.spread(0.001, 0.005),
            "peak_per_kw": dice.between(0.02, 0.2) if dice.chance(0.2) else 0,
            "overnight_per_kwh": round(price * dice.between(0.5, 1.1), 4) if dice.chance(0.6) else None,
        },
        "terminal": {"charger_power_kw": dice.pick((150, 300, 300, 450, 600)), "plug_s": dice.pick((5, 10, 20, 30))},
        "passengers": {
            "boarding_s": dice.between(1.2, 3),
            "profile": peak_profile(dice.between(1.3, 2), 0.8) if dice.chance(0.5) else [],
        },
        "traffic": {
            "sigma": dice.between(0.1, 0.4),
            "profile": peak_profile(dice.between(1.1, 1.3), 1) if dice.chance(0.35) else [],
            "correlation": dice.between(0.1, 0.4) if dice.chance(0.3) else 0,
            "saves_energy": dice.chance(0.6),
        },
        "prices": draw_prices(dice, price),
    }


def _line(dice: Dice, name: str, sections: Keys) -> Keys:
    """A line with one bus, and no timetable or capacity yet."""
    headway_s, driving_s = round(dice.spread(*_HEADWAYS_S)), 60 * dice.spread(15, 100)
    stops = min(max(round(driving_s / dice.spread(45, 180)), 5), 70)
    lengths = [dice.spread(0.4, 2.5) for _ in range(stops)]
    driving_kw, slowest, slow_energy = dice.spread(20, 45), dice.between(1.3, 1.8), dice.between(0.7, 0.9)
    auxiliary_kw, dwell_s = (dice.between(2, 12) if dice.chance(0.5) else 0), dice.pick((0, 0, 5, 15))
    busiest = max([1, *(step["factor"] for step in sections["passengers"]["profile"])])
    stable_per_min = 60 * dice.between(0.4, 0.7) / (sections["passengers"]["boarding_s"] * busiest * stops)
    per_min, own_sigmas = min(60 * dice.spread(1, 6) / headway_s, stable_per_min), dice.chance(0.25)
    lap_kwh = (driving_kw * driving_s + auxiliary_kw * (2 * driving_s + stops * dwell_s)) / 3600
    battery_kwh = 10 * math.ceil(max(lap_kwh * dice.spread(2.5, 10), 100) / 10)
    return {
        "name": name,
        "buses": 1,
        "headway_s": headway_s,
        "battery_kwh": battery_kwh,
        "min_soc": round(max(dice.between(0.2, 0.35), lap_kwh / battery_kwh + 0.08), 2),
        "auxiliary_kw": auxiliary_kw,
        "stops": [
            {
                "arrivals_per_min": round(per_min * dice.between(0.3, 1.7), 4),
                "t_min_s": round(time_s, 1),
                "t_max_s": round(slowest * time_s, 1),
                "energy_at_t_min_kwh": round(driving_kw * time_s / 3600, 4),
                "energy_at_t_max_kwh": round(slow_energy * driving_kw * time_s / 3600, 4),
                "dwell_s": dwell_s,
                "sigma": round(sections["traffic"]["sigma"] * dice.between(0.5, 1.4), 2) if own_sigmas else None,
            }
            for time_s in (driving_s * length / sum(lengths) for length in lengths)
        ],
    }


def _timetable(dice: Dice, scenario: Scenario, line: Line, keys: Keys) -> Keys:
    """The keys that give a line a timetable. It may have a layover, more or slower peak trips, and a midday gap."""
    lap, allowance, layover_s = estimate_lap(scenario, line), dice.between(1.01, 1.12), dice.pick((0, 120, 300))
    due_s, stops = 0, [dict(stop) for stop in keys["stops"]]
    for index, link_s in enumerate(lap.link_s.tolist()):
        stops[index]["layover_s"] = layover_s * (index == len(stops) // 2)
        due_s += round(allowance * (link_s + lap.dwell_s[index] * (index > 0))) + stops[index]["layover_s"]
        stops[(index + 1) % len(stops)]["due_s"] = due_s
    slower = dice.between(1.05, 1.2) if not scenario.traffic.profile and dice.chance(0.5) else 1
    peak = {"name": "peak", "due_s": [round(slower * stop["due_s"]) for stop in (*stops[1:], stops[0])]}

    start = clock_minutes(scenario.day.start)
    minute, last = (
        start + dice.between(0, line.headway_s / 60),
        start + scenario.day.duration_min - slower * due_s / 60 - 30,
    )
    in_peak, has_gap, departures = dice.pick((1, 1, 0.67, 0.5)), dice.chance(0.15), []
    may_be_slower = slower > 1 and (slower - 1) * due_s < line.headway_s  # or the next trip would overtake
    while minute < last:
        if not (has_gap and 10 * 60 <= minute < 15 * 60):
            timing = "peak" if may_be_slower and is_peak(minute) else None
            departures.append({"time": clock_text(round(minute)), "timing": timing})
        minute += max(line.headway_s * (in_peak if is_peak(minute) else 1), _HEADWAYS_S[0]) / 60
    return {"stops": stops, "departures": departures, "timings": [peak] * may_be_slower}


def _size_headway_line(table: Keys, index: int, slack: float) -> None:
    """Set a line's fleet, and fit its headway to that whole number. With `slack` below 1, it cannot keep it."""
    keys = table["lines"][index]
    for _ in range(3):  # the fleet changes the charge, and the headway the dwell
        scenario = Scenario.model_validate(table | {"lines": [keys]})
        allowed_s = slack * estimate_lap(scenario, scenario.lines[0]).cycle_s
        keys["buses"] = max(round(allowed_s / keys["headway_s"]), math.ceil(allowed_s / _HEADWAYS_S[1]))
        keys["headway_s"] = max(round(allowed_s / keys["buses"]), _HEADWAYS_S[0])


def _size_terminal(dice: Dice, table: Keys) -> None:
    """Set the range of the actions, the fleets of the timetabled lines, the chargers, and perhaps an outage."""
    scenario, terminal = Scenario.model_validate(table), table["terminal"]
    lap_kwh = max(estimate_lap(scenario, line).energy_kwh for line in scenario.lines)
    terminal["max_charge_s"] = 60 * math.ceil(2 * 60 * lap_kwh / terminal["charger_power_kw"])
    terminal["max_hold_s"] = max([300, *(line.headway_s for line in scenario.lines if not line.departures)])
    buses, for_timetables = fewest_buses_and_chargers(Scenario.model_validate(table))
    for keys in table["lines"]:
        if keys["name"] in buses:
            keys["buses"] = buses[keys["name"]] + dice.chance(0.25)
    busy = charger_load(Scenario.model_validate(table)) / dice.between(0.5, 1)
    terminal["chargers"] = max(for_timetables, math.ceil(busy))
    if terminal["chargers"] > 2 and dice.chance(0.25):
        hour = dice.pick(range(9, 16))
        terminal["outages"] = [{"charger": 1, "start": clock_text(60 * hour), "end": clock_text(60 * hour + 60)}]


def _draw(dice: Dice, name: str, lines: int, timetabled_share: float) -> Scenario:
    table: Keys = _sections(dice) | {"name": name, "description": f"A generated network of {lines} line(s)."}
    table["lines"] = [_line(dice, str(number + 1), table) for number in range(lines)]
    slack, has_capacity = dice.between(0.9, 1.25), dice.chance(0.35)
    for index, keys in enumerate(table["lines"]):
        if dice.chance(timetabled_share):
            scenario = Scenario.model_validate(table | {"lines": [keys]})
            keys |= _timetable(dice, scenario, scenario.lines[0], keys)
        else:
            _size_headway_line(table, index, slack * dice.between(0.97, 1.05))
    scenario = Scenario.model_validate(table)
    if has_capacity:
        busiest = float(factor_by_minute(scenario, scenario.passengers.profile).max())
        for keys, line in zip(table["lines"], scenario.lines, strict=True):
            keys["capacity"] = max(math.ceil(busiest * peak_load(line) * dice.between(1.2, 1.8)), 15)
    _size_terminal(dice, table)
    return Scenario.model_validate(table)


def generate_scenario(seed: int) -> Scenario:
    """Make a random network for the terminal model, in which `check_scenario` finds no error.

    It has 1 to 10 lines and up to 120 buses, with headways from 3 to 90 minutes. Lines keep a headway or a timetable,
    and are tight or slack. Prices, peaks, capacity, batteries and chargers vary too.

    Args:
        seed: Which network. Those of seeds 0-999 are for evaluation, so do not train on them.

    Returns:
        The same scenario for the same seed, named "generated-SEED".

    Raises:
        InputError: The seed is not a whole number of at least 0.
    """
    dice = Dice(seed)
    lines, timetabled_share = int(dice.spread(1, 10.999)), dice.pick((0, 0.5, 1))
    while True:
        scenario = _draw(dice, f"generated-{seed}", lines, timetabled_share)
        sound = all(finding.severity != "error" for finding in check_terminal(scenario))
        if sound and sum(line.buses for line in scenario.lines) <= _MOST_BUSES:
            return scenario
