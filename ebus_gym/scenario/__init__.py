"""Scenarios: what a bus network is, and how to open, check, generate and save one.

There is a kind of scenario for each model, in `terminal/` and `city/`. Both folders have the same files:

- `schema`: the keys of a file, and their limits.
- `estimates`: what follows from a scenario without simulating it, such as the chargers that it needs.
- `tariff`: prices by time of day, and the prices of failures.
- `checks`: what cannot work, or will go badly.
- `describe`: a scenario in brief.
- `generator`: random scenarios.

The files here serve both kinds, through the table in `kinds`.
"""

from typing import TYPE_CHECKING, Any

from ebus_gym.scenario.city import CityScenario, date_of, generate_town, town_on
from ebus_gym.scenario.keys import places_of, share_in, with_values
from ebus_gym.scenario.kinds import (
    KINDS,
    AnyScenario,
    ScenarioWarning,
    builtin_scenarios,
    check_scenario,
    describe,
    kind_named,
    kind_of,
    warn_of_errors,
)
from ebus_gym.scenario.load import BUILTIN_NAMES, ScenarioLike, leading_notes, load_as, load_scenario, validate
from ebus_gym.scenario.schema import (
    LAST_MINUTE,
    MAX_BUSES,
    MAX_STOPS_PER_LINE,
    MAX_TIMETABLED_CALLS,
    Clock,
    connection_kw,
)
from ebus_gym.scenario.terminal import Scenario, generate_scenario
from ebus_gym.scenario.values import Finding, clock_minutes, clock_seconds, clock_text, exact_time_text, time_text
from ebus_gym.scenario.write import save_scenario, starter_toml, to_toml

if TYPE_CHECKING:
    from ebus_gym.imports import (
        Imported,
        import_city,
        import_gtfs,
        import_prices,
        import_tariff,
        list_terminals,
        remake_town,
    )

__all__ = [
    "AnyScenario",
    "CityScenario",
    "Finding",
    "Imported",
    "Scenario",
    "ScenarioLike",
    "ScenarioWarning",
    "builtin_scenarios",
    "check_scenario",
    "date_of",
    "generate_scenario",
    "generate_town",
    "import_city",
    "import_gtfs",
    "import_prices",
    "import_tariff",
    "list_terminals",
    "load_scenario",
    "remake_town",
    "save_scenario",
    "town_on",
]


def __getattr__(name: str) -> Any:
    """Users find the importers here too. They are built on this package, so they load at first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ebus_gym import imports

    return getattr(imports, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
