"""All that the policy works out about a network before the day, as the tables that its compiled feedback reads."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.agents._base import Array
from ebus_gym.agents._punctuality import punctuality
from ebus_gym.agents._traffic import headway_noise_s, link_sigmas, missed_share
from ebus_gym.agents.general._context import PERIOD_S, line_context
from ebus_gym.agents.general._energy import avoidable_peak_per_kwh, chargers_load, energy_levels, needed_load
from ebus_gym.agents.general._laps import line_visits, usual_conditions
from ebus_gym.sim import Network

_OF_VISITS = ("lap_kwh", "free_s", "hurry_s", "crowded_s")
_CAUTION = 0.75
"""The gains were trained where a missed arrival was free. Where it is all of the cost, they aim this much less late."""


class Tables(NamedTuple):
    lines: Any
    links: Any
    visits: Any
    """Records."""
    levels_kwh: Any
    """By visit, worth, and arriving or leaving."""
    lead_s: Any
    """By call."""


@dataclass(frozen=True)
class Outlook:
    tables: Tables
    context: Array
    """By line and period. The columns are `CONTEXT` for each of `KINDS`."""


def _records(rows: int, **columns: Any) -> Any:
    kinds = [
        (name, np.float64 if np.asarray(values).dtype.kind == "f" else np.int64) for name, values in columns.items()
    ]
    table = np.zeros(rows, kinds)
    for name, values in columns.items():
        table[name] = values
    return table


@lru_cache(maxsize=8)
def outlook_of(network: Network) -> Outlook:
    day, lines, terminal = usual_conditions(network), network.lines, network.scenario.terminal
    visits = [line_visits(network, day, index) for index in range(len(lines))]
    load, needed = chargers_load(network, day, visits), needed_load(network, day, visits)
    peak = 0.0 if needed > 0 else avoidable_peak_per_kwh(network, day, visits)
    levels = [energy_levels(network, day, index, own, load, peak) for index, own in enumerate(visits)]
    contexts = [line_context(network, day, index, own, needed) for index, own in enumerate(visits)]
    counts, periods = np.array([len(own.time_s) for own in visits]), len(contexts[0])

    def joined(parts: list[Any], name: str) -> Any:
        return np.concatenate([getattr(part, name) for part in parts])

    by_line = _records(
        len(lines),
        **{name: getattr(lines, name) for name in ("timetabled", "first_bus", "buses", "first_stop", "stops")},
        **{name: getattr(lines, name) for name in ("first_call", "trips", "headway_s", "run_s", "battery_kwh")},
        first_visit=np.cumsum(counts) - counts,
        visits=counts,
        stride=[own.stride for own in visits],
        step_s=[float(own.step_s) for own in visits],
        first_period=periods * np.arange(len(lines)),
        periods=periods,
        period_s=float(PERIOD_S),
        noise_s=headway_noise_s(network, day),
        caution=1 - _CAUTION * missed_share(network),
        **{name: float(getattr(terminal, name)) for name in ("plug_s", "max_hold_s", "max_charge_s")},
        chargers=terminal.concurrent_chargers,
    )
    by_link = _records(len(network.links), sigma=link_sigmas(network, day))
    by_visit = _records(
        int(counts.sum()),
        **{name: joined(visits, name) for name in _OF_VISITS},
        **{name: joined(levels, name) for name in ("fill_kwh", "must_kwh")},
    )
    levels_kwh = np.stack([joined(levels, "arriving_kwh"), joined(levels, "leaving_kwh")], axis=-1).astype(np.float32)
    tables = Tables(by_line, by_link, by_visit, levels_kwh, np.ascontiguousarray(punctuality(network, day).lead_s))
    return Outlook(tables, np.array(contexts, np.float32).reshape(len(lines) * periods, -1))
