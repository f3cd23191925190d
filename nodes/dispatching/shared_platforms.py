"""The resources that let two or more trains stand in one platform, and that keep joins and divisions in order.

Such a platform has several *places*. A train that is booked to share it stands holding only its own place, and holds
the section just while it moves in or out. Every other train holds the section and all the places.

Each precedence has a *token*. The train that must be first holds it from the start, and the other cannot go on
without it.
"""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from blockpost.nodes.dispatching.meetings import Moment, Precedence, find_meetings
from blockpost.nodes.dispatching.resources import Held, Resources
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.timetable import Partner, Sharing, Timetable, Unit


class PlatformStop(NamedTuple):
    """Of a train in a platform that may hold another."""

    section: int
    edge: int  # by which it enters
    place: int
    entering: Held  # the places that must be free for it to come in
    leaving: Held  # and to go out
    is_called_on: bool = False  # if it finds a train there
    is_portion: bool = False


class Token(NamedTuple):
    resource: int
    first: Moment
    then: Moment
    release_s: int


class SharedPlatforms:
    def __init__(self, infrastructure: Infrastructure, timetable: Timetable, resources: Resources) -> None:
        self._layout, self._resources = infrastructure.layout, resources
        self._coupling_s = round(infrastructure.rules.coupling_ms / 1000)
        self._places: dict[tuple[int, Hashable], int] = {}  # by section, and who stands there
        self._ranks: dict[Partner, int] = {}  # in a meeting
        self._tokens: dict[str, list[Token]] = defaultdict(list)  # by each of the two units
        for meeting in find_meetings(timetable):
            place = meeting.call(meeting.stops[0]).stopping_place
            assert place is not None
            for rank, stop in enumerate(meeting.stops):
                self._ranks[stop] = rank
                self._add_place(place.section, rank)
            for precedence in meeting.precedences():
                self._add_token(place.section, precedence)
        for call in (call for unit in timetable.units for call in unit.calls):
            if call.sharing and call.stopping_place:
                self._add_place(call.stopping_place.section, (call.sharing.division, call.sharing.is_first))

    def tokens(self, unit: Unit) -> list[Token]:
        """Those that a train holds, and those that it waits for."""
        return self._tokens.get(unit.id, [])

    def stop(self, unit: Unit, index: int) -> PlatformStop | None:
        """If the call is made where the timetable has it."""
        call = unit.calls[index]
        if (where := call.stopping_place) is None:
            return None
        if call.sharing:
            return self._sharing(where.section, where.edge, call.sharing)
        rank = self._ranks[Partner(unit.id, index)]
        own = self._places[where.section, rank]
        # Once the first train is in, the platform is the meeting's, and the tokens keep its trains apart.
        entering = (own,) if rank else self._resources.places_in(where.section)
        is_joiner = call.joins is not None
        return PlatformStop(where.section, where.edge, own, entering, (own,), is_joiner, rank > 0 and not is_joiner)

    def _sharing(self, section: int, edge: int, sharing: Sharing) -> PlatformStop:
        own, other = (
            self._places[section, (sharing.division, one)] for one in (sharing.is_first, not sharing.is_first)
        )
        entering = tuple(place for place in self._resources.places_in(section) if sharing.is_first or place != other)
        leaving = (own, other) if sharing.leaves_backwards == sharing.is_first else (own,)
        return PlatformStop(section, edge, own, entering, leaving, is_called_on=not sharing.is_first)

    def _add_place(self, section: int, whose: Hashable) -> None:
        if (section, whose) not in self._places:
            self._places[section, whose] = self._resources.add_place(section)

    def _add_token(self, section: int, precedence: Precedence) -> None:
        first, then, is_division = precedence
        name = self._layout.sections[section].id
        resource = self._resources.add(section, f"the turn of train {first.unit} before {then.unit} in section {name}")
        token = Token(resource, first, then, max(1, self._coupling_s * is_division))
        self._tokens[first.unit].append(token)
        self._tokens[then.unit].append(token)
