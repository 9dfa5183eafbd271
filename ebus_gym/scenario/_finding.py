"""What a check reports."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """An `error` makes results meaningless; a `warning` makes the service poor whatever the agent does."""

    severity: Literal["error", "warning"]
    message: str
    kind: str = "other"
    """What is at fault: battery, fleet, chargers, night, demand, capacity, outage, timetable and so on."""
