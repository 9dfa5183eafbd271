"""What a scenario's equipment costs a year."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple, Protocol, Self

from pydantic import Field

from ebus_gym.scenario.values import Money, Number, Section

Years = Annotated[Number, Field(ge=0.1, le=200)]


class ChargingSite(Protocol):
    """The terminal, or a town's site."""

    @property
    def chargers(self) -> int: ...
    @property
    def charger_power_kw(self) -> float: ...
    @property
    def site_limit_kw(self) -> float | None: ...


def connection_kw(site: ChargingSite) -> float:
    """The most that it can draw."""
    return min(site.chargers * site.charger_power_kw, site.site_limit_kw or math.inf)


class Purchases(NamedTuple):
    """How much a scenario has of each thing. A site with no chargers is not built."""

    buses: int
    battery_kwh: float
    chargers: int
    charger_kw: float
    sites: int
    grid_kw: float

    @classmethod
    def of(cls, batteries_kwh: Sequence[float], sites: Sequence[ChargingSite]) -> Self:
        """`batteries_kwh` has an entry for each bus."""
        return cls(
            buses=len(batteries_kwh),
            battery_kwh=sum(batteries_kwh),
            chargers=sum(site.chargers for site in sites),
            charger_kw=sum(site.chargers * site.charger_power_kw for site in sites),
            sites=sum(site.chargers > 0 for site in sites),
            grid_kw=sum(map(connection_kw, sites)),
        )


class EquipmentPrices(Section):
    """What equipment costs to buy, for sweeps. Prices and lifetimes are from SimBA's examples, in euros."""

    interest: Number = Field(default=0.04, ge=0, le=1, description="A year, above inflation: 0.04 is 4%")
    days_per_year: Number = Field(default=365, gt=0, le=366, description="How often the simulated day comes")
    bus: Money = Field(default=420_000, description="Without its battery")
    bus_years: Years = 14
    battery_per_kwh: Money = 250
    battery_years: Years = 7
    charger_per_kw: Money = Field(default=940, description="SimBA has 880 at terminals and 1,000 at depots")
    charger_years: Years = 20
    site: Money = Field(default=62_500, description="Connecting a site to the grid, whatever its size")
    site_years: Years = 50
    grid_per_kw: Money = Field(default=158, description="On a site's limit, or on its chargers' power if that is less")
    grid_years: Years = 50

    def _annuity(self, price: float, years: float) -> float:
        """The equal yearly payments that repay a price with its interest."""
        if self.interest < 1e-12:
            return price / years
        return price * self.interest / -math.expm1(-years * math.log1p(self.interest))

    def per_year(self, bought: Purchases) -> dict[str, float]:
        return {
            "buses": self._annuity(bought.buses * self.bus, self.bus_years),
            "batteries": self._annuity(bought.battery_kwh * self.battery_per_kwh, self.battery_years),
            "chargers": self._annuity(bought.charger_kw * self.charger_per_kw, self.charger_years),
            "sites": self._annuity(bought.sites * self.site, self.site_years),
            "grid": self._annuity(bought.grid_kw * self.grid_per_kw, self.grid_years),
        }
