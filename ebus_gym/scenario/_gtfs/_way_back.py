"""Advice on joining routes, where buses run empty because their way back has another route's name."""

from typing import NamedTuple

import numpy as np

from ebus_gym._errors import InputError
from ebus_gym._readers.gtfs._geometry import DETOUR, gap_km, short_run_km
from ebus_gym._readers.gtfs._service import Service
from ebus_gym.scenario._gtfs._laps import BACK, OUT, Run, cut_into_legs, find_laps
from ebus_gym.scenario._gtfs._routes import Group, group_name

_MUCH_EMPTY = 0.2
"""A route gets advice if its empty running is over this share of the distance of its trips."""
_WORTH_JOINING = 0.3
"""A partner must save this share of the two routes' empty running."""


class _Driving(NamedTuple):
    service_km: float
    empty_km: float
    """Between trips, and straight to or from the terminal where a lap lacks its start or end."""
    stranded_at: set[str]
    fetched_from: set[str]
    """The stops at which such laps end, and at which they start."""


class WaysBack:
    """`town` has all bus routes as they are joined by default, and `taken` those of this import."""

    def __init__(self, service: Service, town: list[Group], terminal: set[str], taken: list[Group]) -> None:
        self._service, self._town, self._terminal, self._taken = service, town, terminal, taken
        self._legs: dict[str, list[Run]] = {}
        self._known: dict[Group, _Driving] = {}
        self._advised: dict[str, Group] = {}
        """By route. Each is in one advice at most, so that a user can follow them all."""

    def _to_terminal_km(self, stop: str) -> float:
        return DETOUR * float(np.nanmin([gap_km(self._service, stop, bay) for bay in self._terminal]))

    def _legs_of(self, route: str) -> list[Run]:
        if route not in self._legs:
            self._legs[route] = cut_into_legs(self._service, self._service.patterns((route,)), self._terminal)
        return self._legs[route]

    def _driving(self, group: Group) -> _Driving:
        if group not in self._known:
            laps = find_laps(self._service, [leg for route in group for leg in self._legs_of(route)])
            ends = [lap.stops[-1] for lap in laps if lap.stops[-1] != BACK]
            starts = [lap.stops[0] for lap in laps if lap.stops[0] != OUT]
            empty_km = sum(lap.km[~lap.in_service].sum() for lap in laps) + sum(
                map(self._to_terminal_km, ends + starts)
            )
            service_km = sum(lap.km[lap.in_service].sum() for lap in laps)
            self._known[group] = _Driving(service_km, empty_km, set(ends), set(starts))
        return self._known[group]

    def _could_meet(self, own: _Driving, other: Group) -> bool:
        """Whether its trips start where the buses are stranded, or end where one is missing. This spares work."""
        patterns = self._service.patterns(other)
        pairs = {(stop, pattern.stops[0]) for stop in own.stranded_at for pattern in patterns}
        pairs |= {(stop, pattern.stops[-1]) for stop in own.fetched_from for pattern in patterns}
        return any(
            far not in self._terminal and gap_km(self._service, stop, far) <= short_run_km(np.inf)
            for stop, far in pairs
        )

    def _readable(self, group: Group) -> bool:
        """A bad row on a route that was not asked for must not stop the import."""
        if any(self._service.routes[route].fault for route in group if route in self._service.routes):
            return False
        try:
            self._driving(group)
        except InputError:  # its shapes are only read now
            return False
        return True

    def _partner(self, group: Group) -> Group | None:
        """The route with which it saves most empty running, if that is worth it."""
        own, savings_km = self._driving(group), {}
        taken = {route for other in self._taken for route in other}
        others = [*self._taken, *(tuple(route for route in other if route not in taken) for other in self._town)]
        for other in others:
            free = not set(other) & {*group, *self._advised}
            if free and self._could_meet(own, other) and self._readable(other):
                apart_km = own.empty_km + self._driving(other).empty_km
                saved_km = apart_km - self._driving(tuple(sorted(group + other))).empty_km
                if saved_km > _WORTH_JOINING * apart_km:
                    savings_km[other] = saved_km
        return max(savings_km, key=savings_km.__getitem__, default=None)

    def _joined(self, group: Group) -> Group:
        """With partners, until little empty running is left."""
        while (own := self._driving(group)).empty_km > _MUCH_EMPTY * own.service_km:
            partner = self._partner(group)
            if partner is None:
                break
            group += partner
        as_in_the_feed = tuple(route for route in self._service.short_names if route in group)
        return next((other for other in self._town if set(other) == set(group)), as_in_the_feed)

    def advice(self, group: Group) -> str:
        """A clause with the routes to join. Blank if it runs little empty, or no other route would help."""
        joined = self._advised.get(group[0]) or self._joined(group)
        if set(joined) == set(group):
            return ""
        self._advised |= dict.fromkeys(joined, joined)
        clause = f"to take its way back too: --routes {group_name(joined)}"
        return clause if all(set(other) <= set(joined) for other in self._taken) else f"{clause}, with the other routes"

    def notes(self, group: Group) -> list[str]:
        """One for each set of routes to join."""
        if group[0] in self._advised or not (advice := self.advice(group)):
            return []
        return [f"Route {group_name(group)} often runs empty where another route has a trip ({advice})."]
