"""What the shipped agents' traces show beside FCFS's: less service, emptier batteries, or leaving early."""

from statistics import fmean

import numpy as np
from common import built_in, publish

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import run_day
from ebus_gym.experiments._tables import NOTHING, Table

CASES = {
    "paper": ("general", "ppo", "bc", "es"),
    "rush-hour": ("general",),
    "ann-arbor": ("general",),
    "chengdu": ("general",),
    "cairns": ("general", "milp"),
}
SEEDS, EARLY_S = 5, 60
COLUMNS = {
    "Cost": ".0f",
    "Passenger wait s": ".0f",
    "Stop visits": ".0f",
    "In the last hour": ".0f",
    "Longest gap, headways": ".1f",
    "Lowest charge": ".2f",
    "Charge at the end": ".2f",
    "% of stops left early": ".1f",
    "% of trips begun early": ".1f",
}


def look(scenario: str, agent: AgentSpec, seed: int) -> list[float]:
    """A figure for each of `COLUMNS`, or NaN where it does not apply."""
    day = run_day(scenario, agent, seed, trace=True)
    assert day.trace is not None
    visits, network = day.trace.visits, day.trace.scenario
    timetabled = any(line.departures for line in network.lines)
    gaps = visits["headway_s"] / np.array([line.headway_s for line in network.lines])[visits["line"]]
    last_visits = [np.flatnonzero(visits["bus"] == bus)[-1] for bus in np.unique(visits["bus"])]
    early = [np.nan, np.nan]
    if timetabled:
        on_the_way = visits["stop"] > 0
        left_early = visits["departure_s"][on_the_way] < day.trace.due_s[on_the_way] - EARLY_S
        early = [100 * left_early.mean(), 100 * day.metrics["early_starts"]]
    return [
        day.metrics["total_cost"],
        day.metrics["passenger_wait_s"],
        len(visits),
        len(visits[visits["arrival_s"] > 60 * (network.day.duration_min - 60)]),
        np.nan if timetabled else gaps.max(),
        day.metrics["min_soc"],
        visits["soc"][last_visits].mean(),
        *early,
    ]


def main() -> None:
    figures, rows = {}, []
    for scenario, names in CASES.items():
        for name, agent in built_in("fcfs", *names).items():
            means = list(map(fmean, zip(*(look(scenario, agent, seed) for seed in range(SEEDS)), strict=True)))
            own = {key: mean for key, mean in zip(COLUMNS, means, strict=True) if not np.isnan(mean)}
            figures[f"{scenario}, {name}"] = own
            cells = [format(own[key], form) if key in own else NOTHING for key, form in COLUMNS.items()]
            rows.append([f"{scenario}, {name}", *cells])
    title = f"Means over {SEEDS} days. Early is more than {EARLY_S} s before the timetable"
    publish("loopholes", figures, {"loopholes": [Table(title, ["Scenario, agent", *COLUMNS], rows)]})


if __name__ == "__main__":
    main()
