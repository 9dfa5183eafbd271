"""Several agents on the same days."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from os import PathLike
from pathlib import Path

from ebus_gym._arguments import check_seed
from ebus_gym._files import lock_folder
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
        traced: bool = True,
    ) -> None:
        self.agents, self.seeds, self.folder = agents, list(dict.fromkeys(map(check_seed, seeds))), folder
        self._traced_seeds = self.seeds[:1] if folder and traced else []
        notes = {name: others for name, agent in agents.items() if (others := fitted_elsewhere(agent, scenario))}
        self.results = Results(scenario, env_id, {name: {} for name in agents}, {name: {} for name in agents}, notes)
        warm_up(scenario, env_id)
        if folder is not None:
            settings = {name: settings_of(agent, scenario) for name, agent in agents.items()}
            stored = open_folder(folder, scenario, env_id, settings, notes, min(self.seeds, default=0))
            for name in agents:
                days = stored.days.get(name, {})
                self.results.days[name] = {seed: days[seed] for seed in self.seeds if seed in days}

    def job(self, name: str, traced: bool) -> Job:
        """An agent's missing days that are traced, or those that are not. In a folder, the first seed is."""
        scenario, env_id, agent = self.results.scenario, self.results.env_id, self.agents[name]
        played = self.results.days[name]
        seeds = [seed for seed in self.seeds if seed not in played and (seed in self._traced_seeds) == traced]
        many = partial(run_days, scenario, agent, env_id) if acts_on_batches(agent) else None
        return Job(seeds, partial(run_day, scenario, agent, env_id=env_id, trace=traced), many)


def complete(
    benchmarks: Sequence[Benchmark],
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
    until: Callable[[], bool] = lambda: False,
) -> int:
    """Play the days that they lack on one set of workers, or as many as make `until` true. Returns the days done."""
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
        for (benchmark, name, _), seed, outcome in outcomes:
            if benchmark.folder is not None:
                save_outcome(benchmark.folder, name, seed, outcome)
            benchmark.results.add(name, seed, outcome)
            done += 1
            if until():
                report(done, done)
                break
            report(done, total)
    return done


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

    Raises `InputError` if `out` is in use, or holds days of another scenario, agent setting or model revision.
    """
    loaded, folder = load_scenario(scenario), None if out is None else Path(out)
    with lock_folder(folder):
        benchmark = Benchmark(loaded, agents, seeds, env_id_for(loaded, env_id), folder)
        complete([benchmark], workers, scheduler, progress)
    return benchmark.results
