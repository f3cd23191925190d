"""Finds where each violation happened, and the orders of an external interlocking that led to it."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from operator import itemgetter

from blockpost.analysis.scoring.findings import Explanation, Order, Rule, Subject, Violation
from blockpost.topology.model.layout import Layout, LevelCrossing, Points, Section, Signal

ORDERS_TO_EACH = 2  # the one in force, and the one before it
MOST_ORDERS = 12
_KINDS: dict[type, str] = {Signal: "signal", Points: "points", LevelCrossing: "level crossing"}
_LOOK_FURTHER_BACK = (Rule.PASSED_AT_STOP, Rule.COLLISION, Rule.DERAILMENT)  # to the signal that gave no warning
_TIME = itemgetter(0)


class Causes:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._entered: dict[str, list[tuple[int, int]]] = defaultdict(list)  # by unit: when, and by which edge
        self._orders: dict[tuple[str, str], list[tuple[int, int, Order]]] = defaultdict(list)  # time, serial, order
        self._count = 0
        self._entry_at = {edge: signal for signal in layout.signals if signal.is_entry for edge in signal.edges}

    def note_entry(self, unit: str, at_ms: int, edge: int) -> None:
        self._entered[unit].append((at_ms, edge))

    def note_order(self, order: Order) -> None:
        self._count += 1
        self._orders[order.kind, order.element].append((order.at_ms, self._count, order))

    def explain(self, violation: Violation) -> Explanation:
        at_ms, about = violation.at_ms, violation.about
        units = [subject for subject in about if isinstance(subject, str)]
        places = (self._section_of(subject, at_ms) for subject in sorted(about, key=lambda one: isinstance(one, str)))
        section = next((section for section in places if section is not None), None)
        concerned: list[Subject] = [*about]
        concerned += (points for points in self._layout.points if self._layout.sections[points.section] is section)
        for unit in units:
            passed = [*self._signals_passed(unit, at_ms)]
            concerned += passed[-2:] if violation.rule in _LOOK_FURTHER_BACK else passed[-1:]
        found = {serial: order for subject in concerned for _, serial, order in self._last_orders(subject, at_ms)}
        orders = [found[serial] for serial in sorted(found)[-MOST_ORDERS:]]
        return Explanation(violation, section.id if section else None, units, orders)

    def _edges_entered(self, unit: str, at_ms: int) -> list[int]:
        entered = self._entered[unit]
        return [edge for _, edge in entered[: bisect_right(entered, at_ms, key=_TIME)]]

    def _signals_passed(self, unit: str, at_ms: int) -> Iterator[Signal]:
        layout = self._layout
        for number, edge in enumerate(self._edges_entered(unit, at_ms)):
            if not number and edge in self._entry_at:
                yield self._entry_at[edge]
            elif edge in layout.signal_before:
                yield layout.signals[layout.signal_before[edge]]

    def _section_of(self, subject: Subject, at_ms: int) -> Section | None:
        layout = self._layout
        match subject:
            case Section():
                return subject
            case Points():
                return layout.sections[subject.section]
            case LevelCrossing():
                return layout.sections[subject.sections[0]]
        edges = subject.edges if isinstance(subject, Signal) else self._edges_entered(subject, at_ms)
        return layout.sections[layout.edges[edges[-1]].section] if edges else None

    def _last_orders(self, subject: Subject, at_ms: int) -> list[tuple[int, int, Order]]:
        if isinstance(subject, str | Section):
            return []
        orders = self._orders.get((_KINDS[type(subject)], subject.id), [])
        return orders[: bisect_right(orders, at_ms, key=_TIME)][-ORDERS_TO_EACH:]
