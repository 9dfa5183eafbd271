"""A policy's file: safetensors, with JSON in its metadata. The format's version tells the kind of policy."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import safetensors
import safetensors.numpy

from ebus_gym import InputError

FORMAT = "ebus-gym-policy"
GENERAL_VERSIONS = (2, 3)
"""Of the general policy's weights. Both hold the same."""
NETWORK_VERSIONS = (1, 4)
"""A network of version 4 names the transforms of its inputs and outputs."""
_NEWEST = 4
MAX_MODEL_MB = 1000


class PolicyFile(NamedTuple):
    version: int
    tensors: dict[str, Any]
    metadata: dict[str, str]


def policy_bytes(version: int, tensors: Mapping[str, Any], **values: Any) -> bytes:
    metadata = {"format": FORMAT, "format_version": str(version)} | {k: json.dumps(v) for k, v in values.items()}
    return safetensors.numpy.save({k: np.ascontiguousarray(v, np.float32) for k, v in tensors.items()}, metadata)


def read_policy(data: bytes, path: str) -> PolicyFile:
    try:
        tensors = safetensors.numpy.load(data)
        header = data[8 : 8 + int.from_bytes(data[:8], "little")]  # the library gives it only for files
        metadata = json.loads(header).get("__metadata__") or {}
    except (KeyError, TypeError, safetensors.SafetensorError) as error:
        raise InputError(f"{path} is not a readable safetensors file: {error}") from error
    if metadata.get("format") != FORMAT:
        raise InputError(f"{path} is a safetensors file, but not an ebus-gym policy.")
    if metadata.get("format_version") not in [str(version) for version in range(1, _NEWEST + 1)]:
        raise InputError(
            f"{path} has format version {metadata.get('format_version')}, and this release reads up to "
            f"{_NEWEST}. Upgrade ebus-gym."
        )
    return PolicyFile(int(metadata["format_version"]), tensors, metadata)


@contextmanager
def reporting_damage(path: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: cannot read {error}.") from error
