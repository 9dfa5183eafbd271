"""Running tasks on a Dask cluster. Tasks carry their inputs and return their results, so no disk is shared."""

import time
import uuid
from collections.abc import Generator, Mapping
from typing import Any

from ebus_gym._errors import InputError, require_extra
from ebus_gym._version import __version__
from ebus_gym.experiments._tasks import Failure, Key, Task, attempt

_CONNECT_S, _NO_WORKERS_S = 10, 120


def _attempt_there(task: Task, wanted: str) -> Any:
    if wanted != __version__:
        return Failure(f"This worker has ebus-gym {__version__}, not {wanted}.")
    return attempt(task)


def run_on_cluster(tasks: Mapping[Key, Task], address: str) -> Generator[tuple[Key, Any]]:
    """Dask gives the days of a worker that dies to another. A day that kills several is a failure."""
    require_extra("cluster", "--scheduler", "distributed")
    from distributed import Client, as_completed

    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        waiting = list(reversed(tasks.items()))  # type: ignore[call-overload]
        running: dict[Any, Key] = {}
        finished, staffed_at = as_completed(loop=client.loop), time.monotonic()
        while waiting or running:
            # One day for each thread. Dask blames a death on all that a worker holds, begun or not.
            threads = sum(client.nthreads().values())
            if threads:
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > _NO_WORKERS_S:
                raise InputError(f"The cluster at {address} has had no workers for {_NO_WORKERS_S} s.")
            while waiting and len(running) < threads:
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
                result = Failure(f"{type(error).__name__}: {error}")
            yield running.pop(future), result
