"""A task, and how it fails without harming the others."""

import traceback
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

from ebus_gym.scenario import ScenarioWarning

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
