"""Making agents by name.

A name is that of a built-in agent, the path of a file, or a user's class. Each kind of scenario has its own table of
built-in agents, so a name such as `milp` stands for another agent in a city than at a terminal.
"""

import hashlib
import importlib
import importlib.util
import inspect
import sys
import types
from dataclasses import dataclass, field
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Self

from ebus_gym import InputError
from ebus_gym.agents import city, terminal
from ebus_gym.agents.base import Agent, Array, BuiltIn, WrongModelError
from ebus_gym.agents.policies import MAX_MODEL_MB, SHIPPED, Policy, PolicyAgent, PolicyFile, sb3_agent
from ebus_gym.agents.terminal.general import GeneralAgent, GeneralPolicy
from ebus_gym.agents.wrapping import Reads, model_behind
from ebus_gym.utils import did_you_mean, read_bytes

_BUILT_IN = {"terminal": terminal.BUILT_IN, "city": city.BUILT_IN}

AGENTS_BY_MODEL = {kind: tuple(table) for kind, table in _BUILT_IN.items()}
"""The names of the built-in agents, by the kind of scenario that they play."""
AGENTS = AGENTS_BY_MODEL["terminal"]
"""The names of the terminal model's built-in agents."""
CITY_AGENTS = AGENTS_BY_MODEL["city"]
"""The names of the city model's built-in agents."""
ALL_AGENTS = tuple(dict.fromkeys(name for table in _BUILT_IN.values() for name in table))

AnyPolicy = Policy | GeneralPolicy


def make_agent(name: str | PathLike[str], env: Any, *, trust: bool = False, **options: Any) -> Agent:
    """Make an agent for an environment.

    Args:
        name: One of `AGENTS` or `CITY_AGENTS`; the path of a policy file, a training run or a Stable-Baselines3 zip;
            or `"module:Class"` or `"file.py:Class"`, for a class that takes the environment and has `act(obs)`.
        env: A single, vector, Stable-Baselines3 or PettingZoo environment.
        trust: A zip is read as data. With this, one that holds code, such as a policy class of its maker's, may run it.
        **options: The agent's own, which docs/agents.md lists. A class gets them as keywords.

    Returns:
        The agent. Call its `reset` after the environment's, then `act` for every step.

    Raises:
        InputError: If the name or an option is unknown, a file is damaged, or the agent cannot play `env` as it is
            wrapped.
        MissingExtraError: If the agent needs an extra that is not installed, as a zip needs `train`.
    """
    return AgentSpec.resolve(name, trust=trust, **options)(env)


@dataclass(frozen=True)
class AgentSpec:
    """A recipe for an agent: make it with `resolve`, and call it with an environment.

    It carries the agent's file, so it can be sent to another process or machine.

    Attributes:
        name: As `make_agent` takes it.
        options: The agent's options. Those of a built-in agent include its defaults.
        content: The policy's file, or the source of the class's module if that is not an installed one.
        is_class: Whether the name is that of a user's class.
        trust: Whether the pickles of a Stable-Baselines3 zip may be run.
        kind: For a built-in agent, the kind of scenario whose agent of this name it holds. Else None.
    """

    name: str
    options: dict[str, Any] = field(default_factory=dict)
    content: bytes | None = field(default=None, repr=False)
    is_class: bool = False
    trust: bool = False
    kind: str | None = None

    @classmethod
    def resolve(cls, name: str | PathLike[str], *, trust: bool = False, **options: Any) -> Self:
        """Check a name and its options, fill in the defaults, and read the agent's file.

        Args:
            name: As for `make_agent`.
            trust: As for `make_agent`.
            **options: The agent's own.

        Returns:
            The recipe. For a name that several kinds of scenario have, it holds the terminal model's agent until it
            is called with an environment, or told the kind by `for_model`.

        Raises:
            InputError: If the name or an option is unknown, or the file cannot be read.
        """
        name = fspath(name)
        if kinds := [kind for kind, table in _BUILT_IN.items() if name in table]:
            return cls._built_in(name, kinds[0], options)
        path = Path(name).expanduser()
        if path.exists():
            _refuse_options(name, options)
            path = path / "policy.safetensors" if path.is_dir() else path
            return cls(name, content=read_bytes(path, MAX_MODEL_MB), trust=trust)
        if ":" in name:
            return cls(name, options, _local_source(name), is_class=True)
        raise InputError(
            f"Unknown agent {name!r}.{did_you_mean(name, ALL_AGENTS)} Give one of {', '.join(ALL_AGENTS)}, "
            "the path of a policy, a training run or an SB3 zip, or module:Class."
        )

    @classmethod
    def _built_in(cls, name: str, kind: str, options: dict[str, Any]) -> Self:
        row = _BUILT_IN[kind][name]
        if row.options is None:
            _refuse_options(name, options)
        else:
            options = row.options(options, name).model_dump()
        content = read_bytes(SHIPPED / f"{row.policy}.safetensors", MAX_MODEL_MB) if row.policy else None
        return cls(name, options, content, kind=kind)

    def for_model(self, model: str) -> Self:
        """Choose among the built-in agents of this name.

        Args:
            model: The kind of scenario: "terminal" or "city".

        Returns:
            The recipe of that kind's agent, with the options that differ from the defaults. If it has no agent of
            this name, the recipe is unchanged.

        Raises:
            InputError: If that agent lacks one of those options.
        """
        if self.kind is None or self.kind == model or self.name not in _BUILT_IN[model]:
            return self
        defaults = self._built_in(self.name, self.kind, {}).options
        return self._built_in(self.name, model, {key: x for key, x in self.options.items() if x != defaults.get(key)})

    def __call__(self, env: Any) -> Agent:
        """Make the agent for `env`, with the errors of `make_agent`."""
        if self.is_class:
            return _custom_agent(env, self.name, self.content, self.options)
        kind = model_behind(env).kind
        try:
            return self.for_model(kind)._make(env)
        except WrongModelError as error:
            choices = ", ".join(AGENTS_BY_MODEL[kind])
            raise InputError(f"{self.name}: {error} Choose {choices}, or an agent of your own for that.") from error

    def _make(self, env: Any) -> Agent:
        if row := self._row:
            return row.make(env, self.policy(), **self.options) if row.policy else row.make(env, **self.options)
        if self.content is not None and self._is_zip:
            return sb3_agent(env, self.content, self.name, self.trust)
        policy = self.policy()
        return GeneralAgent(env, policy) if isinstance(policy, GeneralPolicy) else PolicyAgent(env, policy)

    def policy(self) -> AnyPolicy:
        """Open the agent's policy file.

        Returns:
            A `Policy`, or the weights of the terminal model's general policy.

        Raises:
            InputError: If the agent has no such file, or the file is damaged.
        """
        if self.content is None:
            raise InputError(f"{self.name} is not a policy file.")
        is_feedback = PolicyFile.from_bytes(self.content, self.name).about.get("form") == "feedback"
        return (GeneralPolicy if is_feedback else Policy).from_bytes(self.content, self.name)

    def settings(self) -> dict[str, Any]:
        """What makes two runs of this name the same agent.

        Returns:
            Its `options`, the `sha256` of its file if it has one, and its `revision` if it has ever changed.
        """
        settings: dict[str, Any] = {"options": self.options}
        if self.content is not None:
            settings["sha256"] = hashlib.sha256(self.content).hexdigest()
        if self._row and (revision := self._row.revision(self.options)):
            settings["revision"] = revision
        return settings

    def fitted_to(self) -> list[str]:
        """Where its gains or weights were fitted, as far as that is known.

        Returns:
            The names of the scenarios. There are none if it was trained for all, on generated ones.
        """
        if self._row and not self._row.policy:
            return self._row.fitted_to(self.options)
        if self.is_class or self._is_zip:
            return []
        recipe = self.policy().recipe
        stages = [stage for stage in recipe if isinstance(stage, dict)] if isinstance(recipe, list) else []
        return list(dict.fromkeys(name for stage in stages for name in _fitted_in(stage)))

    @property
    def acts_on_batches(self) -> bool:
        """Whether it plays a vector environment's rows exactly as it plays each alone. A class says so itself."""
        if self.is_class:
            return bool(getattr(_find_class(self.name, self.content), "acts_on_batches", False))
        return self._row.acts_on_batches if self._row else not self._is_zip

    @property
    def _row(self) -> BuiltIn | None:
        return None if self.kind is None else _BUILT_IN[self.kind][self.name]

    @property
    def _is_zip(self) -> bool:
        return self.content is not None and self.content.startswith(b"PK\x03\x04")


def _refuse_options(name: str, options: dict[str, Any]) -> None:
    if options:
        raise InputError(f"The agent {name} takes no options, but was given {', '.join(options)}.")


def _fitted_in(stage: dict[str, Any]) -> list[str]:
    """The scenarios of one stage of a recipe. Training that included generated ones aimed at all, and has none."""
    if "scenario" in stage:
        return [str(stage["scenario"])]
    given, sources = stage.get("scenarios"), stage.get("sources")
    names = list(map(str, given)) if isinstance(given, list) else []
    generated = (isinstance(sources, dict) and "generated" in sources) or any("generated-town-" in x for x in names)
    return [] if generated else names


# Users' own classes, named as `module:Class` or `path/to/file.py:Class`


def _custom_agent(env: Any, name: str, source: bytes | None, options: dict[str, Any]) -> Agent:
    own_class = _find_class(name, source)
    takes_env = bool(inspect.signature(own_class).parameters.keys() - options.keys())
    try:
        made = own_class(env, **options) if takes_env else own_class(**options)
    except Exception as error:
        raise InputError(f"Making the agent {name} raised {type(error).__name__}: {error}") from error
    if not callable(getattr(made, "act", None)):
        raise InputError(f"The agent {name} has no method act(obs).")
    return made if isinstance(made, Agent) else _CustomAgent(env, made)


class _CustomAgent(Agent):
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


def _local_source(name: str) -> bytes | None:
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


def _find_class(name: str, source: bytes | None) -> Any:
    module, _, attribute = name.rpartition(":")
    try:
        found = getattr(_module(module, source), attribute, None)
    except Exception as error:
        raise InputError(f"Importing the agent {name} raised {type(error).__name__}: {error}") from error
    if not callable(found):
        raise InputError(f"{module} has no class {attribute!r}.")
    return found
