"""Several agents on the same days."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from os import PathLike
from pathlib import Path

from ebus_gym._arguments import check_seed
from ebus_gym.envs._models import env_id_for
from ebus_gym.experiments._episode import AgentFactory, fitted_elsewhere, run_day, run_days, settings_of, warm_up
from ebus_gym.experiments._jobs import Job, acts_on_batches, run_jobs
from ebus_gym.experiments._results import Results, open_folder, save_outcome
from ebus_gym.scenario import AnyScenario, ScenarioLike, load_scenario

Progress = Callable[[int, int], None]
"""Called with the days done and the days in all."""


class Benchmark:
    """One scenario's results so far, and the jobs that complete them."""

    def __init__(
        self,
        scenario: AnyScenario,
        agents: Mapping[str, AgentFactory],
        seeds: Iterable[int],
        env_id: str,
        folder: Path | None,
    ) -> None:
        self.agents, self.seeds, self.folder = agents, list(dict.fromkeys(map(check_seed, seeds))), folder
        notes = {name: others for name, agent in agents.items() if (others := fitted_elsewhere(agent, scenario))}
        self.results = Results(scenario, env_id, {name: {} for name in agents}, {name: {} for name in agents}, notes)
        warm_up(scenario, env_id)
        if folder is not None:
            settings = {name: settings_of(agent, scenario) for name, agent in agents.items()}
            stored = open_folder(folder, scenario, env_id, settings, notes)
            for name in agents:
                days = stored.days.get(name, {})
                self.results.days[name] = {seed: days[seed] for seed in self.seeds if seed in days}

    def job(self, name: str, traced: bool) -> Job:
        """An agent's missing days that are traced, or those that are not. In a folder, the first seed is."""
        scenario, env_id, agent = self.results.scenario, self.results.env_id, self.agents[name]
        first = self.seeds[:1] if self.folder else []
        seeds = [seed for seed in self.seeds if seed not in self.results.days[name] and (seed in first) == traced]
        many = partial(run_days, scenario, agent, env_id) if acts_on_batches(agent) else None
        return Job(seeds, partial(run_day, scenario, agent, env_id=env_id, trace=traced), many)


def complete(
    benchmarks: Sequence[Benchmark], workers: int | None, scheduler: str | None, progress: Progress | None
) -> None:
    """Play the days that they lack, all on one set of workers."""
    jobs = {
        (one, name, traced): one.job(name, traced)
        for one in benchmarks
        for name in one.agents
        for traced in (True, False)
    }
    total, report = sum(len(one.seeds) * len(one.agents) for one in benchmarks), progress or (lambda done, total: None)
    done = total - sum(len(job.seeds) for job in jobs.values())
    report(done, total)
    with closing(run_jobs(jobs, workers, scheduler)) as outcomes:
        for count, ((benchmark, name, _), seed, outcome) in enumerate(outcomes, done + 1):
            if benchmark.folder is not None:
                save_outcome(benchmark.folder, name, seed, outcome)
            benchmark.results.add(name, seed, outcome)
            report(count, total)


def run_benchmark(
    scenario: ScenarioLike,
    agents: Mapping[str, AgentFactory],
    seeds: Iterable[int],
    *,
    env_id: str | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Results:
    """Play every agent on every seed. A day that fails is recorded, and the others go on.

    With `out`, each day is saved as it ends, the first seed is traced, and days already there are not
    played again. `workers` is the number of processes: by default one a core, and 0 for this process.
    `scheduler` is the address of a Dask scheduler to use instead. Unless it is given, the environment follows
    from the scenario.
    """
    loaded = load_scenario(scenario)
    benchmark = Benchmark(loaded, agents, seeds, env_id_for(loaded, env_id), None if out is None else Path(out))
    complete([benchmark], workers, scheduler, progress)
    return benchmark.results
