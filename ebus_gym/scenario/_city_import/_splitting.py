"""Splitting the duties that no choice of sites can power, with as few new buses as it takes."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice

from ebus_gym.scenario._city._sizing import HardDay
from ebus_gym.scenario._city_import._blocks import TURN_S, Chain, Ways

_MOST_TRIES = 60
"""Exchanges that are played for one duty before it gets a new bus."""


class Splitter:
    def __init__(self, day: HardDay, ways: Ways) -> None:
        self._day, self._ways = day, ways

    def is_powered(self, duty: Chain) -> bool:
        return not duty or not self._day.lack_kwh(self._ways.duty(duty))

    def _joined(self, first: Chain, then: Chain) -> Chain:
        """Through the depot."""
        return [*first, then[0]._replace(by_depot=bool(first)), *then[1:]] if then else first

    def _rest_s(self, first: Chain, cut: int, then: Chain, resume: int) -> float:
        """At the depot, between the trips before a cut of one duty and those from a cut of another."""
        if cut == 0 or resume == len(then):
            return 86400
        before, after = first[cut - 1], then[resume]
        return after.start_s - before.end_s - self._ways.through_depot_s(before, after) - TURN_S

    def _cuts(self, duty: Chain) -> range:
        """Where it can be cut so that the first part is powered. If it can, also so that the second is."""
        last = bisect_left(range(len(duty)), True, 2, key=lambda cut: not self.is_powered(duty[:cut])) - 1
        first = bisect_left(range(last + 1), True, 1, key=lambda cut: self.is_powered(self._joined([], duty[cut:])))
        return range(min(first, last), last + 1)

    def _exchanges(self, duty: Chain, cuts: range, others: list[Chain]) -> Iterator[tuple[int, Chain, Chain]]:
        """Two buses swap the rest of their days, where the other one is at the depot anyway. Long rests come first."""
        options = []
        for host, other in enumerate(others):
            for pause in (0, *(number for number, work in enumerate(other) if work.by_depot), len(other)):
                for cut in cuts:
                    rest_s = min(self._rest_s(duty, cut, other, pause), self._rest_s(other, pause, duty, cut))
                    if rest_s >= 0:
                        options.append((-rest_s, cut, host, pause))
        for _, cut, host, pause in sorted(options):
            yield host, self._joined(duty[:cut], others[host][pause:]), self._joined(others[host][:pause], duty[cut:])

    def split(self, duties: list[Chain]) -> tuple[list[Chain], list[Chain], int]:
        """Duties that are all powered, the work that is beyond any bus, and how many of the given ones changed."""
        beyond = list[Chain]()
        powered, waiting = list[Chain](), list[Chain]()
        for duty in duties:
            (powered if self.is_powered(duty) else waiting).append(duty)
        count = len(waiting)
        while waiting:
            duty = waiting.pop(0)
            cuts = self._cuts(duty)
            exchanges = islice(self._exchanges(duty, cuts, powered), _MOST_TRIES)
            if found := next((x for x in exchanges if self.is_powered(x[2]) and self.is_powered(x[1])), None):
                powered[found[0]] = found[1]
                powered.append(found[2])
                continue
            cut = next((cut for cut in (*cuts, 1) if self.is_powered(duty[:cut])), 0)
            (powered if cut else beyond).append(duty[: cut or 1])
            if rest := self._joined([], duty[cut or 1 :]):
                (powered if self.is_powered(rest) else waiting).append(rest)
        return powered, beyond, count
