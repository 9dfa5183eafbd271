"""What an importer returns."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Imported:
    scenario: Any
    """A `Scenario` or a `CityScenario`."""
    notes: tuple[str, ...]
    """Its sources, and what had to be assumed. `save_scenario` writes them as comments."""
