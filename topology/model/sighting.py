"""What lineside signals tell a driver, and where: rules that the driver, the planner and the timetable must agree on.

A driver can always stop at the first signal that he does not know to be clear. He learns that it is clear by
reading it, a distant signal before it, or an earlier signal with enough aspects.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from math import inf

from blockpost.topology.model.driving import TOLERANCE_M
from blockpost.topology.model.layout import Layout, Route, SignalKind

MOST_SIGNALS_REPEATED = 2  # by a signal with four aspects


class Sighting:
    def __init__(self, layout: Layout, sighting_ms: int) -> None:
        self._layout, self._sighting_s = layout, sighting_ms / 1000
        self.distant_before = {  # by edge
            edge: index
            for index, signal in enumerate(layout.signals)
            if signal.kind is SignalKind.DISTANT
            for edge in signal.edges
        }

    def distance_m(self, signal: int) -> float:
        """From how far a signal is seen: the sighting time at the line speed of the track before it."""
        layout, first = self._layout, self._layout.signals[signal].edges[0]
        return self._sighting_s * max(layout.edges[edge].speed_mps for edge in layout.before(first) or [first])

    def signals_repeated(self, route: Route) -> int:
        """Of how many signals beyond it the aspect for this route tells: none with two aspects, two with four.

        A train that comes over a boundary has been signalled outside as it will be at the first signal inside.
        """
        signals = self._layout.signals
        if route.shunt or route.next_signal is None or signals[route.signal].kind is SignalKind.PLACING:
            return 0
        beyond = signals[route.next_signal].aspects - 2
        return beyond if signals[route.signal].is_entry else min(signals[route.signal].aspects - 2, beyond + 1)

    def distants_on(self, route: Route) -> Iterator[tuple[int, float]]:
        """Each distant signal on a route, and how far along it stands. It repeats the signal at the route's end."""
        at_m = 0.0
        for edge in route.edges if self.distant_before else ():
            if edge in self.distant_before:
                yield self.distant_before[edge], at_m
            at_m += self._layout.edges[edge].length_m

    def known_from_m(
        self, routes: Sequence[Route], origin_m: float = 0.0, stands_m: Sequence[float] = ()
    ) -> list[float]:
        """Where a driver first knows each route's signal to be clear, and then the signal after the last route.

        `routes` follow one another from `origin_m`, and all are clear in time. A route that is set any later than
        this shows him a restrictive aspect. Where the train stands, at `stands_m`, he forgets what he has read.
        """
        signals = [*(route.signal for route in routes), routes[-1].next_signal]
        places_m = [*accumulate((route.length_m for route in routes), initial=origin_m)]
        known_m = [inf] * len(signals)

        def read(post_m: float, seen_from_m: float, of: int) -> None:
            """A signal at `post_m` tells of signal number `of`."""
            stand_m = max((at_m for at_m in stands_m if at_m < places_m[of] + TOLERANCE_M), default=-inf)
            if stand_m < post_m + TOLERANCE_M:
                known_m[of] = min(known_m[of], max(seen_from_m, stand_m, known_m[of - 1] if of else -inf))

        for index, signal in enumerate(signals):
            post_m = places_m[index]
            if signal is None:
                break
            seen_from_m = post_m - self.distance_m(signal)
            if index:
                section_m = places_m[index - 1] + routes[index - 1].visits[-1].start_m
                seen_from_m = min([seen_from_m, *(at_m for at_m in stands_m if section_m < at_m < post_m)])
                is_shunt = index < len(routes) and routes[index].shunt
                for distant, along_m in () if is_shunt else self.distants_on(routes[index - 1]):
                    distant_m = places_m[index - 1] + along_m
                    read(distant_m, distant_m - self.distance_m(distant), index)
            read(post_m, seen_from_m, index)
            if index < len(routes):
                for of in range(index + 1, min(index + self.signals_repeated(routes[index]) + 1, len(signals))):
                    if signals[of] is None or (of < len(routes) and routes[of].shunt):
                        break  # the line ends, or the aspect is caution before a shunt aspect
                    read(post_m, seen_from_m, of)
        return known_m
