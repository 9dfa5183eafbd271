"""Between torch modules and `Policy`, and their checkpoints."""

import io
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from ebus_gym.agents.base import Array
from ebus_gym.agents.policies import INPUT_BOUND, Policy, load_tensors, softened
from ebus_gym.agents.training.run import Run, reading
from ebus_gym.agents.wrapping import BY_WIDTH


def floors(obs: Any, parts: int) -> tuple[float, ...]:
    """Each action part has the same effect at or below its floor."""
    return BY_WIDTH[obs.shape[-1]].floors[-parts:]


def applicable(obs: Any, parts: int) -> Any:
    """1 for each action part that applies to the decision, else 0."""
    return obs[..., 3 - parts : 3]


class Standardise(BaseFeaturesExtractor):
    """A `Policy`'s fixed input scaling."""

    offset: Tensor
    scale: Tensor
    soft = False

    def __init__(self, observation_space: Any, offset: Array, scale: Array) -> None:
        super().__init__(observation_space, len(offset))
        self.register_buffer("offset", torch.tensor(offset))
        self.register_buffer("scale", torch.tensor(scale))

    def forward(self, obs: Tensor) -> Tensor:
        x = (obs - self.offset) * self.scale
        return softened(x) if self.soft else x.clamp(-INPUT_BOUND, INPUT_BOUND)


def make_network(inputs: int, hidden: Iterable[int], outputs: int) -> nn.Sequential:
    widths = [inputs, *hidden, outputs]
    return nn.Sequential(*[module for pair in pairwise(widths) for module in (nn.Linear(*pair), nn.ReLU())][:-1])


def _linear(modules: Iterable[nn.Module]) -> list[nn.Linear]:
    return [module for module in modules if isinstance(module, nn.Linear)]


def export(inputs: Any, modules: Iterable[nn.Module], squashed: bool = False) -> Policy:
    layers = tuple((m.weight.detach().numpy().T.copy(), m.bias.detach().numpy().copy()) for m in _linear(modules))
    return Policy(inputs.offset.numpy().copy(), inputs.scale.numpy().copy(), layers, squashed, soft=inputs.soft)


def copy_weights(policy: Policy, modules: Iterable[nn.Module]) -> None:
    for module, (weights, bias) in zip(_linear(modules), policy.layers, strict=True):
        module.load_state_dict({"weight": torch.tensor(weights.T), "bias": torch.tensor(bias)})


def checkpoint(step: int, pieces: dict[str, Any]) -> bytes:
    """The state of these modules and optimisers."""
    content = io.BytesIO()
    torch.save({"step": step} | {name: piece.state_dict() for name, piece in pieces.items()}, content)
    return content.getvalue()


def restore(run: Run, pieces: dict[str, Any]) -> None:
    """Go on from the run's `checkpoint`, if it has one."""
    if run.checkpoint.exists():
        with reading(run.checkpoint):
            saved = load_tensors(run.checkpoint.read_bytes())
            for name, piece in pieces.items():
                piece.load_state_dict(saved[name])
            run.step = int(saved["step"])
