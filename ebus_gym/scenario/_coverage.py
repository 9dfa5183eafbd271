"""How much of a town's service an imported scenario holds. The import writes it into the description."""

import re
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Coverage:
    trips: int
    town_trips: int

    @property
    def share(self) -> float:
        return self.trips / self.town_trips

    def __str__(self) -> str:
        rounds_to_none_or_all = 0 < min(self.share, 1 - self.share) < 0.01
        share = f"{self.share:.2%}" if rounds_to_none_or_all else f"{self.share:.0%}"
        return f"This scenario covers {self.trips} of the day's {self.town_trips} bus trips ({share})."

    @classmethod
    def stated_in(cls, text: str) -> Self | None:
        match = re.search(r"covers (\d{1,9}) of the day's ([1-9]\d{0,8}) bus trips", text)
        return cls(int(match[1]), int(match[2])) if match else None
