"""The expert's cost beside the last release's, on the same days of networks without a timetable."""

from typing import Any

from release import ROOT, VERSION, Side

NETWORKS, NETWORK_SEEDS = 30, 8


def scenario_of(name: str) -> Any:
    """A built-in one, or "generated-7"."""
    from ebus_gym.scenario import generate_scenario, load_scenario

    number = name.removeprefix("generated-")
    return generate_scenario(int(number)) if number.isdigit() else load_scenario(name)


def released_days(name: str, seeds: int) -> Any:
    """It runs in the release's process. The days are by agent, then by seed."""
    from ebus_gym.agents import AgentSpec
    from ebus_gym.experiments import run_benchmark

    agents = {agent: AgentSpec.resolve(agent) for agent in ("fcfs", "milp")}
    out = ROOT / "runs" / f"days-{VERSION}" / name
    return run_benchmark(scenario_of(name), agents, range(seeds), out=out, workers=0).days


def compare(release: Side, name: str, seeds: int, workers: int | None) -> dict[str, Any]:
    from common import benchmark, built_in

    from ebus_gym.experiments import summarize

    results = benchmark(name, built_in("fcfs", "milp"), seeds, workers, scenario_of(name))
    released = release.call("expert_release:released_days", name, seeds)
    for seed, day in results.days.pop("fcfs").items():
        if day.metrics["total_cost"] != released["fcfs"][seed].metrics["total_cost"]:
            raise RuntimeError(f"FCFS's day {seed} of {name} is not that of {VERSION}, so the days cannot be paired.")
    for seed, day in released["milp"].items():
        results.add(VERSION, seed, day)
    return summarize(results, [VERSION])


def main() -> None:
    from common import arguments, publish, without_episodes
    from leaderboard import FEWER_SEEDS, SEEDS

    from ebus_gym.experiments._tables import Table, interval, mean_cell
    from ebus_gym.scenario import builtin_scenarios

    workers, release = arguments(__doc__).parse_args().workers, Side(released=True)
    days = {name: FEWER_SEEDS.get(name, SEEDS) for name in builtin_scenarios()}
    days |= {f"generated-{network}": NETWORK_SEEDS for network in range(NETWORKS)}
    figures, rows = {}, []
    for name, seeds in days.items():
        if any(line.departures for line in scenario_of(name).lines):
            continue
        summary = compare(release, name, seeds, workers)
        costs = [mean_cell(summary["agents"][agent], "total_cost", 0) for agent in (VERSION, "milp")]
        pair = summary["agents"]["milp"]["versus"][VERSION]
        rows.append([name, str(pair["days"]), *costs, interval(pair["percent"], pair["percent_ci95"], 1, "+")])
        figures[name] = without_episodes(summary)
    table = Table("Cost of a day of milp", ["Scenario", "Days", VERSION, "Now", f"% vs {VERSION}"], rows)
    publish("expert-release", figures, {"expert-release": [table]})


if __name__ == "__main__":
    main()
