"""Finds the trains of a timetable that have no path, and those that have none to a booked track."""

from collections import defaultdict
from collections.abc import Hashable, Iterator

from blockpost.topology.errors import some
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.paths import Paths, find_paths, pattern
from blockpost.topology.model.refusals import place_name, why_no_path, why_not_on_track
from blockpost.topology.model.timetable import Action, Call, Unit


class Reachability:
    """Trains with the same pattern share one search."""

    def __init__(self, layout: Layout, units: tuple[Unit, ...]) -> None:
        self._layout, self._units = layout, units
        self._paths: dict[Hashable, Paths] = {}

    def paths(self, unit: Unit) -> Paths:
        if (key := pattern(unit)) not in self._paths:
            self._paths[key] = find_paths(self._layout, unit)
        return self._paths[key]

    def impossible(self) -> Iterator[tuple[Unit, Call, str]]:
        """Each train that no routes can take through its calls, with the call that fails and why."""
        causes: dict[Hashable, tuple[int, str]] = {}
        for unit in self._units:
            if self.paths(unit).first:
                continue
            if (key := (pattern(unit), unit.stock)) not in causes:
                causes[key] = why_no_path(self._layout, unit)
            index, cause = causes[key]
            call = unit.calls[index]
            yield unit, call, f"no routes lead train {call.service.number!r} on to {place_name(call.place)}: {cause}"

    def off_booked_track(self) -> Iterator[tuple[Call, str]]:
        """Each booked track at which some trains cannot stop, with the first such call and what will happen."""
        usable: dict[Paths, set[tuple[int, str | None]]] = {}
        missed: dict[tuple[str | None, str], list[tuple[Unit, int]]] = defaultdict(list)
        for unit in self._units:
            if (paths := self.paths(unit)) not in usable:
                made = (pair for leg in paths.legs for pair in leg.tracks.items())
                usable[paths] = {(index, self._layout.sections[section].track) for index, section in made}
            for index, call in enumerate(unit.calls if paths.first else ()):
                if call.stops and call.track is not None and (index, call.track) not in usable[paths]:
                    missed[call.place, call.track].append((unit, index))
        for (place, track), found in missed.items():
            unit, index = found[0]
            call = unit.calls[index]
            others = some(repr(other) for other in sorted({t or "" for i, t in usable[self.paths(unit)] if i == index}))
            verb = {Action.STABLE: "end", Action.REVERSE: "reverse"}.get(call.action, "stop")
            message = f"train {call.service.number!r} cannot use its booked track {track!r} of {place!r}"
            message += f", and will {verb} on track {others} instead: {why_not_on_track(self._layout, unit, index)}"
            yield call, message + likewise([unit.calls[index].service.number for unit, index in found])


def likewise(numbers: list[str]) -> str:
    """The end of a message about the first of these trains, which names the rest."""
    others = list(dict.fromkeys(numbers))[1:]
    return f" (likewise train{'s' * (len(others) > 1)} {some(map(repr, others), 3)})" if others else ""
