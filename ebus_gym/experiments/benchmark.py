"""Several agents on the same days."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ebus_gym.envs import env_id_for
from ebus_gym.errors import check_seed
from ebus_gym.experiments.days import AgentFactory, fitted_elsewhere, run_day, run_days, settings_of, warm_up
from ebus_gym.experiments.results import Results, open_folder, save_outcome
from ebus_gym.experiments.workers import Failure, Key, Task, cores, run_tasks
from ebus_gym.files import lock_folder
from ebus_gym.scenario import AnyScenario, ScenarioLike, load_scenario

# PART: Sharing days out among tasks: many to a task if the agent acts on batches, and else one.

FEWEST_IN_A_BATCH = 8
"""Fewer days are played faster one by one."""


class Job(NamedTuple):
    """Some days, and how to play them."""

    seeds: Sequence[int]
    one: Callable[[int], Any]
    many: Callable[[Sequence[int]], Sequence[Any]] | None = None
    """It gives what `one` gives for each seed."""
    most: int = 256
    """Days in a batch."""


def acts_on_batches(agent: Any) -> bool:
    return bool(getattr(agent, "acts_on_batches", False))


def _batches(job: Job, workers: int) -> list[tuple[int, ...]]:
    """Of equal size, and enough for all workers if they are not too small for that."""
    if job.many is None or len(job.seeds) < FEWEST_IN_A_BATCH:
        return []
    rounds = -(-len(job.seeds) // (job.most * workers))
    count = min(rounds * workers, max(len(job.seeds) // (4 * FEWEST_IN_A_BATCH), -(-len(job.seeds) // job.most)))
    return [tuple(job.seeds[first::count]) for first in range(count)]


def _singly(jobs: Mapping[Key, Job], days: list[tuple[Key, int]]) -> dict[tuple[Key, Any], Task]:
    """Seed by seed, so that a run that is stopped has days to compare."""
    return {(key, seed): partial(jobs[key].one, seed) for key, seed in sorted(days, key=lambda day: day[1])}


def run_jobs(jobs: Mapping[Key, Job], workers: int | None, scheduler: str | None) -> Generator[tuple[Key, int, Any]]:
    """Each day's job, seed, and result or `Failure`, as they finish.

    The days of a batch that fails are played again one by one, so that a fault costs only its own day.
    """
    tasks: dict[tuple[Key, Any], Task] = {}
    single, again = [], []
    for key, job in jobs.items():
        batches = _batches(job, cores() if workers is None else max(workers, 1))
        tasks |= {(key, seeds): partial(job.many, seeds) for seeds in batches if job.many}
        single += [] if batches else [(key, seed) for seed in job.seeds]
    with closing(run_tasks(tasks | _singly(jobs, single), workers, scheduler)) as outcomes:
        for (key, seeds), outcome in outcomes:
            if not isinstance(seeds, tuple):
                yield key, seeds, outcome
            elif isinstance(outcome, Failure):
                again += [(key, seed) for seed in seeds]
            else:
                yield from ((key, seed, day) for seed, day in zip(seeds, outcome, strict=True))
    with closing(run_tasks(_singly(jobs, again), workers, scheduler)) as outcomes:
        yield from ((key, seed, outcome) for (key, seed), outcome in outcomes)


# PART: Several agents on the same days.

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
