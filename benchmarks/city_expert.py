"""The city's expert against its bound and its baselines, on the built-in towns, six feeds and generated towns.

The feeds of Ann Arbor and Cairns give the built-in towns of those names. "No noise" also sets `traffic.mean` to at
most 1. The stresses are: half the chargers at each site but the depots; each site limited to 60% of `fcfs`'s peak
there; −5 °C; and no chargers at the site with the most charges, in its three busiest hours.
`tune_expert.py --model city` fitted the expert's constants on generated towns with seeds from 10,000.

Needs the `gtfs` extra. About 45 minutes of one core.
"""

from statistics import median
from typing import Any

from city_cases import STRESSES, towns
from common import benchmark, built_in, publish
from feed_files import feed_arguments

from ebus_gym.agents.city.milp.bound import without_noise
from ebus_gym.agents.milp import charging_bound
from ebus_gym.experiments import Table, summarize
from ebus_gym.experiments.tables import interval
from ebus_gym.scenario import CityScenario, generate_town

BASELINES = ("fcfs", "balanced", "cheapest", "even-headway")
DAYS, STRESS_DAYS, GENERATED_DAYS, GENERATED = 10, 3, 5, 30
KEPT = ("total_cost", "charging_cost", "peak_kw", "waiting_cost", "riding_cost", "stranded", "punctuality", "fallbacks")
Figures = dict[str, dict[str, Any]]
"""By agent."""


def measure(folder: str, town: CityScenario, days: int, workers: int | None) -> Figures:
    agents = summarize(benchmark(folder, built_in(*BASELINES, "milp"), days, workers, town))["agents"]
    return {
        name: {key: agent["mean"][key] for key in KEPT if key in agent["mean"]}
        | {"lowest_soc": agent["lowest_soc"], "versus_fcfs": agent["versus"].get("fcfs")}
        for name, agent in agents.items()
    }


def _change(figures: Figures, agent: str, *keys: str) -> float:
    """In percent of FCFS's."""
    own, fcfs = (sum(figures[name][key] for key in keys) for name in (agent, "fcfs"))
    return float(100 * (own - fcfs) / abs(fcfs))


def _best_baseline(figures: Figures) -> str:
    return min(BASELINES, key=lambda name: figures[name]["total_cost"])


def _lead(figures: Figures) -> float:
    """The expert's total cost against the best baseline's, in percent."""
    best = figures[_best_baseline(figures)]["total_cost"]
    return float(100 * (figures["milp"]["total_cost"] - best) / abs(best))


def _stranded(figures: Figures) -> str:
    return " / ".join(f"{figures[name]['stranded']:.3g}" for name in ("milp", "fcfs"))


def bound_table(quiet: dict[str, Figures], bounds: dict[str, float]) -> Table:
    above = {name: 100 * (own["milp"]["charging_cost"] / bounds[name] - 1) for name, own in quiet.items()}
    rows = [
        [
            name,
            f"{bounds[name]:.0f}",
            *(f"{own[x]['charging_cost']:.0f}" for x in ("fcfs", "milp")),
            f"{above[name]:.1f}",
        ]
        for name, own in quiet.items()
    ]
    rows.append(["Median", "", "", "", f"{median(above.values()):.1f}"])
    return Table("The bill with no noise", ["Town", "Bound", "fcfs", "milp", "% above the bound"], rows)


def noise_table(noisy: dict[str, Figures]) -> Table:
    parts = {"Bill": ("charging_cost",), "Peaks": ("peak_kw",), "Passengers' time": ("waiting_cost", "riding_cost")}
    rows = []
    for name, own in noisy.items():
        totals = [own[agent]["versus_fcfs"] for agent in (*BASELINES[1:], "milp")]
        cells = [interval(total["percent"], total["percent_ci95"], 1, "+") for total in totals]
        cells += [f"{_change(own, 'milp', *keys):+.1f}" for keys in parts.values()]
        rows.append([name, *cells, _stranded(own), " / ".join(f"{own[x]['lowest_soc']:.2f}" for x in ("milp", "fcfs"))])
    medians = [f"{median(_change(own, 'milp', *keys) for own in noisy.values()):+.1f}" for keys in parts.values()]
    rows.append(["Median", *[""] * len(BASELINES), *medians, "", ""])
    title = f"Percent against fcfs on {DAYS} days: each agent's total, then milp's parts. Pairs are milp / fcfs"
    return Table(title, ["Town", *BASELINES[1:], "milp", *parts, "Stranded", "Lowest charge"], rows)


def stress_table(stressed: dict[str, dict[str, Figures]]) -> Table:
    def cell(own: Figures) -> str:
        has_stranded = own["milp"]["stranded"] or own["fcfs"]["stranded"]
        return f"{_lead(own):+.1f}" + (f" ({_stranded(own)})" if has_stranded else "")

    title = f"milp's total cost over the best baseline's, %, on {STRESS_DAYS} days. Pairs are stranded, milp / fcfs"
    return Table(title, ["Town", *STRESSES], [[name, *map(cell, own.values())] for name, own in stressed.items()])


def generated_table(generated: dict[int, Figures]) -> Table:
    leads = {seed: round(_lead(own), 4) for seed, own in generated.items()}
    level = [str(seed) for seed, lead in leads.items() if lead == 0]
    above = [f"{seed} ({lead:+.2f}%, {_best_baseline(generated[seed])})" for seed, lead in leads.items() if lead > 0]
    more = sum(own["milp"]["stranded"] > own["fcfs"]["stranded"] for own in generated.values())
    bill = median(_change(own, "milp", "charging_cost") for own in generated.values())
    lowest = f"{len(leads) - len(above)} of {len(leads)}"
    row = [lowest, ", ".join(level) or "–", ", ".join(above) or "–", str(more), f"{bill:+.1f}%"]
    header = [
        "Lowest total cost",
        "Of these, tied: seeds",
        "Not lowest: seeds",
        "More stranded than fcfs",
        "Median bill",
    ]
    return Table(f"milp on generated towns, {GENERATED_DAYS} days each", header, [row])


def main() -> None:
    args = feed_arguments(__doc__)
    named, workers = towns(args.feeds), args.workers
    bounds = {name: charging_bound(town)["charging_cost"] for name, town in named.items()}
    quiet = {name: measure(f"city-{name}-quiet", without_noise(town), 1, workers) for name, town in named.items()}
    noisy = {name: measure(f"city-{name}", town, DAYS, workers) for name, town in named.items()}
    generated = {x: measure(f"city-generated-{x}", generate_town(x), GENERATED_DAYS, workers) for x in range(GENERATED)}
    stressed = {
        name: {kind: measure(f"city-{name}-{kind}", x(town), STRESS_DAYS, workers) for kind, x in STRESSES.items()}
        for name, town in named.items()
    }
    figures = {"bounds": bounds, "quiet": quiet, "noisy": noisy, "stressed": stressed, "generated": generated}
    tables = [bound_table(quiet, bounds), noise_table(noisy), stress_table(stressed), generated_table(generated)]
    publish("city_expert", figures, tables)


if __name__ == "__main__":
    main()
