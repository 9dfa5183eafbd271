"""A suite: a benchmark on every built-in scenario that one environment plays whole, and one figure for each agent.

That figure is the *relative cost*. On each scenario, it is an agent's mean cost divided by that of FCFS on the same
days. Over the suite, it is the geometric mean of these ratios. The folder has `suite.json`, and a benchmark's folder
for each scenario.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from ebus_gym.envs import default_scenario, env_id_for, model_of, model_revision
from ebus_gym.errors import InputError
from ebus_gym.experiments.benchmark import Results, holds_results, load_results, refuse_other_revision, run_benchmark
from ebus_gym.experiments.days import AgentFactory, Progress, has_year
from ebus_gym.experiments.statistics import BASELINE, ROUNDING, flat_summary, half_width
from ebus_gym.experiments.tables import (
    FIRST_FLAT_HEADER,
    NOTHING,
    Table,
    first_flat_cells,
    flat_table,
    interval,
    marked,
    outdated_note,
    records_csv,
    without_empty,
)
from ebus_gym.files import claim_folder, lock_folder, read_marker, write_marker
from ebus_gym.scenario import builtin_scenarios, load_scenario

_MARKER, _FORMAT, _VERSION = "suite.json", "ebus-gym-suite", 3
_SPOILT_DAYS = {"flat_days": ("Days with a flat battery", "FLAT"), "failed_days": ("Days left out", "failed")}
"""The headline gets a column for each of these that some agent has."""


# Playing and reading


def run_suite(
    agents: Mapping[str, AgentFactory],
    seeds: Iterable[int],
    *,
    env_id: str | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Results]:
    """Run a benchmark on each built-in scenario that an environment plays whole, but for those with a year.

    Args:
        agents: As for `run_benchmark`. They must include "fcfs", with which the others are compared.
        seeds: The days, which are the same for every scenario.
        env_id: The environment. By default it is `EBusCharging-v0`. Only `EBusDispatch-v0` plays `metro-bad-day`.
        out: A folder that gets a benchmark's folder for each scenario. Days that are there are not played again.
        workers: The number of processes: by default one a core, and 0 to play in this process.
        scheduler: The address of a Dask scheduler, whose cluster then plays the days.
        progress: A function that is called with the days done and the days in all.

    Returns:
        Each benchmark's results, by the name of its scenario.

    Raises:
        InputError: If "fcfs" is missing, if `out` holds another environment's suite, and as `run_benchmark` does.
    """
    if BASELINE not in agents:
        raise InputError(f"A suite's costs are set against {BASELINE}, so its agents must include {BASELINE}.")
    env_id, folder = env_id_for(load_scenario(default_scenario(env_id)), env_id), None if out is None else Path(out)
    seeds, names, suite = list(seeds), suite_scenarios(env_id), {}

    def report(scenarios_done: int, done: int, each: int) -> None:
        if progress:
            progress(scenarios_done * each + done, len(names) * each)

    how: dict[str, Any] = {"env_id": env_id, "workers": workers, "scheduler": scheduler}
    with lock_folder(folder):
        if folder:
            _open_folder(folder, env_id)
        for index, name in enumerate(names):
            own = folder and folder / name
            suite[name] = run_benchmark(name, agents, seeds, out=own, progress=partial(report, index), **how)
    return suite


def load_suite(folder: str | PathLike[str]) -> dict[str, Results]:
    """Read a suite's folder, which any release may have written.

    Args:
        folder: The `out` of `run_suite` or `ebus benchmark --suite`.

    Returns:
        The results of each benchmark that was begun, by the name of its scenario.

    Raises:
        InputError: If it is no suite's folder, is damaged, or is of a later release.
    """
    path = Path(folder)
    begun = [name for name in suite_scenarios(_stored_env_id(path)) if holds_results(path / name)]
    return {name: load_results(path / name) for name in begun}


def is_suite(folder: Path) -> bool:
    return (folder / _MARKER).exists()


def suite_scenarios(env_id: str) -> list[str]:
    """The built-in ones of which the environment leaves nothing out. One with a year needs more days than a suite's."""
    model = model_of(env_id)
    scenarios = {name: load_scenario(name) for name in builtin_scenarios(model.kind)}
    return [name for name, scenario in scenarios.items() if model.plays_all_of(scenario) and not has_year(scenario)]


def _stored_env_id(folder: Path) -> str:
    """Versions 1 and 2 leave it to their benchmarks. Version 2 names its kind of scenario, and 1 is the terminal's."""
    marker = read_marker(folder / _MARKER, _FORMAT, _VERSION)
    if "env_id" in marker:
        return str(marker["env_id"])
    first = builtin_scenarios(marker.get("model", "terminal"))[0]
    return load_results(folder / first).env_id if holds_results(folder / first) else env_id_for(load_scenario(first))


def _open_folder(folder: Path, env_id: str) -> None:
    """Start or continue a suite, refusing one of another environment or revision."""
    today = {"format_version": _VERSION, "env_id": env_id, "model_revision": model_revision(env_id)}
    claim_folder(folder, _MARKER, _FORMAT, today, _VERSION)
    if (stored := _stored_env_id(folder)) != env_id:
        raise InputError(f"{folder} holds the suite of {stored}. Choose another folder for that of {env_id}.")
    for name in suite_scenarios(env_id):
        refuse_other_revision(folder / name, named=folder)
    write_marker(folder / _MARKER, _FORMAT, today)


# Figures


def summarize_suite(suite: Mapping[str, Results]) -> dict[str, Any]:
    """Work out each agent's cost relative to that of FCFS, as `ebus benchmark --suite --json` prints it.

    Args:
        suite: From `run_suite` or `load_suite`.

    Returns:
        The `format` and `format_version`, the `env_id`, whether any days are `outdated` by a correction of the model,
        the scenarios that are `compared`, the reason for each that is `uncompared`, the fewest `days` that an agent
        finished on one, the `ranking`, and by name the `agents`.

        The `ranking` lists each `agent` with a relative cost, from the lowest up. Its `ratio` is the first one's cost
        divided by its own, with the two ends of the paired 95% `interval`. Each of the `agents` has:

        - `relative_costs`: by scenario, its mean cost divided by that of FCFS, or None.
        - `relative_cost`, `relative_cost_interval`: their geometric mean, and the two ends of its 95% interval.
        - `relative_cost_missing`: why it has no such mean, or None if it has one.
        - `relative_cost_worst`, `relative_cost_wins`: the scenario with its highest ratio, and how many are below 1.
        - `decision_us`: the mean time for a decision, in microseconds.
        - `fitted_to`: the scenarios that it was fitted to, if it played another.
        - `failed_days`, `flat_days`: how many days failed, and how many had a flat battery.
        - `by_scenario`: those two counts for each scenario, with `flat_buses` as in `summarize`.
    """
    env_id = next((results.env_id for results in suite.values()), None)
    uncompared = {name: "not played yet" for name in (suite_scenarios(env_id) if env_id else ()) if name not in suite}
    for name, results in suite.items():
        if _ratio(results, BASELINE) is None:
            uncompared[name] = "fcfs costs 0 or less" if results.days.get(BASELINE) else "fcfs has no finished day"
    compared = [name for name in suite if name not in uncompared]
    names = dict.fromkeys(agent for results in suite.values() for agent in results.days)
    agents = {agent: _relative_cost(suite, compared, agent) | _how_it_played(suite, agent) for agent in names}
    ranked = sorted((x for x in agents if agents[x]["relative_cost"]), key=lambda x: agents[x]["relative_cost"])
    return {
        "format": "ebus-gym-suite-summary",
        "format_version": 2,
        "env_id": env_id,
        "outdated": any(results.is_outdated for results in suite.values()),
        "compared": compared,
        "uncompared": uncompared,
        "days": min((len(suite[name].days[agent]) for name in compared for agent in ranked), default=0),
        "ranking": [_against(ranked[0], agent, [suite[name] for name in compared]) for agent in ranked],
        "agents": agents,
    }


class _Ratio(NamedTuple):
    """An agent's mean cost on one scenario, divided by that of FCFS."""

    value: float
    errors: dict[int, float]
    """By seed: how far that day pulls the value, to first order. Their mean is 0."""


def _ratio(results: Results, agent: str) -> _Ratio | None:
    """On the days that both finished. A ratio means nothing unless FCFS costs more than 0."""
    own, baseline = (
        {seed: day.metrics["total_cost"] for seed, day in results.days.get(name, {}).items()}
        for name in (agent, BASELINE)
    )
    seeds = sorted(own.keys() & baseline.keys())
    if not seeds or (scale := fmean(baseline[seed] for seed in seeds)) <= 0:
        return None
    ratio = fmean(own[seed] for seed in seeds) / scale
    return _Ratio(ratio, {seed: (own[seed] - ratio * baseline[seed]) / scale for seed in seeds})


def _geometric_mean(ratios: list[_Ratio]) -> tuple[float, list[float] | None]:
    """With the ends of its 95% interval. There is none from one seed, or if it is too wide for a number.

    Scenarios that share a seed may share its luck, so the errors of their logarithms are added up by seed.
    """
    mean, seeds = fmean(math.log(ratio.value) for ratio in ratios), {seed for ratio in ratios for seed in ratio.errors}
    by_seed = defaultdict[int, float](float)
    for ratio in ratios:
        for seed, error in ratio.errors.items():
            by_seed[seed] += error / ratio.value * len(seeds) / len(ratio.errors) / len(ratios)
    width = half_width(list(by_seed.values())) if all(len(ratio.errors) > 1 for ratio in ratios) else None
    try:
        return math.exp(mean), None if width is None else [math.exp(mean - width), math.exp(mean + width)]
    except OverflowError:
        return math.exp(mean), None


def _against(first: str, agent: str, compared: list[Results]) -> dict[str, Any]:
    """One row of the ranking. The luck that two agents share on a seed cancels in the quotient of their ratios."""
    quotients = []
    for results in compared:
        above, below = filter(None, (_ratio(results, name) for name in (first, agent)))
        value, seeds = above.value / below.value, sorted(above.errors.keys() & below.errors.keys())
        errors = {seed: (above.errors[seed] - value * below.errors[seed]) / below.value for seed in seeds}
        quotients.append(_Ratio(value, errors))
    ratio, ends = _geometric_mean(quotients)
    return {"agent": agent, "ratio": ratio if ratio < 1 - ROUNDING else 1.0, "interval": ends}


def _why_no_mean(compared: list[str], ratios: Mapping[str, _Ratio]) -> str | None:
    """Leaving out a scenario for one agent would make failing there pay, so then it gets no mean at all."""
    if not compared:
        return "no scenario can be compared"
    if lacking := [name for name in compared if name not in ratios]:
        return f"it has no finished day to compare on {', '.join(lacking)}"
    if free := [name for name in compared if ratios[name].value <= 0]:
        return f"it costs 0 or less on {', '.join(free)}, which a geometric mean cannot take"
    return None


def _relative_cost(suite: Mapping[str, Results], compared: list[str], agent: str) -> dict[str, Any]:
    ratios = {name: ratio for name in compared if (ratio := _ratio(suite[name], agent))}
    why_none = _why_no_mean(compared, ratios)
    mean, ends = (None, None) if why_none else _geometric_mean(list(ratios.values()))
    has_worst = agent != BASELINE and bool(ratios) and len(ratios) == len(compared)
    return {
        "relative_cost": mean,
        "relative_cost_interval": ends,
        "relative_cost_worst": max(ratios, key=lambda name: ratios[name].value) if has_worst else None,
        "relative_cost_wins": sum(ratio.value < 1 for ratio in ratios.values()),
        "relative_costs": {name: ratios[name].value if name in ratios else None for name in suite},
        "relative_cost_missing": why_none,
    }


def _how_it_played(suite: Mapping[str, Results], agent: str) -> dict[str, Any]:
    times_us = [fmean(day.decision_us for day in days.values()) for x in suite.values() if (days := x.days.get(agent))]
    by_scenario = {
        name: {"failed_days": len(results.failures.get(agent, {})), **flat_summary(results.days.get(agent, {}))}
        for name, results in suite.items()
    }
    return {
        "decision_us": fmean(times_us) if times_us else None,
        "fitted_to": next((x.fitted_elsewhere[agent] for x in suite.values() if agent in x.fitted_elsewhere), []),
        "failed_days": sum(own["failed_days"] for own in by_scenario.values()),
        "flat_days": sum(own["flat_days"] for own in by_scenario.values()),
        "by_scenario": by_scenario,
    }


# Tables


def suite_tables(summary: dict[str, Any]) -> list[Table]:
    """A suite's summary as tables. The first is the headline."""
    agents = summary["agents"]
    played = [(name, *pair) for name, agent in agents.items() for pair in agent["by_scenario"].items()]
    flat = [[name, scenario, *first_flat_cells(own)] for name, scenario, own in played if own["flat_days"]]
    failed = [[name, scenario, str(own["failed_days"])] for name, scenario, own in played if own["failed_days"]]
    missing = [[name, why] for name, agent in agents.items() if (why := agent["relative_cost_missing"])]
    others = [
        _costs_by_scenario(summary),
        Table("Agents with no mean", ["Agent", "Why"], missing),
        Table("Scenarios that no mean includes", ["Scenario", "Why"], list(map(list, summary["uncompared"].items()))),
        *flat_table(summary["env_id"], ["Agent", "Scenario", *FIRST_FLAT_HEADER], flat),
        Table("Failed days, which no figure includes", ["Agent", "Scenario", "Days"], failed),
    ]
    return [_headline(summary), *outdated_note(summary), *without_empty(others)]


def _percent(ratio: float | None) -> str:
    """A relative cost as the percent by which it differs from 1."""
    return NOTHING if ratio is None else "0%" if ratio == 1 else f"{100 * (ratio - 1):+.1f}%"


def _headline(summary: dict[str, Any]) -> Table:
    """It must be understood alone, as in the README."""
    agents, count, left_out = summary["agents"], len(summary["compared"]), len(summary["uncompared"])
    header = ["Agent", "Cost vs fcfs", "95% interval", "Worst scenario", "Wins", "µs a decision", "Fitted only to"]
    rows = [_headline_row(name, agent, count) for name, agent in agents.items()]
    for key, (heading, word) in _SPOILT_DAYS.items():
        if any(agent[key] for agent in agents.values()):
            header.append(heading)
            for row, agent in zip(rows, agents.values(), strict=True):
                row.append(f"{agent[key]} {word}" if agent[key] else NOTHING)
    scenarios = f"{count} of {count + left_out}" if left_out else count
    return Table(f"Cost against fcfs: geometric mean over {scenarios} scenarios. Lower is better", header, rows)


def _headline_row(name: str, agent: dict[str, Any], scenarios: int) -> list[str]:
    ends, worst, is_baseline = agent["relative_cost_interval"], agent["relative_cost_worst"], name == BASELINE
    return [
        name,
        _percent(agent["relative_cost"]),
        NOTHING if ends is None or is_baseline else " to ".join(map(_percent, ends)),
        NOTHING if worst is None else f"{worst} ({_percent(agent['relative_costs'][worst])})",
        NOTHING if is_baseline else f"{agent['relative_cost_wins']} of {scenarios}",
        interval(agent["decision_us"], None, 0),
        ", ".join(agent["fitted_to"]) or NOTHING,
    ]


def _costs_by_scenario(summary: dict[str, Any]) -> Table:
    def cell(agent: dict[str, Any], scenario: str) -> str:
        own = agent["by_scenario"][scenario]
        return marked(_percent(agent["relative_costs"][scenario]), own["failed_days"], own["flat_days"])

    scenarios = summary["compared"]
    rows = [[name, *(cell(agent, own) for own in scenarios)] for name, agent in summary["agents"].items()]
    return Table("Cost against fcfs by scenario", ["Agent", *scenarios], rows if scenarios else [])


def suite_csv(summary: dict[str, Any]) -> str:
    """A row for each agent, unrounded."""
    records = []
    for name, agent in summary["agents"].items():
        ratio, (low, high) = agent["relative_cost"], agent["relative_cost_interval"] or (None, None)
        records.append(
            {"agent": name, "relative_cost": ratio, "percent_vs_fcfs": None if ratio is None else 100 * (ratio - 1)}
            | {"relative_cost_low": low, "relative_cost_high": high}
            | {key: agent[key] for key in ("relative_cost_worst", "relative_cost_wins", "flat_days")}
            | {f"relative_cost_{scenario}": own for scenario, own in agent["relative_costs"].items()}
            | {key: agent[key] for key in ("decision_us", "failed_days")}
        )
    return records_csv(records)
