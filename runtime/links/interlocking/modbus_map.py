"""Gives registers to the elements that an interlocking works and sees."""

from collections.abc import Iterable, Sequence

from blockpost.protocol.modbus.registers import Item, RegisterMap
from blockpost.topology.errors import InputError
from blockpost.topology.model.layout import Layout, LevelCrossing, Points, Route, Section, Signal
from blockpost.topology.model.scopes import Scope

_Element = Section | Points | Signal | Route | LevelCrossing


def register_map(layout: Layout, scope: Scope) -> RegisterMap:
    """Raises InputError."""
    controlled = [index for index in scope.crossings if not layout.level_crossings[index].is_automatic]
    chosen: dict[Item, tuple[Sequence[_Element], Iterable[int]]] = {
        Item.SECTION: (layout.sections, scope.seen_sections),
        Item.POINTS: (layout.points, scope.seen_points),
        Item.SIGNAL: (layout.signals, scope.seen_signals),
        Item.CROSSING: (layout.level_crossings, scope.crossings),
        Item.ROUTE_REQUEST: (layout.routes, scope.routes),
        Item.POINTS_REQUEST: (layout.points, scope.points),
        Item.SIGNAL_HOLD: (layout.signals, scope.signals),
        Item.POINTS_ORDER: (layout.points, scope.points),
        Item.SIGNAL_ORDER: (layout.signals, scope.signals),
        Item.CROSSING_ORDER: (layout.level_crossings, controlled),
        Item.ROUTE_STATE: (layout.routes, scope.routes),
        Item.SECTION_LOCK: (layout.sections, scope.seen_sections),
    }
    try:
        return RegisterMap({item: [(n, every[n].id) for n in some] for item, (every, some) in chosen.items()})
    except ValueError as error:
        raise InputError(f"an interlocking for {', '.join(scope.areas):.80} {error}. Give it fewer areas.") from None
