"""Plays faults and interventions, scripted or live. Faults of one kind on one element may overlap."""

from collections import defaultdict
from enum import IntEnum
from math import inf

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.field.keyed_timers import KeyedTimers
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.fleet import Fleet
from blockpost.topology.model.disturbances import Fault
from blockpost.topology.model.railway_time import to_ms


class _Timer(IntEnum):
    BEGIN = 0
    END = 1
    BLINK = 2


def _mark(members: set[int], member: int, is_in: bool) -> None:
    (members.add if is_in else members.discard)(member)


class Faults:
    def __init__(self, faults: tuple[Fault, ...], railway: Railway, fleet: Fleet, timers: TimerQueue) -> None:
        """Flickering runs on `timers`, not the railway's own, so that it cannot pass for traffic for ever."""
        self._railway, self._fleet, self._trains = railway, fleet, fleet.trains
        self._timers, self._flickering = KeyedTimers(railway.timers, self._wake), KeyedTimers(timers, self._wake)
        self._faults: list[Fault] = []  # each is known by its place here
        self._active: dict[tuple[str, int], list[int]] = defaultdict(list)
        self._forced: dict[tuple[str, int], int] = {}
        self._blinking: set[int] = set()  # flickering sections, in their occupied phase
        for fault in faults:
            if fault.kind != "late-entry":
                self.add(fault)

    def add(self, fault: Fault) -> int:
        """Returns its number, for `mend`."""
        number = len(self._faults)
        self._faults.append(fault)
        if fault.call is not None:
            self._trains[fault.target].lengthen_dwell(fault.call, to_ms(fault.amount))
            return number
        self._timers.at(fault.at_ms, _Timer.BEGIN, number)
        if fault.until_ms is not None:
            self._timers.at(fault.until_ms, _Timer.END, number)
        return number

    def mend(self, number: int) -> None:
        fault = self._faults[number]
        if fault.call is not None:
            self._trains[fault.target].lengthen_dwell(fault.call, -to_ms(fault.amount))
        self._timers.cancel(_Timer.BEGIN, number)
        self._timers.cancel(_Timer.END, number)
        if number in self._active[fault.kind, fault.target]:
            self._timers.after(0, _Timer.END, number)

    def force(self, kind: str, target: int, is_on: bool) -> None:
        """For as long as a real device has this effect."""
        if (kind, target) not in self._forced:
            self._forced[kind, target] = len(self._faults)
            self._faults.append(Fault(kind, 0, None, target))
        if is_on != (self._forced[kind, target] in self._active[kind, target]):
            self._change(self._forced[kind, target], is_on)

    def _wake(self, timer: _Timer, number: int) -> None:
        if timer is _Timer.BLINK:
            self._blink(number)
        else:
            self._change(number, begins=timer is _Timer.BEGIN)

    def _change(self, number: int, begins: bool) -> None:
        railway, fault = self._railway, self._faults[number]
        target, active = fault.target, self._active[fault.kind, fault.target]
        active[:] = [*active, number] if begins else [other for other in active if other != number]
        is_on, lowest_mps = bool(active), min((self._faults[other].amount for other in active), default=inf)
        match fault.kind:
            case "hold":
                railway.interlocking.hold_signal(target, is_on)
            case "signal-stuck":
                railway.signals.set_stuck(target, is_on)
            case "points-stuck":
                railway.points.set_stuck(target, is_on)
            case "points-undetected":
                railway.points.set_undetected(target, is_on)
            case "crossing-failed":
                railway.crossings.set_failed(target, is_on)
            case "section-stuck":
                self._detect(target)
                if not is_on:
                    railway.staff.check()  # whoever has mended it sees that it is clear
            case "section-flickers":
                if begins:
                    self._blink(number)
            case "section-blind":
                _mark(railway.detection.blind, target, is_on)
                self._detect(target)
            case "section-undetected":
                railway.truth.detection(target, is_on)
                _mark(railway.detection.undetected, target, is_on)
                self._detect(target)
            case "closure":
                railway.truth.closure(target, is_on)
                _mark(railway.closed, target, is_on)
                railway.interlocking.close_section(target, is_on)
                railway.observer.section_closed(target, is_on)
                for train in self._trains:
                    if any(section == target for section, _ in train.authority.sections_ahead()):
                        train.reconsider()
            case "restriction":
                railway.truth.restriction(target, lowest_mps)
                railway.restrictions.pop(target, None)
                railway.restrictions.update({target: lowest_mps} if is_on else {})
                railway.interlocking.restrict_section(target, is_on)
                for train in self._trains:
                    train.reconsider()
            case "slow-train" | "failed-train":
                movement = self._trains[target].movement
                if fault.kind == "slow-train":
                    movement.limits.top_mps = lowest_mps
                else:
                    movement.has_failed = is_on
                railway.truth.train_limit(movement.unit.id, 0.0 if movement.has_failed else movement.limits.top_mps)
                self._fleet.reconsider(self._trains[target])

    def _blink(self, number: int) -> None:
        fault = self._faults[number]
        is_on = number in self._active[fault.kind, fault.target]
        _mark(self._blinking, fault.target, is_on and fault.target not in self._blinking)
        self._detect(fault.target)
        if is_on:
            self._flickering.after(to_ms(fault.amount), _Timer.BLINK, number)

    def _detect(self, section: int) -> None:
        is_stuck = bool(self._active["section-stuck", section]) or section in self._blinking
        _mark(self._railway.detection.stuck, section, is_stuck)
        self._railway.detection.detect(section)
