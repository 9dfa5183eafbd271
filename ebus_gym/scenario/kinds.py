"""The two kinds of scenario, and what each does in its own way."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from ebus_gym.ids import CITY_ENV, FULL_ENV, TERMINAL_ENV
from ebus_gym.scenario.city import CityScenario, TownFigures, check_town, describe_town, town_overview
from ebus_gym.scenario.terminal import Figures, Overview, Scenario, check_terminal, describe_terminal, terminal_overview
from ebus_gym.scenario.values import Finding

AnyScenario = Scenario | CityScenario
_USERS_FRAME = 6
"""For warnings: past this module, a model, its batch, a front end and its public class."""


class Kind(NamedTuple):
    schema: type[AnyScenario]
    env_ids: tuple[str, ...]
    """The environments that run it. The first is the default."""
    builtin: tuple[str, ...]
    check: Callable[[Any], list[Finding]]
    figures: Callable[[Any], Figures | TownFigures]
    """What `ebus scenario check` gives even if nothing is wrong."""
    describe: Callable[[Any], dict[str, Any]]
    """What `ebus scenario show --json` prints."""
    overview: Callable[[Any], Overview]
    """The same as tables."""


KINDS = {
    "terminal": Kind(
        Scenario,
        (FULL_ENV, TERMINAL_ENV),
        ("paper", "slack", "rush-hour", "hub", "ann-arbor", "cairns", "chengdu"),
        check_terminal,
        Figures.of,
        describe_terminal,
        terminal_overview,
    ),
    "city": Kind(
        CityScenario,
        (CITY_ENV,),
        ("town", "cairns-city", "ann-arbor-city", "metro"),
        check_town,
        TownFigures.of,
        describe_town,
        town_overview,
    ),
}
"""By the name of the model."""


class ScenarioWarning(UserWarning):
    """An environment was made on a scenario in which `check_scenario` finds an error."""


def kind_of(scenario: AnyScenario) -> Kind:
    return KINDS[scenario.model_name]


def describe(scenario: AnyScenario) -> dict[str, Any]:
    return kind_of(scenario).describe(scenario)


def check_scenario(scenario: AnyScenario) -> list[Finding]:
    """What in a valid scenario cannot work, or will go badly. Errors come first."""
    return sorted(kind_of(scenario).check(scenario), key=lambda finding: finding.severity)


def warn_of_errors(scenario: AnyScenario) -> None:
    for finding in check_scenario(scenario):
        if finding.severity == "error":
            warnings.warn(f"Scenario {scenario.name!r}: {finding.message}", ScenarioWarning, _USERS_FRAME)
