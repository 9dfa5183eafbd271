"""Several agents on the same days."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from functools import partial
from os import PathLike
from pathlib import Path

from ebus_gym._ids import FULL_ENV
from ebus_gym.envs._batch import check_seed
from ebus_gym.experiments._episode import AgentFactory, fitted_elsewhere, run_day, settings_of, warm_up
from ebus_gym.experiments._pool import run_tasks
from ebus_gym.experiments._results import Results, open_folder, save_outcome
from ebus_gym.scenario import ScenarioLike, load_scenario

Progress = Callable[[int, int], None]
"""Called with the days done and the days in all."""


def run_benchmark(
    scenario: ScenarioLike,
    agents: Mapping[str, AgentFactory],
    seeds: Iterable[int],
    *,
    env_id: str = FULL_ENV,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Results:
    """Play every agent on every seed. A day that fails is recorded, and the others go on.

    With `out`, each day is saved as it ends, the first seed is traced, and days already there are not
    played again. `workers` is the number of processes: by default one a core, and 0 for this process.
    `scheduler` is the address of a Dask scheduler to use instead.
    """
    scenario, seeds = load_scenario(scenario), list(dict.fromkeys(map(check_seed, seeds)))
    folder = None if out is None else Path(out)
    notes = {name: others for name, agent in agents.items() if (others := fitted_elsewhere(agent, scenario))}
    results = Results(scenario, env_id, {name: {} for name in agents}, {name: {} for name in agents}, notes)
    warm_up(scenario, env_id)
    if folder is not None:
        settings = {name: settings_of(agent) for name, agent in agents.items()}
        stored = open_folder(folder, scenario, env_id, settings, notes)
        for name in agents:
            days = stored.days.get(name, {})
            results.days[name] = {seed: days[seed] for seed in seeds if seed in days}
    tasks = {
        (name, seed): partial(run_day, scenario, agent, seed, env_id=env_id, trace=bool(folder) and seed == seeds[0])
        for seed in seeds
        for name, agent in agents.items()
        if seed not in results.days[name]
    }
    total, report = len(seeds) * len(agents), progress or (lambda done, total: None)
    report(total - len(tasks), total)
    with closing(run_tasks(tasks, workers, scheduler)) as outcomes:
        for done, ((name, seed), outcome) in enumerate(outcomes, total - len(tasks) + 1):
            if folder is not None:
                save_outcome(folder, name, seed, outcome)
            results.add(name, seed, outcome)
            report(done, total)
    return results
