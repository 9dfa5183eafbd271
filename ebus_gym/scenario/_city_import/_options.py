"""What a feed does not say about a town."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ebus_gym._errors import OptionSet
from ebus_gym.scenario._city._equipment import Vehicle, usual_curve
from ebus_gym.scenario._values import MAX_BUSES

PEAK_PER_KW = 0.19
_MOST_KW = 10_000
_USUAL = Vehicle(name="bus")


def curve_kw(battery_kwh: float, charger_kw: float) -> float:
    """A bus takes all that a charger gives, up to 80%. A larger battery than usual takes as much more above that."""
    own_kw = _USUAL.curve[0][1] * max(battery_kwh / _USUAL.battery_kwh, 1)
    return float(round(min(max(charger_kw, own_kw), _MOST_KW)))


def _as_list(value: Any) -> Any:
    """A name, or a pair of coordinates, stands for a list of one."""
    is_point = isinstance(value, list | tuple) and any(isinstance(part, int | float) for part in value)
    return [value] if isinstance(value, str) or is_point else value


class CityOptions(OptionSet):
    """Those left at `None` are chosen for the town."""

    agency: Annotated[tuple[str, ...], BeforeValidator(_as_list)] | None = None
    one_fleet: bool = False
    sites: Annotated[tuple[str, ...], BeforeValidator(_as_list)] | None = None
    depot: Annotated[tuple[str | tuple[float, float], ...], BeforeValidator(_as_list)] | None = None
    chargers: int | None = Field(default=None, ge=1, le=MAX_BUSES)
    depot_chargers: int | None = Field(default=None, ge=1, le=MAX_BUSES)
    battery_kwh: float = Field(default=_USUAL.battery_kwh, ge=1, le=1e5)
    kwh_per_km: float = Field(default=_USUAL.kwh_per_km, ge=0, le=100)
    reserve: float = Field(default=_USUAL.reserve_soc, ge=0, le=0.9)
    charger_power_kw: float = Field(default=300, ge=1, le=_MOST_KW)
    depot_power_kw: float = Field(default=150, ge=1, le=_MOST_KW)
    temperature_c: float = Field(default=15, ge=-60, le=60)
    running_ratio: float | None = Field(default=None, ge=0.1, le=10)
    arrivals_per_min: float = Field(default=0.05, ge=0, le=200)

    @property
    def most_power_kw(self) -> float:
        return max(self.charger_power_kw, self.depot_power_kw)

    def sections(self) -> dict[str, Any]:
        """Of a scenario, but for its sites and its service."""
        most_kw = curve_kw(self.battery_kwh, self.most_power_kw)
        vehicle = {"name": "bus", "battery_kwh": self.battery_kwh, "kwh_per_km": self.kwh_per_km}
        vehicle |= {"reserve_soc": self.reserve, "curve": usual_curve(most_kw)}
        return {
            "model": "city",
            "vehicles": [vehicle],
            "costs": {"peak_per_kw": PEAK_PER_KW},
            "weather": {"temperature_c": self.temperature_c},
            "traffic": {"mean": self.running_ratio} if self.running_ratio else {},
        }
