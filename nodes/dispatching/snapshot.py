"""Puts the trains in play into the scheduling core's model, as they are at one moment."""

from collections import defaultdict
from collections.abc import Container

from blockpost.nodes.dispatching.journey import Journey
from blockpost.nodes.dispatching.linked_trains import Link, wait_for_partners
from blockpost.nodes.dispatching.obstructions import Obstructions
from blockpost.nodes.dispatching.planner import PlannedTrain, links_of
from blockpost.nodes.dispatching.resources import Resources


class Snapshot:
    def __init__(self, resources: Resources, obstructions: Obstructions) -> None:
        self._resources, self._obstructions = resources, obstructions

    def planned_trains(self, journeys: list[Journey], real: Container[str], now_ms: int) -> list[PlannedTrain]:
        """No resource is held by two trains. The `real` units are sure to come, if they are not here yet."""
        holds = self._track_held(journeys, now_ms)
        tokens = [journey.tokens_kept(now_ms) for journey in journeys]
        holders = {token: place for place, own in enumerate(tokens) for token in own}
        links: dict[int, list[Link]] = defaultdict(list)
        for place, journey in enumerate(journeys):
            for token, operations in () if journey.is_off_path else journey.graph.waits.items():
                if token in holders and max(operations, default=0) > journey.last_fixed:
                    releases = journeys[holders[token]].graph.tokens[token]
                    links[place].append(Link(token, holders[token], place, operations, releases))

        found = []
        for place, journey in enumerate(journeys):
            train = journey.as_of(now_ms // 1000, holds[place] | tokens[place], self._obstructions)
            fixed, is_real, waits = [0, *journey.fixed()], journey.unit.id in real, tuple(links[place])
            found.append(
                PlannedTrain(train, journey.place, fixed, bool(holds[place]), is_real, journey.is_off_path, waits)
            )
        wait_for_partners([planned_train.train for planned_train in found], links_of(found))
        return found

    def _track_held(self, journeys: list[Journey], now_ms: int) -> list[set[int]]:
        """If two trains have something, it goes to the one that stands there, or else to one that has a route there."""
        locked = [journey.track_kept(now_ms) for journey in journeys]
        standing = [self._under(journey, now_ms) for journey in journeys]
        owners = {r: place for claims in (locked, standing) for place, own in enumerate(claims) for r in own}
        found = []
        for place, journey in enumerate(journeys):
            wanted = locked[place] | standing[place] | journey.lines_kept() | journey.locks_kept(now_ms)
            found.append({resource for resource in wanted if owners.setdefault(resource, place) == place})
        return found

    def _under(self, journey: Journey, now_ms: int) -> set[int]:
        """What a train holds by being where it is. Of a shared platform, its leg says what it holds."""
        held = set(journey.occupied)
        for section in journey.occupied:
            is_shared = self._resources.places_in(section) and journey.operation and not journey.is_off_path
            held.update(() if is_shared else self._resources.of_occupation(section))
        if stop := journey.standing_at(now_ms):
            return held - {stop.section} | {stop.place}
        return held
