"""A policy's file: safetensors, whose metadata holds JSON values.

Every file names its `form`, which is "network" or "feedback" (the terminal model's general policy), the `env_id` that
it was trained on, and the `recipe` of runs that made it. The rest belongs to its form.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import safetensors
import safetensors.numpy

from ebus_gym import InputError
from ebus_gym.envs import CITY_ENV, FULL_ENV, TERMINAL_ENV

SHIPPED = Path(__file__).parent / "shipped"
"""The folder of the built-in agents' policies."""
MAX_MODEL_MB = 1000
_FORMAT, _VERSION = "ebus-gym-policy", 5


class PolicyFile(NamedTuple):
    """What a file holds, in today's version."""

    tensors: dict[str, Any]
    about: dict[str, Any]
    path: str = "The policy"
    """What errors call it."""

    def to_bytes(self) -> bytes:
        tensors = {name: np.ascontiguousarray(tensor, np.float32) for name, tensor in self.tensors.items()}
        metadata = {key: json.dumps(value) for key, value in self.about.items()}
        return safetensors.numpy.save(tensors, {"format": _FORMAT, "format_version": str(_VERSION)} | metadata)

    @classmethod
    def from_bytes(cls, data: bytes, path: str) -> Self:
        """Open a file of any version. Raises `InputError` if it is no policy, or one of a later release."""
        try:
            tensors = safetensors.numpy.load(data)
            header = data[8 : 8 + int.from_bytes(data[:8], "little")]  # the library gives it only for files
            metadata = json.loads(header).get("__metadata__") or {}
        except (KeyError, TypeError, safetensors.SafetensorError) as error:
            raise InputError(f"{path} is not a readable safetensors file: {error}") from error
        if metadata.pop("format", None) != _FORMAT:
            raise InputError(f"{path} is a safetensors file, but not an ebus-gym policy.")
        version = metadata.pop("format_version", None)
        if version not in (*_MIGRATIONS, str(_VERSION)):
            raise InputError(
                f"{path} has format version {version}, and this release reads up to {_VERSION}. Upgrade ebus-gym."
            )
        file = cls(tensors, {}, path)
        with file.reporting_damage():
            file.about.update({key: json.loads(text) for key, text in metadata.items()})
            if version in _MIGRATIONS:
                file.about.update(_MIGRATIONS[version](file))
        return file

    @contextmanager
    def reporting_damage(self) -> Iterator[None]:
        """Turn a missing or senseless value into an `InputError`."""
        try:
            yield
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{self.path} is damaged: cannot read {error}.") from error


# Older versions. Each migration gives the values that its version left unsaid.


def _network_of_version_1(file: PolicyFile) -> dict[str, Any]:
    """It had no transforms and no guards."""
    none = dict.fromkeys(("soft", "corrects_fcfs", "keeps_reserve", "keeps_timetable"), False)
    return none | _network_of_version_4(file)


def _feedback_of_version_2_or_3(file: PolicyFile) -> dict[str, Any]:
    return {"form": "feedback", "env_id": FULL_ENV}


def _network_of_version_4(file: PolicyFile) -> dict[str, Any]:
    """There were three environments. A town's features tell it apart, and the number of outputs the other two."""
    outputs = file.tensors[f"bias.{len(file.tensors) // 2 - 2}"].size
    at_a_terminal = TERMINAL_ENV if outputs == 2 else FULL_ENV
    return {
        "form": "network",
        "env_id": CITY_ENV if "at_night_stand" in file.about["features"] else at_a_terminal,
        "keeps_chargers_busy": file.about.get("keeps_chargers_busy", False),
        "may_hold": False,
    }


_MIGRATIONS = {
    "1": _network_of_version_1,
    "2": _feedback_of_version_2_or_3,
    "3": _feedback_of_version_2_or_3,
    "4": _network_of_version_4,
}
