"""Running tasks in parallel so that one that raises, or kills its process, costs only itself."""

import multiprocessing
import os
import signal
import threading
import time
import traceback
import uuid
import warnings
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from ebus_gym.errors import InputError, require_extra
from ebus_gym.scenario import ScenarioWarning
from ebus_gym.version import __version__

# PART: A task, and how it fails without harming the others.

Key = TypeVar("Key", bound=Hashable)
Task = Callable[[], Any]


@dataclass(frozen=True)
class Failure:
    error: str
    traceback: str = ""


def attempt(task: Task) -> Any:
    """The task's result, or a `Failure`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ScenarioWarning)  # the caller has seen it once
            return task()
    except (Exception, SystemExit) as error:
        return Failure(f"{type(error).__name__}: {error}", traceback.format_exc())


# PART: Running tasks on a Dask cluster. Tasks carry their inputs and return their results, so no disk is shared.

_CONNECT_S, _NO_WORKERS_S = 30, 900


def _attempt_there(task: Task, wanted: str) -> Any:
    if wanted != __version__:
        return Failure(f"This worker has ebus-gym {__version__}, not {wanted}.")
    return attempt(task)


def _run(client: Any, tasks: Mapping[Key, Task], spare: int) -> Generator[tuple[Key, Any]]:
    """Keeps a day for each thread in the cluster, and `spare` more. A day that fails there gives its exception."""
    from distributed import as_completed

    waiting, running = list(tasks.items())[::-1], dict[Any, Key]()
    finished, staffed_at = as_completed(loop=client.loop), time.monotonic()
    while waiting or running:
        threads = sum(client.nthreads().values())
        if threads:
            staffed_at = time.monotonic()
        elif time.monotonic() - staffed_at > _NO_WORKERS_S:
            raise InputError(f"The cluster at {client.scheduler.address} has had no workers for {_NO_WORKERS_S} s.")
        while waiting and len(running) < max(threads + spare, 1):
            key, task = waiting.pop()
            future = client.submit(_attempt_there, task, __version__, key=f"ebus-{uuid.uuid4().hex}")
            running[future] = key
            finished.add(future)
        if not finished.has_ready():
            time.sleep(0.02)
            continue
        future = next(finished)
        try:
            result = future.result()
        except Exception as error:
            result = error
        yield running.pop(future), result


def run_on_cluster(tasks: Mapping[Key, Task], address: str) -> Generator[tuple[Key, Any]]:
    """Dask gives the days of a worker that dies to another. A day that kills several is a failure."""
    require_extra("cluster", "--scheduler", "distributed")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        # An adaptive cluster grows only while work is waiting. But Dask blames a death on all that a worker
        # holds, begun or not, so the days that it gives up on get another try with none waiting.
        suspects = {}
        for key, result in _run(client, tasks, spare=1):
            if isinstance(result, Exception):
                suspects[key] = tasks[key]
            else:
                yield key, result
        for key, result in _run(client, suspects, spare=0):
            yield key, Failure(f"{type(result).__name__}: {result}") if isinstance(result, Exception) else result


# PART: Running tasks in parallel so that one that raises, or kills its process, costs only itself.

_MOST_ON_WINDOWS = 61
"""Processes in one pool."""


def _start_worker() -> None:
    """Leave Ctrl-C and standard output to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)

    def follow_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _new_worker() -> ProcessPoolExecutor:
    """A pool of one, as a death breaks a whole pool. It is spawned: HiGHS can hang in a forked child."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)


@contextmanager
def _interrupt_blocked() -> Iterator[None]:
    """A process that starts here inherits a blocked Ctrl-C, so it cannot be interrupted while it imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _submit(worker: ProcessPoolExecutor, task: Task) -> Future[Any]:
    with _interrupt_blocked():
        return worker.submit(attempt, task)


def _kill(pool: ProcessPoolExecutor) -> None:
    for process in list((pool._processes or {}).values()):  # public only from Python 3.14
        process.kill()


def _run_locally(tasks: Mapping[Key, Task], count: int) -> Generator[tuple[Key, Any]]:
    waiting = list(reversed(tasks.items()))  # type: ignore[call-overload]
    workers = [_new_worker() for _ in range(min(count, len(tasks)))]
    running: dict[Future[Any], tuple[Key, int]] = {}
    try:
        while waiting or running:
            for slot in sorted(set(range(len(workers))) - {slot for _, slot in running.values()})[: len(waiting)]:
                key, task = waiting.pop()
                try:
                    running[_submit(workers[slot], task)] = key, slot
                except BrokenProcessPool:
                    workers[slot] = _new_worker()
                    running[_submit(workers[slot], task)] = key, slot
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                error = future.exception()
                cause = "The worker process died." if isinstance(error, BrokenProcessPool) else repr(error)
                yield running.pop(future)[0], Failure(cause) if error else future.result()
    finally:
        for _, slot in running.values():
            _kill(workers[slot])
        for worker in workers:
            worker.shutdown(cancel_futures=True)


def run_tasks(tasks: Mapping[Key, Task], workers: int | None, scheduler: str | None) -> Generator[tuple[Key, Any]]:
    """Each task's key with its result or `Failure`, as they finish.

    `workers` is a number of processes: `None` for one a core, 0 for this process. `scheduler` overrides it.
    """
    if workers is not None and workers < 0:
        raise InputError(f"workers must be 0 or more, not {workers}.")
    if not tasks:
        return
    if scheduler is not None:
        yield from run_on_cluster(tasks, scheduler)
    elif workers == 0:
        yield from ((key, attempt(task)) for key, task in tasks.items())
    else:
        yield from _run_locally(tasks, workers or cores())


def cores() -> int:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


class _Pool(ProcessPoolExecutor):
    def submit(self, function: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        with _interrupt_blocked():
            return super().submit(_quietly, function, *args, **kwargs)


def _quietly(function: Any, *args: Any, **kwargs: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScenarioWarning)  # the caller has seen it once
        return function(*args, **kwargs)


def _new_pool(workers: int) -> _Pool:
    """With as many of these workers as the system allows."""
    try:
        return _Pool(workers, multiprocessing.get_context("spawn"), _start_worker)
    except ValueError:
        if workers <= _MOST_ON_WINDOWS:
            raise
        return _new_pool(_MOST_ON_WINDOWS)


@contextmanager
def open_pool(workers: int | None) -> Iterator[Executor]:
    """For work whose every part is needed: an error in one is raised. Processes start when there is work for them."""
    pool = _new_pool(workers or cores())
    try:
        yield pool
    except BaseException:
        _kill(pool)
        raise
    finally:
        pool.shutdown(cancel_futures=True)
