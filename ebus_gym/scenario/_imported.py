"""What an importer returns."""

from dataclasses import dataclass

from ebus_gym.scenario._schema import Scenario


@dataclass(frozen=True)
class Imported:
    scenario: Scenario
    notes: tuple[str, ...]
    """Its sources, and what had to be assumed. `save_scenario` writes them as comments."""
