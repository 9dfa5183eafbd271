"""The day's linear program, as far as the expert's plan and the bound share it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ebus_gym.agents._base import Flags, Floats, Ints
from ebus_gym.agents._city._slots import PER_QUARTER, QUARTER_S, QUARTERS, Slots, capacities
from ebus_gym.agents._city._stands import Stands, has_known_arrival
from ebus_gym.agents._linear._algebra import Linear, Sums, curve
from ebus_gym.agents._linear._model import Model
from ebus_gym.city import CityNetwork


class Draws(NamedTuple):
    """Energy from the grid, each entry at one site and in `span` quarter hours from `quarter`."""

    kwh: Linear
    most_kwh: Floats
    site: Ints
    quarter: Ints
    span: Ints


def _can_exceed(most: Floats, groups: Ints, caps: Floats) -> Flags:
    """A sum that cannot reach its cap needs no row."""
    return np.asarray(np.bincount(groups, most, len(caps)) > caps + 1e-6)


class DayProgram:
    """What each bus buys in each slot of its stands, and so the level at which it leaves each."""

    def __init__(self, network: CityNetwork, stands: Stands, slots: Slots, prices: Floats) -> None:
        """Equation 5: the variables, with their bounds and costs."""
        self.network, self.stands, self.slots = network, stands, slots
        self.model = model = Model()
        most_kwh, cells = slots.kw * slots.seconds / 3600, slots.cells
        self.bought = model.variables(len(most_kwh), 0, most_kwh, prices)
        self.charged = self.bought * stands["efficiency"][slots.stand]
        by_cell = (self.bought[slots.of_cell] * slots.share, most_kwh[slots.of_cell] * slots.share)
        self.draws = Draws(*by_cell, cells.site, cells.quarter, cells.span)

        safe_kwh, hedge_kwh = stands["safe_kwh"], np.maximum(stands["hedge_kwh"], stands["safe_kwh"])
        above, below = (stands["full_kwh"] - hedge_kwh, 0), (safe_kwh - hedge_kwh, stands["hedge_price"])
        self.lacking = model.variables(len(stands), 0, safe_kwh - stands["least_kwh"], stands["safe_price"])
        self.leaving = model.priced(curve(hedge_kwh, above, below)) - self.lacking
        carried = (self.leaving - stands["use_kwh"])[np.arange(len(stands)) - 1]
        self.arriving = carried * ~has_known_arrival(stands) + np.nan_to_num(stands["first_kwh"])

    def balance_energy(self, late_kwh: Linear | float = 0.0, joins_the_last: Flags | bool = False) -> Ints:
        """Equation 6. Returns each stand's row, whose dual is what one kWh more in the battery is worth."""
        row = np.cumsum(~np.broadcast_to(joins_the_last, len(self.stands))) - 1
        gained = Sums.of(self.charged, row[self.slots.stand]) + Sums.of(self.arriving + late_kwh - self.leaving, row)
        rows: Ints = self.model.require_sums(gained == np.zeros(row[-1] + 1))[row]
        return rows

    def follow_curve(self, chosen: Flags, offset_kwh: Floats, slope: Floats) -> None:
        """Equation 7, at the chosen stands."""
        charged = Sums.of(self.charged, self.slots.stand)
        self.model.require_sums(charged <= offset_kwh + (slope - 1) * self.arriving, where=chosen & (slope > 0))

    def share_sites(self, spare: float = 0.0) -> tuple[Ints, Ints]:
        """Equation 9. Returns the rows for the chargers' minutes, and the site of each."""
        given, draws = capacities(self.network, self.stands, self.slots.cells), self.draws
        minutes_per_kwh = 60 / self.slots.kw[self.slots.of_cell]
        minutes = given.charger_s / 60 * (1 - spare * (given.charger_s > QUARTER_S - 1))
        is_contested = _can_exceed(draws.most_kwh * minutes_per_kwh, given.of_cell, minutes)
        rows = self.model.require_sums(Sums.of(draws.kwh * minutes_per_kwh, given.of_cell) <= minutes, is_contested)
        is_held = self.network.sites["is_limited"][given.site] & _can_exceed(draws.most_kwh, given.of_cell, given.kwh)
        self.model.require_sums(Sums.of(draws.kwh, given.of_cell) <= given.kwh, is_held)
        self._share_round_the_clock(minutes_per_kwh, spare)
        return rows, given.site

    def _share_round_the_clock(self, minutes_per_kwh: Floats, spare: float) -> None:
        """Where a site is used at one time of both mornings, the two have its chargers between them."""
        draws, sites = self.draws, self.network.sites
        pairs, per_kwh = draws.site * QUARTERS + draws.quarter % QUARTERS, minutes_per_kwh / draws.span
        minutes = (1 - spare) * sites["chargers_up"].reshape(len(sites) * QUARTERS, -1).sum(axis=1)
        latest = np.full(len(minutes), draws.quarter.min(initial=0))
        np.maximum.at(latest, pairs, draws.quarter)
        is_twice = np.bincount(pairs, draws.quarter < latest[pairs], len(minutes)) > 0
        is_contested = is_twice & _can_exceed(draws.most_kwh * per_kwh, pairs, minutes)
        self.model.require_sums(Sums.of(draws.kwh * per_kwh, pairs) <= minutes, is_contested)

    def pay_peaks(self, draws: Sequence[Draws], metered_kw: Floats, spare: float = 0.0) -> Linear:
        """Equation 10. `metered_kw` is what each site has drawn in each quarter of the clock. Returns the peaks."""
        sites, so_far_kw = self.network.sites, metered_kw.max(axis=1)
        most_kw = np.maximum((1 - spare) * sites["limit_kw"], so_far_kw)
        peak_kw = self.model.variables(len(sites), so_far_kw, most_kw, sites["peak_per_kw"])
        site, pairs = (
            np.repeat(np.arange(len(sites)), QUARTERS),
            [x.site * QUARTERS + x.quarter % QUARTERS for x in draws],
        )
        drawn_kw = Sums(
            tuple((own.kwh * (PER_QUARTER / own.span), pair) for own, pair in zip(draws, pairs, strict=True))
        )
        reach_kw = PER_QUARTER * np.concatenate([own.most_kwh / own.span for own in draws])
        can_rise = _can_exceed(reach_kw, np.concatenate(pairs), so_far_kw[site] - metered_kw.ravel())
        matters = (sites["peak_per_kw"] > 0) | sites["is_limited"]
        self.model.require_sums(drawn_kw <= peak_kw[site] - metered_kw.ravel(), can_rise & matters[site])
        return peak_kw
