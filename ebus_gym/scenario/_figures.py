"""Where the model is kinder than the street, in figures. `ebus scenario check` gives them even if nothing is wrong."""

from dataclasses import dataclass
from typing import Any, Self

from ebus_gym.scenario._coverage import Coverage
from ebus_gym.scenario._night import Night, estimate_night
from ebus_gym.scenario._reserve import LowestReturn, lowest_return
from ebus_gym.scenario._schema import Scenario


@dataclass(frozen=True)
class Figures:
    night: Night
    lowest: LowestReturn
    coverage: Coverage | None
    """Only an imported scenario has one."""

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(estimate_night(scenario), lowest_return(scenario), Coverage.stated_in(scenario.description))

    def sentences(self) -> list[str]:
        return [str(figure) for figure in (self.night, self.lowest, self.coverage) if figure is not None]

    def as_dict(self) -> dict[str, Any]:
        night, coverage = self.night, self.coverage
        return {
            "night_kwh": night.kwh,
            "night_hours": night.hours,
            "night_kw": night.kw,
            "night_supply_kw": night.supply_kw,
            "lowest_soc": self.lowest.soc,
            "lowest_soc_line": self.lowest.line,
            "covered_trips": coverage and coverage.trips,
            "town_trips": coverage and coverage.town_trips,
            "covered_share": coverage and coverage.share,
        }
