"""The environment ids."""

FULL_ENV = "EBusCharging-v0"
TERMINAL_ENV = "EBusChargingTerminal-v0"
CITY_ENV = "EBusCity-v0"
