"""A night's charge in parts, as the last kWh take a charger far longer than the first."""

from typing import NamedTuple

import numpy as np

from ebus_gym.agents._base import Flags, Floats, Ints
from ebus_gym.agents._city._curves import ChargingCurve, Curves
from ebus_gym.agents._city._program import DayProgram
from ebus_gym.agents._city._slots import Windows
from ebus_gym.agents._city._stands import Stands, has_known_arrival, uncharged_kwh
from ebus_gym.agents._linear._algebra import Sums

_PARTS = 3
"""Up to the taper, and its two halves by time."""
_LOWEST_TAPER, _USUAL_ARRIVAL = 0.8, 0.4
"""As shares of the morning's level."""
_TINY_S = 1e-3


class Parts(NamedTuple):
    """A night has a window for each part that its bus still lacks, at that part's mean power. Other stands have one."""

    windows: Windows
    from_kwh: Floats
    to_kwh: Floats

    @property
    def is_first(self) -> Flags:
        return np.asarray(np.diff(self.windows.stand, prepend=-1) != 0)

    @property
    def is_last(self) -> Flags:
        return np.asarray(np.diff(self.windows.stand, append=-1) != 0)


def _edges_kwh(curve: ChargingCurve, nights: Stands, lowest_kwh: Floats) -> Floats:
    """A row for each night: the levels at which its parts begin and end."""
    is_known, safe_kwh = has_known_arrival(nights), nights["safe_kwh"]
    from_kwh = np.where(is_known, lowest_kwh, np.maximum(lowest_kwh, _USUAL_ARRIVAL * safe_kwh))
    to_kwh = np.where(is_known, curve.after(from_kwh, nights["end_s"] - nights["start_s"]), np.inf).clip(max=safe_kwh)
    taper_kwh = np.clip(curve.knee_kwh, _LOWEST_TAPER * safe_kwh, safe_kwh)
    middle_kwh = curve.after(taper_kwh, curve.seconds(taper_kwh, safe_kwh) / 2)
    return np.column_stack([x.clip(from_kwh, to_kwh) for x in (from_kwh, taper_kwh, middle_kwh, to_kwh)])


def split_nights(stands: Stands, curves: Curves) -> Parts:
    """A part cannot begin before those under it could be done, nor end too late for those above it."""
    edges_kwh, seconds = np.zeros((len(stands), _PARTS + 1)), np.zeros((len(stands), _PARTS))
    lowest_kwh = uncharged_kwh(stands)
    for curve, has_curve in curves.grouped(stands):
        own = has_curve & stands["is_night"] & (lowest_kwh < stands["safe_kwh"])
        edges_kwh[own] = _edges_kwh(curve, stands[own], lowest_kwh[own])
        seconds[own] = curve.seconds(edges_kwh[own, :-1], edges_kwh[own, 1:])
    is_whole = seconds.max(axis=1) <= _TINY_S
    stand, part = np.nonzero((seconds > _TINY_S) | (is_whole[:, None] & (np.arange(_PARTS) == 0)))
    own, own_s, done_s = stands[stand], seconds[stand, part], np.cumsum(seconds, axis=1)[stand, part]
    from_kwh, to_kwh = edges_kwh[stand, part], edges_kwh[stand, part + 1]
    start_s = own["start_s"] + (done_s - own_s) * has_known_arrival(own)
    end_s = own["end_s"] - (seconds.sum(axis=1)[stand] - done_s)
    kw = np.where(is_whole[stand], own["kw"], 3600 * (to_kwh - from_kwh) / own["efficiency"] / own_s.clip(_TINY_S))
    return Parts(Windows(stand, start_s, end_s, kw), from_kwh, to_kwh)


def fill_in_parts(program: DayProgram, parts: Parts) -> Ints:
    """Equation 8: no part but the last gives more than its own energy. Returns the row of each stand's first."""
    begins_kwh = program.arriving[parts.windows.stand] * parts.is_first + parts.from_kwh * ~parts.is_first
    charged = Sums.of(program.charged, program.slots.window)
    return program.model.require_sums(charged <= parts.to_kwh - begins_kwh, where=~parts.is_last)[parts.is_first]
