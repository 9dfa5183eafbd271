"""What an importer returns."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Imported:
    """A scenario that was made from outside files, with notes on how.

    Attributes:
        scenario: A `Scenario` or a `CityScenario`.
        notes: Its sources, what was left out and what had to be assumed. Give them to `save_scenario`, which writes
            them as comments at the top of the file.
    """

    scenario: Any
    notes: tuple[str, ...]
