"""Running tasks on a Dask cluster. Tasks carry their inputs and return their results, so no disk is shared."""

import time
import uuid
from collections.abc import Generator, Mapping
from typing import Any

from ebus_gym._errors import InputError, require_extra
from ebus_gym._version import __version__
from ebus_gym.experiments._tasks import Failure, Key, Task, attempt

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
