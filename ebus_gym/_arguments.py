"""Checks of the counts and seeds that users give."""

from typing import Any

import numpy as np

from ebus_gym._errors import InputError


def check_count(name: str, count: Any) -> None:
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")


def check_any_seed(seed: Any) -> int:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"A seed must be a whole number of at least 0, not {seed!r}.")
    return int(seed)


def check_seed(seed: Any) -> int:
    """For a seed that is stored, and so must fit in 64 bits."""
    if check_any_seed(seed) >= 2**64:
        raise InputError(f"A seed must be a whole number from 0 to 2**64 - 1, not {seed!r}.")
    return int(seed)
