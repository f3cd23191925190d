"""Whoever answers the dispatcher's telephone in the field: the only way by which the truth reaches the centre."""

from blockpost.nodes.base.elements import AreaTable
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.movement import State
from blockpost.nodes.field.trains.train import Train
from blockpost.protocol.field.states import ElementKind
from blockpost.protocol.field.telephone import Enquiry, Whereabouts


class FieldTelephone:
    def __init__(self, railway: Railway, trains: list[Train]) -> None:
        self._railway, self._trains = railway, trains
        self._by_number = {call.service.number: train for train in trains for call in train.unit.calls}
        self._by_number.update((train.movement.number, train) for train in trains)

    def answer(self, enquiry: Enquiry, area: AreaTable) -> Whereabouts:
        """It names only the sections of the caller's area."""
        occupants = [] if enquiry.number else self._railway.detection.occupants[area.elements[enquiry.element].position]
        train = self._trains[occupants[0]] if occupants else self._by_number.get(enquiry.number)
        if train is None:
            return Whereabouts(enquiry.id, False, [], "")
        sections = [self._railway.layout.edges[occupied.edge].section for occupied in train.authority.beneath]
        numbers = {e.position: number for number, e in enumerate(area.elements) if e.kind is ElementKind.SECTION}
        own = [numbers[section] for section in sections if section in numbers]
        return Whereabouts(enquiry.id, train.movement.state is State.DONE, own, train.stops.number_for_the_centre)
