"""What a town buys: vehicles and charging sites."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from ebus_gym.scenario._values import MAX_BUSES, Clock, Count, Money, Name, Number, Seconds, Section

MAX_CURVE_POINTS = 12
Share = Annotated[Number, Field(ge=0, le=1)]
Celsius = Annotated[Number, Field(ge=-60, le=60)]


def _require_rising(key: str, points: tuple[tuple[float, float], ...]) -> None:
    if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
        raise ValueError(f"{key}: the first number of each pair must be above that of the pair before")


def usual_curve(most_kw: float) -> tuple[tuple[float, float], ...]:
    """Full power up to 80%, and then falling to a tenth."""
    return (0.0, most_kw), (0.8, most_kw), (1.0, max(most_kw / 10, 1))


class Vehicle(Section):
    """A type of bus. The defaults for its curve and its energy are from SimBA's examples (Reiner Lemoine Institut)."""

    name: Name
    battery_kwh: Number = Field(default=350, ge=1, le=1e5, description="Usable energy")
    kwh_per_km: Number = Field(default=1.17, ge=0, le=100, description="Without heating or cooling")
    reserve_soc: Share = Field(default=0.1, description="The charge, 0 to 1, that a bus should never go below")
    start_soc: Share = Field(default=1, description="At its pull-out, and wanted again at the next")
    capacity: Count | None = Field(default=None, ge=1, le=10000, description="Passengers it holds. Unset: any")
    efficiency: Number = Field(default=0.95, ge=0.1, le=1, description="The battery's share of the grid's energy")
    curve: tuple[tuple[Share, Annotated[Number, Field(ge=1, le=1e4)]], ...] = Field(
        default=usual_curve(300.0),
        min_length=2,
        max_length=MAX_CURVE_POINTS,
        description="[charge, most grid kW], linear in between",
    )
    climate_kw: tuple[tuple[Celsius, Annotated[Number, Field(ge=0, le=1e3)]], ...] = Field(
        default=((-15.0, 33.7), (-5.0, 20.7), (5.0, 9.5), (15.0, 0.0), (25.0, 1.3), (35.0, 7.7)),
        min_length=1,
        max_length=100,
        description="[°C, kW] for heating or cooling",
    )

    @model_validator(mode="after")
    def _points_are_sound(self) -> Self:
        _require_rising("curve", self.curve)
        _require_rising("climate_kw", self.climate_kw)
        if (self.curve[0][0], self.curve[-1][0]) != (0, 1):
            raise ValueError("curve must run from a charge of 0 to a charge of 1")
        return self

    @property
    def curve_kwh(self) -> list[tuple[float, float]]:
        """The curve with the energy in the battery in place of its share."""
        return [(soc * self.battery_kwh, kw) for soc, kw in self.curve]


class SiteOutage(Section):
    """A time of day when chargers cannot be used."""

    start: Clock
    end: Clock
    chargers: Count | None = Field(default=None, ge=1, le=MAX_BUSES, description="How many. Unset: all")

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start (after midnight: 24:30)")
        return self


class Site(Section):
    """Chargers behind one grid connection, at a terminal or a depot."""

    name: Name
    places: tuple[Name, ...] = Field(min_length=1, max_length=1000, description="A bus that stands at one can charge")
    chargers: Count = Field(default=1, ge=0, le=MAX_BUSES)
    charger_power_kw: Number = Field(default=300, ge=1, le=1e4, description="Of each, on the grid's side")
    site_limit_kw: Number | None = Field(default=None, ge=1, le=1e7, description="Most power of all together")
    peak_per_kw: Money | None = Field(default=None, description="Unset: costs.peak_per_kw")
    plug_s: Number = Field(default=30, ge=0, le=3600, description="Time to connect, which occupies the charger")
    unplug_s: Number | None = Field(default=None, ge=0, le=3600, description="Time to disconnect. Unset: plug_s")
    shortest_charge_s: Seconds = Field(default=60, description="With less time than this, a bus does not plug in")
    outages: tuple[SiteOutage, ...] = Field(default=(), max_length=1000, description="Times when chargers are off")

    @property
    def disconnect_s(self) -> float:
        return self.plug_s if self.unplug_s is None else self.unplug_s
