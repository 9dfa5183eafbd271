"""What tables call each metric, and its unit. The manual's pages on the models define them."""

from typing import NamedTuple

MONEY = "money"
"""As a unit, it stands for the scenario's currency."""


class Metric(NamedTuple):
    """How one metric is shown."""

    name: str
    unit: str = ""
    digits: int = 0
    """After the point."""

    @property
    def factor(self) -> int:
        """Shares are shown in per cent."""
        return 100 if self.unit == "%" else 1

    def unit_in(self, currency: str) -> str:
        return currency if self.unit == MONEY else self.unit

    def heading(self, currency: str) -> str:
        return f"{self.name}, {self.unit_in(currency)}" if self.unit else self.name


METRICS = {
    "total_cost": Metric("Total cost", MONEY),
    "service_cost": Metric("Service", MONEY),
    "waiting_cost": Metric("Passengers waiting", MONEY),
    "riding_cost": Metric("Passengers delayed on board", MONEY),
    "early_cost": Metric("Leaving early", MONEY),
    "left_behind_cost": Metric("Passengers left behind", MONEY),
    "missed_cost": Metric("Missed arrivals", MONEY),
    "relief_cost": Metric("Relief buses", MONEY),
    "overtime_cost": Metric("Overtime", MONEY),
    "swap_cost": Metric("Fees for swaps", MONEY),
    "charging_cost": Metric("Charging", MONEY),
    "electricity_cost": Metric("Electricity", MONEY),
    "overnight_cost": Metric("Refilling overnight", MONEY),
    "peak_cost": Metric("Demand charges", MONEY),
    "shortfall_cost": Metric("Batteries left short", MONEY),
    "reserve_cost": Metric("Using the reserve", MONEY),
    "punctuality": Metric("On time", "%", 1),
    "timetable_error_s": Metric("Mean time off the timetable", "s"),
    "headway_cv": Metric("Spread of headways", "%"),
    "early_starts": Metric("Trips begun early", "%", 1),
    "missed_arrivals": Metric("Missed arrivals", "", 1),
    "passengers": Metric("Passengers who boarded"),
    "passenger_wait_s": Metric("Mean wait for a bus", "s"),
    "left_behind": Metric("Times that a full bus left a passenger"),
    "gave_up": Metric("Passengers whom no bus took"),
    "swaps": Metric("Swaps", "", 1),
    "breakdowns": Metric("Breakdowns", "", 1),
    "terminal_visits": Metric("Arrivals at the terminal"),
    "terminal_dwell_h": Metric("Time at the terminal", "h", 1),
    "terminal_wait_s": Metric("Not charging at each visit", "s"),
    "charger_queue_s": Metric("Mean queue for a charger", "s", 1),
    "energy_kwh": Metric("Energy bought", "kWh"),
    "overnight_kwh": Metric("Refilling overnight", "kWh"),
    "used_kwh": Metric("Energy used", "kWh"),
    "peak_kw": Metric("Peak power, summed over the sites", "kW"),
    "stranded": Metric("Stranded buses", "", 2),
    "min_soc": Metric("Lowest charge", "%", 1),
    "reserve_kwh": Metric("Taken from the reserves", "kWh"),
    "shortfall_kwh": Metric("Lacking by morning", "kWh"),
    "worst_shortfall": Metric("Most that a battery lacks by morning", "%", 1),
    "next_day_margin": Metric("Least charge above the reserve on a second such day", "%", 1),
    "temperature_c": Metric("Temperature", "°C"),
    "plans": Metric("Plans that the agent attempted"),
    "conflicts": Metric("Conflicts over a charger that it planned for"),
    "fallbacks": Metric("Plans that failed"),
    "gap_mean": Metric("Mean gap of the plans", "%", 1),
    "gap_max": Metric("A day's largest gap", "%", 1),
}
"""In the order of a day's table."""
