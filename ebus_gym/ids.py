"""The days that are kept from training. They lie far from any seed that a person would type, and below 2³¹."""


# PART: The environment ids.

FULL_ENV = "EBusCharging-v0"
TERMINAL_ENV = "EBusChargingTerminal-v0"
CITY_ENV = "EBusCity-v0"


# PART: The days that are kept from training. They lie far from any seed that a person would type, and below 2³¹.

EVALUATION_SEEDS = range(1_738_200_000, 1_738_300_000)
"""Benchmarks and sweeps play these, from the first."""
VALIDATION_SEEDS = range(1_738_400_000, 1_738_400_064)
"""Training chooses its best policy on these."""
