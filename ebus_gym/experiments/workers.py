"""Running tasks in parallel, in processes on this machine or on a Dask cluster.

A *task* is a function of no arguments that can be pickled. It carries its inputs and returns its result, so no disk is
shared. In `run_tasks`, one that raises, or kills its process, costs only itself.
"""

import multiprocessing
import os
import signal
import sys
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

Key = TypeVar("Key", bound=Hashable)
Task = Callable[[], Any]

_MOST_ON_WINDOWS = 61
"""The processes that Python allows in one pool there."""
_CONNECT_S = 30
_NO_WORKERS_S = 900
"""How long a cluster may be without workers, as while they wait in a job queue."""


@dataclass(frozen=True)
class Failure:
    """What stands in for a day that could not be played."""

    error: str
    """The exception's type and message, or that the worker died."""
    traceback: str = ""
    """Where it was raised, if that is known."""


def run_tasks(tasks: Mapping[Key, Task], workers: int | None, scheduler: str | None) -> Generator[tuple[Key, Any]]:
    """Each task's key with its result or `Failure`, as they finish.

    `workers` is a number of processes: None for one a core, 0 for this process. `scheduler` overrides it.
    """
    if workers is not None and workers < 0:
        raise InputError(f"workers must be 0 or more, not {workers}.")
    if not tasks:
        return
    if scheduler is not None:
        yield from _run_on_cluster(tasks, scheduler)
    elif workers == 0:
        yield from ((key, attempt(task)) for key, task in tasks.items())
    else:
        yield from _run_locally(tasks, workers or cores())


def attempt(task: Task) -> Any:
    """The task's result, or a `Failure`."""
    try:
        return _quietly(task)
    except (Exception, SystemExit) as error:
        return Failure(f"{type(error).__name__}: {error}", traceback.format_exc())


def _quietly(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call it without the scenario's warnings, which the caller has seen once."""
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
        return function(*args, **kwargs)


# On this machine


def cores() -> int:
    """Those that this process may use."""
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


class _Pool(ProcessPoolExecutor):
    """Its processes are spawned, as HiGHS can hang in a forked child. They start when there is work for them."""

    def __init__(self, size: int) -> None:
        size = min(size, _MOST_ON_WINDOWS) if sys.platform == "win32" else size
        super().__init__(size, multiprocessing.get_context("spawn"), _start_worker)

    def submit(self, function: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        with _interrupt_blocked():
            return super().submit(_quietly, function, *args, **kwargs)

    def kill(self) -> None:
        for process in list((self._processes or {}).values()):  # public only from Python 3.14
            process.kill()


def _start_worker() -> None:
    """Leave Ctrl-C and standard output to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)

    def follow_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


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


@contextmanager
def open_pool(workers: int | None) -> Iterator[Executor]:
    """Processes for work whose every part is needed, so that an error in one part is raised."""
    pool = _Pool(workers or cores())
    try:
        yield pool
    except BaseException:
        pool.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _run_locally(tasks: Mapping[Key, Task], count: int) -> Generator[tuple[Key, Any]]:
    """Each worker is a pool of its own, as a process that dies breaks its whole pool."""
    waiting, idle = list(tasks.items())[::-1], [_Pool(1) for _ in range(min(count, len(tasks)))]
    running: dict[Future[Any], tuple[Key, _Pool]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                key, task = waiting.pop()
                try:
                    future = idle[-1].submit(attempt, task)
                except BrokenProcessPool:
                    idle[-1] = _Pool(1)
                    future = idle[-1].submit(attempt, task)
                running[future] = key, idle.pop()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                (key, worker), error = running.pop(future), future.exception()
                idle.append(worker)
                cause = "The worker process died." if isinstance(error, BrokenProcessPool) else repr(error)
                yield key, Failure(cause) if error else future.result()
    finally:
        busy = [worker for _, worker in running.values()]
        for worker in busy:
            worker.kill()
        for worker in busy + idle:
            worker.shutdown(cancel_futures=True)


# On a Dask cluster


def _run_on_cluster(tasks: Mapping[Key, Task], address: str) -> Generator[tuple[Key, Any]]:
    """Dask gives the tasks of a worker that dies to another. A task that kills several is a failure."""
    require_extra("cluster", "--scheduler", "distributed")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        # An adaptive cluster grows only while work is waiting. But Dask blames a death on all that a worker
        # holds, begun or not, so the tasks that it gives up on get another try with none waiting.
        suspects = {}
        for key, result in _feed_cluster(client, tasks, spare=1):
            if isinstance(result, Exception):
                suspects[key] = tasks[key]
            else:
                yield key, result
        for key, result in _feed_cluster(client, suspects, spare=0):
            yield key, Failure(f"{type(result).__name__}: {result}") if isinstance(result, Exception) else result


def _feed_cluster(client: Any, tasks: Mapping[Key, Task], spare: int) -> Generator[tuple[Key, Any]]:
    """Keep a task in the cluster for each of its threads, and `spare` more. One that Dask loses gives its exception."""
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
            future = client.submit(_attempt_with_version, task, __version__, key=f"ebus-{uuid.uuid4().hex}")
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


def _attempt_with_version(task: Task, wanted: str) -> Any:
    """Another release might play another day."""
    if wanted != __version__:
        return Failure(f"This worker has ebus-gym {__version__}, not {wanted}.")
    return attempt(task)
