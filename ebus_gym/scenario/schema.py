"""What the schemas of both kinds are built from: the types of keys, the base classes, and the tables that they share.

In all schemas, a key's `description` and the docstring of a table such as `[day]` are written into users' files as
comments. Keep them to one line.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ebus_gym.errors import OptionSet

MAX_STOPS_PER_LINE = 1000
MAX_BUSES = 5000
MAX_PERIODS = 2880
MAX_TIMETABLED_CALLS = 1_000_000
LAST_MINUTE = 48 * 60


# The types of keys


def _parse_clock(value: Any) -> str:
    match = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(:00)?", str(value).strip())
    if match is None or int(match[1]) > 47:
        raise ValueError('should be a time such as "06:30" (after midnight: "24:30")')
    return f"{int(match[1]):02d}:{match[2]}"


def _parse_exact_clock(value: Any) -> str:
    match = re.fullmatch(r"(.*:.*)(:[0-5][0-9])", str(value).strip())
    return _parse_clock(value) if match is None else _parse_clock(match[1]) + match[2].removesuffix(":00")


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("should be [lowest, highest]")
    return bounds


Number = Annotated[float, Field(strict=True)]
Count = Annotated[int, Field(strict=True)]
Clock = Annotated[str, BeforeValidator(_parse_clock)]
ExactClock = Annotated[str, BeforeValidator(_parse_exact_clock)]
"""A clock that may have seconds."""
Seconds = Annotated[Number, Field(ge=0, le=86400)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Currency = Annotated[str, Field(min_length=1, max_length=20, description="What reports call the money of all prices")]
Money = Annotated[Number, Field(ge=0, le=1e9)]
Factor = Annotated[Number, Field(ge=0.1, le=10)]
FactorRange = Annotated[tuple[Factor, Factor], AfterValidator(_ordered)]
Years = Annotated[Number, Field(ge=0.1, le=200)]


# Tables


class Section(OptionSet):
    """A table of a scenario file."""

    def short_form(self) -> str | None:
        """The text that a file may give in place of this table, if there is one."""
        return None


class WholeScenario(Section):
    """The top of a scenario file, of either kind."""

    model_name: ClassVar[str]
    """Its kind: "terminal" or "city"."""
    merged_by_name: ClassVar[dict[str, str]]
    """The lists whose items `extends` matches by name, each with the key that a new item must have."""
    edited_lists: ClassVar[tuple[str, ...]]
    """Those of them that planners edit by hand, and so a starter file offers."""

    @model_validator(mode="after")
    def _names_are_unique(self) -> Self:
        for key in self.merged_by_name:
            name, count = Counter(item.name for item in getattr(self, key)).most_common(1)[0]
            if count > 1:
                raise ValueError(f"two {key} are named {name!r}")
        return self


class Period(Section):
    """A multiplier that holds from `start` until the next period."""

    start: Clock
    factor: Number = Field(ge=0, le=10)


class Price(Section):
    """An electricity price that holds from `start` until the next one."""

    start: Clock
    per_kwh: Number = Field(ge=-1e6, le=1e6)


# What equipment costs a year


class _ChargingSite(Protocol):
    """The terminal, or a town's site."""

    @property
    def chargers(self) -> int: ...
    @property
    def charger_power_kw(self) -> float: ...
    @property
    def site_limit_kw(self) -> float | None: ...


def connection_kw(site: _ChargingSite) -> float:
    """The most power that a site can draw, and so the size of its grid connection."""
    return min(site.chargers * site.charger_power_kw, site.site_limit_kw or math.inf)


class Purchases(NamedTuple):
    """How much a scenario has of each thing. A site with no chargers is not built."""

    buses: int
    battery_kwh: float
    chargers: int
    charger_kw: float
    sites: int
    grid_kw: float
    standby_h: float
    """The hours a day of the standby buses' drivers."""

    @classmethod
    def of(cls, batteries_kwh: Sequence[float], sites: Sequence[_ChargingSite], standby_h: float = 0) -> Self:
        """`batteries_kwh` has an entry for each bus."""
        return cls(
            buses=len(batteries_kwh),
            battery_kwh=sum(batteries_kwh),
            chargers=sum(site.chargers for site in sites),
            charger_kw=sum(site.chargers * site.charger_power_kw for site in sites),
            sites=sum(site.chargers > 0 for site in sites),
            grid_kw=sum(map(connection_kw, sites)),
            standby_h=standby_h,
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
        """What each kind of equipment costs a year, with interest."""
        return {
            "buses": self._annuity(bought.buses * self.bus, self.bus_years),
            "batteries": self._annuity(bought.battery_kwh * self.battery_per_kwh, self.battery_years),
            "chargers": self._annuity(bought.charger_kw * self.charger_per_kw, self.charger_years),
            "sites": self._annuity(bought.sites * self.site, self.site_years),
            "grid": self._annuity(bought.grid_kw * self.grid_per_kw, self.grid_years),
        }
