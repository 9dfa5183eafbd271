"""The suite: a benchmark on every built-in scenario, and one score for each agent."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from ebus_gym._errors import InputError
from ebus_gym._files import claim_folder, read_marker
from ebus_gym._ids import FULL_ENV
from ebus_gym.experiments._benchmark import Progress, run_benchmark
from ebus_gym.experiments._episode import AgentFactory
from ebus_gym.experiments._results import Results, holds_results, load_results
from ebus_gym.experiments._statistics import REFERENCES, half_width
from ebus_gym.scenario import builtin_scenarios

_MARKER, _KIND = "suite.json", "ebus-gym-suite"
BASELINE, EXPERT = REFERENCES


def run_suite(
    agents: Mapping[str, AgentFactory],
    seeds: Iterable[int],
    *,
    env_id: str = FULL_ENV,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Results]:
    """`run_benchmark` on each built-in scenario, in a folder of its own under `out`.

    `agents` must include "fcfs" and "milp", which set the scale of the scores.
    """
    if missing := [name for name in REFERENCES if name not in agents]:
        raise InputError(f"A suite is scored against fcfs and milp, so its agents must include {missing[0]}.")
    seeds, names, results = list(seeds), builtin_scenarios(), {}
    if out is not None:
        claim_folder(Path(out), _MARKER, _KIND, {})

    def report(scenarios_done: int, done: int, each: int) -> None:
        if progress:
            progress(scenarios_done * each + done, len(names) * each)

    for index, name in enumerate(names):
        folder, own = None if out is None else Path(out) / name, partial(report, index)
        results[name] = run_benchmark(
            name, agents, seeds, env_id=env_id, out=folder, workers=workers, scheduler=scheduler, progress=own
        )
    return results


def is_suite(folder: Path) -> bool:
    return (folder / _MARKER).exists()


def load_suite(folder: str | PathLike[str]) -> dict[str, Results]:
    """All that a suite's folder holds, by scenario."""
    read_marker(Path(folder) / _MARKER, _KIND)
    begun = [name for name in builtin_scenarios() if holds_results(Path(folder) / name)]
    return {name: load_results(Path(folder) / name) for name in begun}


class _Score(NamedTuple):
    value: float
    errors: dict[int, float]
    """By seed: that day's pull on the value, to first order. Their mean is 0."""


def _score(results: Results, agent: str) -> _Score | None:
    """100 × the agent's mean saving over the expert's, on the days that all three finished."""
    costs = [
        {seed: day.metrics["total_cost"] for seed, day in results.days.get(name, {}).items()}
        for name in (*REFERENCES, agent)
    ]
    baseline, expert, own = costs
    seeds = sorted(baseline.keys() & expert.keys() & own.keys())
    if not seeds or (scale := fmean(baseline[seed] - expert[seed] for seed in seeds)) <= 0:
        return None
    ratio = fmean(baseline[seed] - own[seed] for seed in seeds) / scale
    errors = {seed: baseline[seed] - own[seed] - ratio * (baseline[seed] - expert[seed]) for seed in seeds}
    return _Score(100 * ratio, {seed: 100 * error / scale for seed, error in errors.items()})


def _interval(scores: list[_Score]) -> float | None:
    """Of their mean. Scenarios that share a seed may share its luck, so their errors are added up by seed."""
    by_seed, count = defaultdict[int, float](float), len({seed for score in scores for seed in score.errors})
    for score in scores:
        for seed, error in score.errors.items():
            by_seed[seed] += error * count / len(score.errors) / len(scores)
    return half_width(list(by_seed.values())) if all(len(score.errors) > 1 for score in scores) else None


def _agent_summary(suite: Mapping[str, Results], scored: list[str], agent: str) -> dict[str, Any]:
    """An agent that lacks a scored scenario has no overall score, or failing would raise it."""
    scores = {name: score for name in scored if (score := _score(suite[name], agent))}
    whole = bool(scores) and len(scores) == len(scored)
    times_us = [fmean(day.decision_us for day in days.values()) for x in suite.values() if (days := x.days.get(agent))]
    return {
        "score": fmean(score.value for score in scores.values()) if whole else None,
        "ci95": _interval(list(scores.values())) if whole else None,
        "worst": min(scores, key=lambda name: scores[name].value) if whole and agent not in REFERENCES else None,
        "scores": {name: scores[name].value if name in scores else None for name in suite},
        "decision_us": fmean(times_us) if times_us else None,
        "fitted_to": next((x.fitted_elsewhere[agent] for x in suite.values() if agent in x.fitted_elsewhere), []),
        "failed_days": sum(len(results.failures.get(agent, {})) for results in suite.values()),
    }


def summarize_suite(suite: Mapping[str, Results]) -> dict[str, Any]:
    """What `ebus benchmark --suite --json` prints; docs/results.md describes it."""
    unscored = {name: "not played yet" for name in builtin_scenarios() if name not in suite}
    for name, results in suite.items():
        if _score(results, EXPERT) is None:
            paired = results.days.get(BASELINE, {}).keys() & results.days.get(EXPERT, {}).keys()
            unscored[name] = "milp is not below fcfs on these days" if paired else "fcfs and milp have no day in common"
    scored = [name for name in suite if name not in unscored]
    agents = dict.fromkeys(agent for results in suite.values() for agent in results.days)
    return {
        "format": "ebus-gym-suite-summary",
        "format_version": 1,
        "scenarios": scored,
        "unscored": unscored,
        "agents": {agent: _agent_summary(suite, scored, agent) for agent in agents},
    }
