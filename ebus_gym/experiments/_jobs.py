"""Sharing days out among tasks: many to a task if the agent acts on batches, and else one."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

from ebus_gym.experiments._pool import cores, run_tasks
from ebus_gym.experiments._tasks import Failure, Key, Task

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
