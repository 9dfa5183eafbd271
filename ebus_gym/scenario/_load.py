"""Reading scenarios."""

import tomllib
from os import PathLike
from pathlib import Path

from ebus_gym.scenario._schema import Scenario

ScenarioLike = Scenario | str | PathLike[str]
_BUILTIN = Path(__file__).parent / "builtin"


def builtin_scenarios() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _BUILTIN.glob("*.toml")))


def load_scenario(source: ScenarioLike) -> Scenario:
    if isinstance(source, Scenario):
        return source
    path = _BUILTIN / f"{source}.toml" if source in builtin_scenarios() else Path(source)
    return Scenario.model_validate(tomllib.loads(path.read_text()))
