"""Reading a Stable-Baselines3 zip as data, without running any of it.

The zip holds tensors, and a JSON table in which whatever JSON cannot hold is a pickle. A pickle is a program: it names
functions and calls them. Here it runs on stand-ins that only note the calls, and from those notes this module makes
the few kinds of value that a policy needs: arrays, spaces, and the classes of known libraries.

Torch loads only when a zip is read.
"""

import base64
import io
import json
import pickle
import re
import zipfile
from functools import partial
from importlib import import_module
from typing import Any, Self

import numpy as np
from gymnasium import Space

from ebus_gym.agents.policies.files import MAX_MODEL_MB

_KNOWN_MODULES = re.compile(
    r"torch\.nn\.modules\.(activation|linear)"
    r"|gymnasium\.spaces\.[a-z_]+"
    r"|(stable_baselines3|sb3_contrib)(\.[a-z]\w*)+\.(policies|torch_layers|buffers)"
    r"|ebus_gym\.wrappers(\.sb3)?"
    r"|ebus_gym\.agents\.training\.(networks|shaped)"
)
"""A pickle may name the networks, spaces and buffers in these. Making one of those only sets memory aside."""
_MOVED = {
    "ebus_gym.agents.learned._networks": "ebus_gym.agents.training.networks",
    "ebus_gym.agents.learned._ppo": "ebus_gym.wrappers.sb3",
    "ebus_gym.agents.learned._sac": "ebus_gym.agents.training.shaped",
    "ebus_gym.agents.training._networks": "ebus_gym.agents.training.networks",
    "ebus_gym.agents.training._sac": "ebus_gym.agents.training.shaped",
    "ebus_gym.city._features": "ebus_gym.envs",
    "ebus_gym.envs._features": "ebus_gym.envs",
    "ebus_gym.sim._features": "ebus_gym.envs",
}
"""The modules that a zip from an earlier release may name, and where their classes are now."""


class PickledCodeError(ValueError):
    """A value can only be had by running its pickle."""


class _Call:
    """What a pickle gets for calling a name. Each name has its own subclass, which stands in for it."""

    module: str
    name: str
    args: tuple[Any, ...]
    state: Any = None

    def __new__(cls, *args: Any) -> Self:
        call = super().__new__(cls)
        call.args = args
        return call

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Noting(pickle.Unpickler):
    """Runs a pickle on stand-ins."""

    def find_class(self, module: str, name: str) -> type[_Call]:
        return type("StandIn", (_Call,), {"module": _MOVED.get(module, module), "name": name})


class _Trusting(pickle.Unpickler):
    """Runs a pickle in earnest."""

    def find_class(self, module: str, name: str) -> Any:
        return super().find_class(_MOVED.get(module, module), name)


def _known_class(named: Any, *kinds: type) -> Any:
    """The real class for a stand-in, if it is in a known module and of one of these kinds."""
    found = vars(import_module(named.module)).get(named.name) if _KNOWN_MODULES.fullmatch(named.module) else None
    if not (isinstance(found, type) and issubclass(found, kinds)):
        is_by_value = named.module.startswith("cloudpickle")
        raise PickledCodeError("a class or function of its own" if is_by_value else f"{named.module}.{named.name}")
    return found


def _array(content: bytes, dtype: _Call, shape: tuple[int, ...] = (), order: Any = "C") -> Any:
    """NumPy makes no Python objects from a buffer, whatever the type says."""
    return np.frombuffer(content, _value(dtype)).reshape(shape, order=order).copy()


def _made_by(call: _Call) -> Any:
    """What a noted call would have made, if that is an array, a partial function or a space."""
    match call.module.partition(".")[0], call.name:
        case "numpy", "dtype":
            return np.dtype(str(call.args[0])).newbyteorder(call.state[1])
        case "numpy", "scalar":
            return _array(call.args[1], call.args[0])[()]
        case "numpy", "_frombuffer":
            return _array(*call.args)
        case "numpy", "_reconstruct":
            _, shape, dtype, is_fortran, content = call.state
            return _array(content, dtype, shape, "F" if is_fortran else "C")
        case "functools", "partial":
            function, args, keywords, _ = call.state
            return partial(_value(function), *_value(args), **_value(keywords))
    space = object.__new__(_known_class(call, Space))
    vars(space).update(_value(call.state | {"_np_random": None}))
    return space


def _value(noted: Any) -> Any:
    """The real value for a noted one. Raises `PickledCodeError` if it is more than data."""
    import torch
    from stable_baselines3.common.buffers import BaseBuffer

    if isinstance(noted, dict):
        return {key: _value(item) for key, item in noted.items()}
    if isinstance(noted, list | tuple):
        return type(noted)(map(_value, noted))
    if isinstance(noted, type):
        return _known_class(noted, torch.nn.Module, BaseBuffer)
    return _made_by(noted) if isinstance(noted, _Call) else noted


class SavedModel:
    """What `model.save` wrote. With `trust`, the pickles of the values that are asked for are run."""

    def __init__(self, content: bytes, trust: bool = False) -> None:
        self._archive, self._trust = zipfile.ZipFile(io.BytesIO(content)), trust
        if sum(member.file_size for member in self._archive.infolist()) > MAX_MODEL_MB * 1_000_000:
            raise ValueError(f"it unpacks to more than {MAX_MODEL_MB} MB")
        self._table: dict[str, Any] = json.loads(self._archive.read("data"))

    def __contains__(self, key: str) -> bool:
        return self._table.get(key) is not None

    def get(self, key: str) -> Any:
        """One of the model's attributes, or None. Raises `PickledCodeError` if it is more than data."""
        entry = self._table.get(key)
        if not (isinstance(entry, dict) and ":serialized:" in entry):
            return entry
        pickled = base64.b64decode(entry[":serialized:"])
        if self._trust:
            return _Trusting(io.BytesIO(pickled)).load()
        try:
            noted = _Noting(io.BytesIO(pickled)).load()
        except (TypeError, AttributeError, pickle.UnpicklingError) as error:  # it needs more of a call than a note
            raise PickledCodeError(f"its {key} holds pickled code") from error
        if key == "policy_kwargs":  # an optimiser of the user's own plays no part in acting
            noted = {name: item for name, item in noted.items() if not name.startswith("optimizer_")}
        try:
            return _value(noted)
        except PickledCodeError as error:
            raise PickledCodeError(f"its {key} holds pickled code: {error}") from None

    def tensors(self, name: str) -> Any:
        """The state of one of the model's parts, such as "policy"."""
        return load_tensors(self._archive.read(f"{name}.pth"))


def load_tensors(content: bytes) -> Any:
    """What `torch.save` wrote, if it is only tensors and plain values."""
    import torch

    try:
        return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:  # its message is a page on how to run the pickle anyway
        raise ValueError("its weights are not plain tensors") from error
