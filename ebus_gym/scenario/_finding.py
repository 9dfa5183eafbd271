"""What a check reports."""

from dataclasses import dataclass, replace
from typing import Literal, Self


@dataclass(frozen=True)
class Finding:
    """An `error` makes results meaningless; a `warning` makes the service poor or unreal whatever the agent does."""

    severity: Literal["error", "warning"]
    message: str
    kind: str = "other"
    """Battery, capacity, charge time, chargers, day, demand, fleet, night, outage, prices, slack and timetable."""

    def on_line(self, name: str) -> Self:
        return replace(self, message=f"line {name!r}: {self.message}")
