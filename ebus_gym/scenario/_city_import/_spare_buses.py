"""Spare buses in place of splits. With one bus more on a route, each can stand at a terminal long enough to charge.

Splitting every duty of a route doubles its fleet, so this is often far cheaper.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ebus_gym.scenario._city._schema import CityScenario
from ebus_gym.scenario._city_import._blocks import Chain, Ways, Work
from ebus_gym.scenario._city_import._matching import make_duties
from ebus_gym.scenario._city_import._splitting import Splitter

_STANDS_S = (300, 600, 900, 1200, 1800, 2700, 3600)
"""Those that are tried, beyond the usual turn."""
_SITE_IN_BUSES = 0.5
"""Roughly what a site with a charger costs."""


class Rechained(NamedTuple):
    chains: list[Chain]
    routes: list[str]
    """Those whose buses now stand longer."""


class SpareBuses:
    """For one fleet of a town that has a site at every terminal that may get one."""

    def __init__(self, town: CityScenario, ways: Ways, splitter: Splitter) -> None:
        self._ways, self._splitter = ways, splitter
        self._routes = {pattern.name: pattern.route for pattern in town.patterns}
        self._sites = {place: site.name for site in town.sites if site.chargers for place in site.places}

    def rechain(self, chains: Sequence[Chain]) -> Rechained:
        """The same work. Routes whose duties would be split get longer stands instead, where that takes fewer buses."""
        rechained = Rechained([], [])
        for routes, own in self._groups(chains):
            if better := self._with_stands(own):
                rechained.routes.extend(sorted(routes))
            rechained.chains.extend(better or own)
        return rechained

    def _route(self, work: Work) -> str:
        return self._routes[work.trips[0].pattern]

    def _groups(self, chains: Sequence[Chain]) -> list[tuple[set[str], list[Chain]]]:
        """Routes that share buses, with their duties."""
        groups: list[tuple[set[str], list[Chain]]] = []
        for chain in chains:
            routes, own = set(map(self._route, chain)), [chain]
            for group in [group for group in groups if group[0] & routes]:
                groups.remove(group)
                routes, own = routes | group[0], group[1] + own
            groups.append((routes, own))
        return groups

    def _buses(self, chains: list[Chain]) -> int:
        """After splitting."""
        powered, beyond, _ = self._splitter.split(chains)
        return len(powered) + len(beyond)

    def _choices_of_sites(self, work: Sequence[Work]) -> Iterator[set[str]]:
        """Each route's busiest terminal, or of equals the nearest to a depot. And then all of them."""
        ending = [own for own in work if own.destination in self._sites]
        arrivals = Counter(self._sites[own.destination] for own in ending)

        def merit(own: Work) -> tuple[int, float]:
            return arrivals[self._sites[own.destination]], -self._ways.depot_km[self._ways.index[own.destination]].min()

        busiest = {self._route(own): self._sites[own.destination] for own in sorted(ending, key=merit)}
        if busiest:
            yield set(busiest.values())
        if len(arrivals) > len(set(busiest.values())):
            yield set(arrivals)

    def _with_stands(self, chains: list[Chain]) -> list[Chain] | None:
        """The cheapest duties with longer stands, unless splitting these is cheaper."""
        best, lowest_cost = None, float(self._buses(chains))
        if lowest_cost <= len(chains) + 1:
            return None
        work = [own._replace(by_depot=False) for chain in chains for own in chain]
        for sites in self._choices_of_sites(work):
            places, sites_cost = [x for x, site in self._sites.items() if site in sites], _SITE_IN_BUSES * len(sites)
            for stand_s in _STANDS_S:
                made = make_duties(self._ways, [], work, dict.fromkeys(places, stand_s))
                if len(made) + sites_cost >= lowest_cost:
                    break
                if (cost := self._buses(made) + sites_cost) < lowest_cost:
                    best, lowest_cost = made, cost
        return best
