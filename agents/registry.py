"""Making agents by name."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
import types
from dataclasses import dataclass, field, replace
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Self

from ebus_gym import InputError
from ebus_gym.agents.base import Agent, Array, RandomAgent, WrongModelError
from ebus_gym.agents.city import BalancedAgent, CheapestAgent, CityEvenHeadwayAgent, CityFcfsAgent, CityGeneralAgent
from ebus_gym.agents.policies import (
    MAX_MODEL_MB,
    NETWORK_VERSIONS,
    SHIPPED,
    Policy,
    PolicyAgent,
    read_policy,
    sb3_agent,
)
from ebus_gym.agents.terminal import (
    DaganzoAgent,
    DaganzoOptions,
    EvenHeadwayAgent,
    EvenHeadwayOptions,
    FcfsAgent,
    Gains,
    RuleAgent,
)
from ebus_gym.agents.terminal.general import GeneralAgent, GeneralPolicy
from ebus_gym.agents.wrapping import CITY, Reads, layout_of
from ebus_gym.utils import OptionSet, did_you_mean, parse_options, read_bytes

# PART: Users' own classes, named as `module:Class` or `path/to/file.py:Class`.


class CustomAgent(Agent):
    """Gives any object with `act` the rest of the interface."""

    def __init__(self, env: Any, inner: Any) -> None:
        super().__init__(env)
        self.inner = inner

    def reset(self) -> None:
        getattr(self.inner, "reset", super().reset)()

    def act(self, obs: Array) -> Any:
        return self.inner.act(obs)

    def diagnostics(self) -> dict[str, float]:
        return getattr(self.inner, "diagnostics", super().diagnostics)()

    def _reads(self) -> Reads:
        return Reads.UNKNOWN


def _search_here() -> None:
    """Look in the working folder, as `python -m` does."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def local_source(name: str) -> bytes | None:
    """The source of the class's module, unless it is installed."""
    module = name.rpartition(":")[0]
    _search_here()
    try:
        if module.endswith(".py"):
            return Path(module).read_bytes()
        spec = None if module == "__main__" else importlib.util.find_spec(module)
        if spec is None and module != "__main__":
            raise ModuleNotFoundError(f"there is no module {module!r} here or installed")
    except Exception as error:
        raise InputError(f"Cannot find the agent {name}: {error}.") from error
    origin = Path(spec.origin) if spec and spec.origin else None
    local = origin and origin.suffix == ".py" and "site-packages" not in origin.parts
    return origin.read_bytes() if origin and local else None


def _module(name: str, source: bytes | None) -> types.ModuleType:
    """Import a module, or run the source that came along where there is no such file."""
    _search_here()
    if not name.endswith(".py"):
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if source is None or not f"{name}.".startswith(f"{error.name}."):
                raise
    key = f"_ebus_agent_{abs(hash(source))}"
    if key not in sys.modules:
        module = sys.modules[key] = types.ModuleType(key)
        module.__file__ = name
        try:
            exec(compile(source or b"", name, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[key]
            raise
    return sys.modules[key]


def find_class(name: str, source: bytes | None) -> Any:
    module, _, attribute = name.rpartition(":")
    try:
        found = getattr(_module(module, source), attribute, None)
    except Exception as error:
        raise InputError(f"Importing the agent {name} raised {type(error).__name__}: {error}") from error
    if not callable(found):
        raise InputError(f"{module} has no class {attribute!r}.")
    return found


# PART: Making agents by name.

AGENTS = (
    *("fcfs", "rule", "milp", "milp-exact", "bc", "ppo", "random", "milp-paper", "general", "es"),
    *("daganzo", "even-headway"),
)
"""The names of the terminal model's built-in agents."""
CITY_AGENTS = ("fcfs", "balanced", "cheapest", "even-headway", "milp", "general", "random")
"""And of the city model's."""
AGENTS_BY_MODEL = {"terminal": AGENTS, "city": CITY_AGENTS}
ALL_AGENTS = tuple(dict.fromkeys(AGENTS + CITY_AGENTS))
AnyPolicy = Policy | GeneralPolicy
_EXPERTS = ("milp", "milp-exact", "milp-paper")
_EXPERT_REVISION, _GENERAL_REVISION = 5, 3
"""Raise an agent's revision when its results change, so that stored days of the old one are not added to."""


class _RandomOptions(OptionSet):
    seed: int = 0


_RULES: dict[str, tuple[type[Agent], ...]] = {
    "fcfs": (FcfsAgent, CityFcfsAgent),
    "rule": (RuleAgent,),
    "random": (RandomAgent,),
    "daganzo": (DaganzoAgent,),
    "even-headway": (EvenHeadwayAgent, CityEvenHeadwayAgent),
    "balanced": (BalancedAgent,),
    "cheapest": (CheapestAgent,),
}
"""The agents that need no file and no solver. With two classes, the first is the terminal's and the last the city's."""
_OPTIONS: dict[str, type[OptionSet]] = {
    "rule": Gains,
    "random": _RandomOptions,
    "daganzo": DaganzoOptions,
    "even-headway": EvenHeadwayOptions,
}


@cache
def _general_for_cities() -> bytes:
    return read_bytes(SHIPPED / "general-city.safetensors", MAX_MODEL_MB)


def _fitted_in(stage: dict[str, Any]) -> list[str]:
    """Training that included generated networks aimed at all networks."""
    if "scenario" in stage:
        return [str(stage["scenario"])]
    given, sources = stage.get("scenarios"), stage.get("sources")
    names = list(map(str, given)) if isinstance(given, list) else []
    generated = (isinstance(sources, dict) and "generated" in sources) or any("generated-town-" in x for x in names)
    return [] if generated else names


@dataclass(frozen=True)
class AgentSpec:
    """A recipe for an agent: call it with an environment. It carries the agent's file, so it can travel."""

    name: str
    options: dict[str, Any] = field(default_factory=dict)
    content: bytes | None = field(default=None, repr=False)
    """Of the model's file, or of the class's module if that is not an installed one."""
    is_class: bool = False
    trust: bool = False
    """Whether the pickles of an SB3 zip may be run."""

    @classmethod
    def resolve(cls, name: str | PathLike[str], *, trust: bool = False, **options: Any) -> Self:
        """Check a name and its options as `make_agent` takes them, and fill in the defaults."""
        name = fspath(name)
        if name in _EXPERTS:
            from ebus_gym.agents.terminal.milp import PRESETS, Options  # HiGHS loads only for those who use it

            return cls(name, parse_options(Options, PRESETS[name] | options, name).model_dump())
        if name in _OPTIONS:
            return cls(name, parse_options(_OPTIONS[name], options, name).model_dump())
        path = SHIPPED / f"{name}.safetensors" if name in ALL_AGENTS else Path(name).expanduser()
        if name not in ALL_AGENTS and not path.exists():
            if ":" in name:
                return cls(name, options, local_source(name), is_class=True)
            raise InputError(
                f"Unknown agent {name!r}.{did_you_mean(name, ALL_AGENTS)} Give one of {', '.join(ALL_AGENTS)}, "
                "the path of a policy, a training run or an SB3 zip, or module:Class."
            )
        if options:
            raise InputError(f"The agent {name} takes no options, but was given {', '.join(options)}.")
        path = path / "policy.safetensors" if path.is_dir() else path
        return cls(name, {}, None if name in _RULES else read_bytes(path, MAX_MODEL_MB), trust=trust)

    def for_model(self, model: str) -> Self:
        """`general` has a file for each model. Until it is told the model, it holds that of the terminal."""
        if self.name != "general" or model != CITY.model:
            return self
        return replace(self, content=_general_for_cities())

    def settings(self) -> dict[str, Any]:
        """What makes two runs of this name the same agent."""
        digest = {} if self.content is None else {"sha256": hashlib.sha256(self.content).hexdigest()}
        return {"options": self.options, **digest, **self._revision()}

    def _revision(self) -> dict[str, int]:
        if self.name in _EXPERTS and self.options["additions"]:
            return {"revision": _EXPERT_REVISION}
        return {"revision": _GENERAL_REVISION} if self.name == "general" else {}

    def fitted_to(self) -> list[str]:
        """The names of the scenarios that its gains or weights were fitted to, as far as they are known."""
        if self.name == "rule":
            return ["paper"] if self.options == Gains().model_dump() else []
        if self.content is None or self.is_class or self._is_zip():
            return []
        recipe = self.policy().recipe
        stages = [stage for stage in recipe if isinstance(stage, dict)] if isinstance(recipe, list) else []
        return list(dict.fromkeys(name for stage in stages for name in _fitted_in(stage)))

    @property
    def acts_on_batches(self) -> bool:
        """Whether it plays a vector environment's rows exactly as it plays each alone. A class says so itself."""
        if self.is_class:
            return bool(getattr(find_class(self.name, self.content), "acts_on_batches", False))
        return self.name not in (*_EXPERTS, "random") and not self._is_zip()

    def _is_zip(self) -> bool:
        return self.content is not None and self.content.startswith(b"PK\x03\x04")

    def __call__(self, env: Any) -> Agent:
        try:
            return self._make(env)
        except WrongModelError as error:
            choices = ", ".join(AGENTS_BY_MODEL[layout_of(env).model])
            raise InputError(f"{self.name}: {error} Choose {choices}, or an agent of your own for that.") from error

    def _make(self, env: Any) -> Agent:
        if self.name in _EXPERTS:
            from ebus_gym.agents.milp import CityMilpAgent, MilpAgent

            if self.name == "milp" and layout_of(env) is CITY:
                usual = AgentSpec.resolve("milp").options
                return CityMilpAgent(env, **{key: x for key, x in self.options.items() if x != usual.get(key)})
            return MilpAgent(env, **self.options)
        if self.name in _RULES:
            return _RULES[self.name][-1 if layout_of(env) is CITY else 0](env, **self.options)
        if self.is_class:
            return self._custom(env)
        if self.content is not None and self._is_zip():
            return sb3_agent(env, self.content, self.name, self.trust)
        policy = self.for_model(layout_of(env).model).policy()
        if isinstance(policy, GeneralPolicy):
            return GeneralAgent(env, policy.weights)
        return CityGeneralAgent(env, policy) if self.name == "general" else PolicyAgent(env, policy)

    def policy(self) -> AnyPolicy:
        if self.content is None:
            raise InputError(f"{self.name} is not a policy file.")
        if read_policy(self.content, self.name).version in NETWORK_VERSIONS:
            return Policy.from_bytes(self.content, self.name)
        return GeneralPolicy.from_bytes(self.content, self.name)

    def _custom(self, env: Any) -> Agent:
        kind = find_class(self.name, self.content)
        takes_env = bool(inspect.signature(kind).parameters.keys() - self.options.keys())
        try:
            made = kind(env, **self.options) if takes_env else kind(**self.options)
        except Exception as error:
            raise InputError(f"Making the agent {self.name} raised {type(error).__name__}: {error}") from error
        if not callable(getattr(made, "act", None)):
            raise InputError(f"The agent {self.name} has no method act(obs).")
        return made if isinstance(made, Agent) else CustomAgent(env, made)


def make_agent(name: str | PathLike[str], env: Any, *, trust: bool = False, **options: Any) -> Agent:
    """An agent for `env`.

    `name` is one of `AGENTS` or `CITY_AGENTS`; the path of a policy file, a training run or a Stable-Baselines3 zip;
    or `"module:Class"`, for a class that takes the environment and has `act(obs)`. `options` are the agent's own.

    A zip is read as data. With `trust`, one that holds code, such as a policy class of its maker's, may run it.
    Raises `InputError` if the name or an option is unknown, or if the agent cannot play `env` as it is wrapped.
    """
    return AgentSpec.resolve(name, trust=trust, **options)(env)
