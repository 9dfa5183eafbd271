"""A suite's summary as tables of text."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from ebus_gym.envs import default_scenario, env_id_for, model_revision
from ebus_gym.errors import InputError
from ebus_gym.experiments.benchmark import Progress, run_benchmark
from ebus_gym.experiments.days import AgentFactory
from ebus_gym.experiments.results import Results, holds_results, load_results, refuse_other_revision
from ebus_gym.experiments.statistics import REFERENCES, flat_summary, half_width
from ebus_gym.experiments.tables import (
    FIRST_FLAT_HEADER,
    NOTHING,
    Table,
    first_flat_cells,
    flat_title,
    interval,
    marked,
    outdated_note,
)
from ebus_gym.files import claim_folder, lock_folder, read_marker, write_marker
from ebus_gym.scenario import builtin_scenarios, load_scenario

# PART: A suite: a benchmark on every built-in scenario of one model, in a folder for each.

_MARKER, _KIND, _VERSION = "suite.json", "ebus-gym-suite", 3
"""Version 2 names its model, and version 3 has the model's revision."""
_TERMINAL = "terminal"
"""The model of version 1."""


def _claim(folder: Path, model: str, env_id: str) -> None:
    content = {"format_version": _VERSION, "model": model, "model_revision": model_revision(env_id)}
    stored = claim_folder(folder, _MARKER, _KIND, content, _VERSION).get("model", _TERMINAL)
    if stored != model:
        raise InputError(f"{folder} holds the suite of the {stored} model. Choose another folder for the {model}'s.")
    for name in builtin_scenarios(model):
        refuse_other_revision(folder / name, named=folder)
    write_marker(folder / _MARKER, _KIND, content)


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
    """`run_benchmark` on each built-in scenario of `env_id`'s model, in a folder of its own under `out`.

    `agents` must include "fcfs" and "milp", with which the others are compared.
    """
    if missing := [name for name in REFERENCES if name not in agents]:
        raise InputError(f"A suite is scored against fcfs and milp, so its agents must include {missing[0]}.")
    usual, folder = load_scenario(default_scenario(env_id)), None if out is None else Path(out)
    seeds, names, results = list(seeds), builtin_scenarios(usual.model_name), {}

    def report(scenarios_done: int, done: int, each: int) -> None:
        if progress:
            progress(scenarios_done * each + done, len(names) * each)

    how: dict[str, Any] = {"env_id": env_id, "workers": workers, "scheduler": scheduler}
    with lock_folder(folder):
        if folder:
            _claim(folder, usual.model_name, env_id_for(usual, env_id))
        for index, name in enumerate(names):
            own = folder and folder / name
            results[name] = run_benchmark(name, agents, seeds, out=own, progress=partial(report, index), **how)
    return results


def unplayed_scenarios(suite: Mapping[str, Results]) -> list[str]:
    model = next((results.scenario.model_name for results in suite.values()), _TERMINAL)
    return [name for name in builtin_scenarios(model) if name not in suite]


def is_suite(folder: Path) -> bool:
    return (folder / _MARKER).exists()


def load_suite(folder: str | PathLike[str]) -> dict[str, Results]:
    """All that a suite's folder holds, by scenario."""
    model = read_marker(Path(folder) / _MARKER, _KIND, _VERSION).get("model", _TERMINAL)
    begun = [name for name in builtin_scenarios(model) if holds_results(Path(folder) / name)]
    return {name: load_results(Path(folder) / name) for name in begun}


# PART: A suite in figures: each agent's cost relative to FCFS, and its score between FCFS and the expert.

BASELINE, EXPERT = REFERENCES
Suite = Mapping[str, Results]


class _Estimate(NamedTuple):
    """A figure of one agent on one scenario."""

    value: float
    errors: dict[int, float]
    """By seed: that day's pull on the value, to first order. Their mean is 0."""


def _paired_costs(results: Results, *agents: str) -> list[dict[int, float]]:
    """For each of these agents, by seed: the total cost of the days that all of them finished."""
    days = [results.days.get(agent, {}) for agent in agents]
    seeds = sorted(set(days[0]).intersection(*days))
    return [{seed: own[seed].metrics["total_cost"] for seed in seeds} for own in days]


def _score(results: Results, agent: str) -> _Estimate | None:
    """100 × the agent's mean saving over the expert's."""
    baseline, expert, own = _paired_costs(results, BASELINE, EXPERT, agent)
    if not own or (scale := fmean(baseline[seed] - expert[seed] for seed in own)) <= 0:
        return None
    ratio = fmean(baseline[seed] - own[seed] for seed in own) / scale
    errors = {seed: baseline[seed] - own[seed] - ratio * (baseline[seed] - expert[seed]) for seed in own}
    return _Estimate(100 * ratio, {seed: 100 * error / scale for seed, error in errors.items()})


def _ratio(results: Results, agent: str) -> _Estimate | None:
    """The agent's mean cost over FCFS's. That means nothing unless FCFS's is above 0."""
    baseline, own = _paired_costs(results, BASELINE, agent)
    if not own or (scale := fmean(baseline.values())) <= 0:
        return None
    ratio = fmean(own.values()) / scale
    return _Estimate(ratio, {seed: (own[seed] - ratio * baseline[seed]) / scale for seed in own})


def _logarithm(ratio: _Estimate) -> _Estimate:
    return _Estimate(math.log(ratio.value), {seed: error / ratio.value for seed, error in ratio.errors.items()})


def _half_width_of_mean(estimates: list[_Estimate]) -> float | None:
    """Scenarios that share a seed may share its luck, so their errors are added up by seed."""
    by_seed, count = defaultdict[int, float](float), len({seed for one in estimates for seed in one.errors})
    for one in estimates:
        for seed, error in one.errors.items():
            by_seed[seed] += error * count / len(one.errors) / len(estimates)
    return half_width(list(by_seed.values())) if all(len(one.errors) > 1 for one in estimates) else None


def _geometric_mean(ratios: list[_Estimate]) -> tuple[float, list[float] | None]:
    """With the ends of its 95% interval. There is none from one seed, or if it is too wide for a number."""
    logarithms = list(map(_logarithm, ratios))
    mean, width = fmean(one.value for one in logarithms), _half_width_of_mean(logarithms)
    try:
        return math.exp(mean), None if width is None else [math.exp(mean - width), math.exp(mean + width)]
    except OverflowError:
        return math.exp(mean), None


def _why_no_mean(compared: list[str], ratios: Mapping[str, _Estimate]) -> str | None:
    """Leaving out a scenario for one agent would make failing there pay, so then it gets no mean at all."""
    if not compared:
        return "no scenario can be compared"
    if lacking := [name for name in compared if name not in ratios]:
        return f"it has no finished day to compare on {', '.join(lacking)}"
    if free := [name for name in compared if ratios[name].value <= 0]:
        return f"it costs 0 or less on {', '.join(free)}, which a geometric mean cannot take"
    return None


def _relative_cost(suite: Suite, compared: list[str], agent: str) -> dict[str, Any]:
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


def _scores_suite_summary(suite: Suite, scored: list[str], agent: str) -> dict[str, Any]:
    """An agent that lacks a scored scenario has no overall score, or failing would raise it."""
    scores = {name: score for name in scored if (score := _score(suite[name], agent))}
    whole = bool(scores) and len(scores) == len(scored)
    return {
        "score": fmean(score.value for score in scores.values()) if whole else None,
        "ci95": _half_width_of_mean(list(scores.values())) if whole else None,
        "worst": min(scores, key=lambda name: scores[name].value) if whole and agent not in REFERENCES else None,
        "scores": {name: scores[name].value if name in scores else None for name in suite},
    }


def _how_it_played(suite: Suite, agent: str) -> dict[str, Any]:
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


def summarize_suite(suite: Suite) -> dict[str, Any]:
    """What `ebus benchmark --suite --json` prints; docs/results.md describes it."""
    unplayed = dict.fromkeys(unplayed_scenarios(suite), "not played yet")
    uncompared, unscored = dict(unplayed), dict(unplayed)
    for name, results in suite.items():
        if _ratio(results, BASELINE) is None:
            uncompared[name] = "fcfs costs 0 or less" if results.days.get(BASELINE) else "fcfs has no finished day"
        if _score(results, EXPERT) is None:
            paired = results.days.get(BASELINE, {}).keys() & results.days.get(EXPERT, {}).keys()
            unscored[name] = "milp is not below fcfs on these days" if paired else "fcfs and milp have no day in common"
    compared, scored = ([name for name in suite if name not in left_out] for left_out in (uncompared, unscored))
    agents = dict.fromkeys(agent for results in suite.values() for agent in results.days)
    return {
        "format": "ebus-gym-suite-summary",
        "format_version": 1,
        "env_id": next((results.env_id for results in suite.values()), None),
        "outdated": any(results.is_outdated for results in suite.values()),
        "compared": compared,
        "uncompared": uncompared,
        "scenarios": scored,
        "unscored": unscored,
        "agents": {
            agent: _relative_cost(suite, compared, agent)
            | _scores_suite_summary(suite, scored, agent)
            | _how_it_played(suite, agent)
            for agent in agents
        },
    }


# PART: A suite's summary as tables of text.

_SPOILT_DAYS = {"flat_days": ("Days with a flat battery", "FLAT"), "failed_days": ("Days left out", "failed")}
"""The headline gets a column for each of these that some agent has."""


def _percent(ratio: float | None) -> str:
    """A cost over FCFS's, as the percent by which it differs."""
    return NOTHING if ratio is None else "0%" if ratio == 1 else f"{100 * (ratio - 1):+.1f}%"


def _name_cell(name: str, agent: dict[str, Any]) -> str:
    return marked(name, agent["failed_days"], agent["flat_days"])


def _scenario_cell(text: str, agent: dict[str, Any], scenario: str) -> str:
    own = agent["by_scenario"][scenario]
    return marked(text, own["failed_days"], own["flat_days"])


def _headline_row(name: str, agent: dict[str, Any], scenarios: int) -> list[str]:
    ends, worst, is_baseline = agent["relative_cost_interval"], agent["relative_cost_worst"], name == "fcfs"
    return [
        name,
        _percent(agent["relative_cost"]),
        NOTHING if ends is None or is_baseline else " to ".join(map(_percent, ends)),
        NOTHING if worst is None else f"{worst} ({_percent(agent['relative_costs'][worst])})",
        NOTHING if is_baseline else f"{agent['relative_cost_wins']} of {scenarios}",
        interval(agent["decision_us"], None, 0),
        ", ".join(agent["fitted_to"]) or NOTHING,
    ]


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


def _costs_by_scenario(summary: dict[str, Any]) -> Table:
    names = summary["compared"]
    rows = [
        [name, *(_scenario_cell(_percent(agent["relative_costs"][own]), agent, own) for own in names)]
        for name, agent in summary["agents"].items()
    ]
    return Table("Cost against fcfs by scenario", ["Agent", *names], rows if names else [])


def _scores(summary: dict[str, Any]) -> Table:
    names = summary["scenarios"]
    rows = [
        [
            _name_cell(name, agent),
            interval(agent["score"], agent["ci95"], 0),
            *(interval(agent["scores"][own], None, 0) for own in names),
        ]
        for name, agent in summary["agents"].items()
    ]
    title = "Score, where 0 is fcfs and 100 is milp. Where milp saves little, a loss scores in the thousands"
    return Table(title, ["Agent", "Mean ± 95% interval", *names], rows if names else [])


def suite_tables(summary: dict[str, Any]) -> list[Table]:
    """The first is the headline."""
    agents, uncompared = summary["agents"], summary["uncompared"]
    played = [(name, *pair) for name, agent in agents.items() for pair in agent["by_scenario"].items()]
    flat = [[name, scenario, *first_flat_cells(own)] for name, scenario, own in played if own["flat_days"]]
    failed = [[name, scenario, str(own["failed_days"])] for name, scenario, own in played if own["failed_days"]]
    missing = [[name, why] for name, agent in agents.items() if (why := agent["relative_cost_missing"])]
    unscored = [[name, why] for name, why in summary["unscored"].items() if why != uncompared.get(name)]
    others = [
        _costs_by_scenario(summary),
        Table("Agents with no mean", ["Agent", "Why"], missing),
        Table("Scenarios that no mean includes", ["Scenario", "Why"], list(map(list, uncompared.items()))),
        Table(flat_title(summary.get("env_id")), ["Agent", "Scenario", *FIRST_FLAT_HEADER], flat),
        Table("Failed days, which no figure includes", ["Agent", "Scenario", "Days"], failed),
        _scores(summary),
        Table("Scenarios that no score includes", ["Scenario", "Why"], unscored),
    ]
    return [_headline(summary), *outdated_note(summary), *(table for table in others if table.rows)]
