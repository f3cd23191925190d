"""What an area's element table shows to be wrong with a telegram's body. Each check raises TelegramError."""

from collections.abc import Iterable, Sequence
from operator import ge

from blockpost.nodes.base.elements import AreaTable
from blockpost.protocol.field import telegram, telephone
from blockpost.protocol.field.states import STATE_NAMES, ElementKind, PointsState
from blockpost.protocol.field.telegram import Cause, TelegramError
from blockpost.topology.model.layout import Layout

_BOTH_POSITIONS = PointsState.NORMAL | PointsState.REVERSE


class BodyChecks:
    def __init__(self, table: AreaTable, layout: Layout) -> None:
        self._elements, self._layout = table.elements, layout
        self._crossings = table.crossings
        self._limits = bytes(len(STATE_NAMES[element.kind]) for element in table.elements)

    def _is(self, kind: ElementKind, element: int) -> bool:
        return element < len(self._elements) and self._elements[element].kind == kind

    def from_centre(self, body: telegram.Body) -> None:
        if isinstance(body, telegram.Command):
            if not self._is(telegram.TARGETS[body.verb], body.element):
                raise TelegramError(Cause.RANGE)
        elif isinstance(body, telephone.Enquiry):
            self._check_sections([body.element])
        elif not isinstance(body, telegram.StatusRequest | telegram.RepeatRequest | telegram.CrossingsRequest):
            raise TelegramError(Cause.KIND)

    def from_field(self, body: telegram.Body) -> None:
        if isinstance(body, telegram.Changes):
            self._check_states(body.changes)
            return
        elements = self._elements
        match body:
            case telegram.Status(states):
                if len(states) != len(elements):
                    raise TelegramError(Cause.LENGTH)
                if any(map(ge, states, self._limits)):
                    self._check_states(enumerate(states))
            case telegram.TrainNumber(element, _):
                if (
                    not self._is(ElementKind.SIGNAL, element)
                    or not self._layout.signals[elements[element].position].is_entry
                ):
                    raise TelegramError(Cause.RANGE)
            case telegram.Crossings(states):
                if len(states) != len(self._crossings):
                    raise TelegramError(Cause.LENGTH)
            case telegram.Reply() | telegram.Forgotten():
                pass
            case telephone.Whereabouts(_, _, sections, number):
                self._check_sections(sections)
                if sections and not number:
                    raise TelegramError(Cause.RANGE)
            case _:
                raise TelegramError(Cause.KIND)

    def _check_sections(self, elements: Sequence[int]) -> None:
        are_sections = all(self._is(ElementKind.SECTION, element) for element in elements)
        if not are_sections or len(set(elements)) < len(elements):
            raise TelegramError(Cause.RANGE)

    def _check_states(self, changes: Iterable[tuple[int, int]]) -> None:
        elements, limits = self._elements, self._limits
        for element, state in changes:
            if element >= len(limits):
                raise TelegramError(Cause.RANGE)
            if state >= limits[element]:
                is_impossible = elements[element].kind is ElementKind.POINTS and state == _BOTH_POSITIONS
                raise TelegramError(Cause.IMPOSSIBLE if is_impossible else Cause.RANGE)
