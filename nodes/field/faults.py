"""Plays faults and interventions, scripted or live. Faults of one kind on one element may overlap."""

from collections import defaultdict
from functools import partial
from math import inf

from blockpost.nodes.base.node import Timer, TimerQueue
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.fleet import Fleet
from blockpost.topology.model.disturbances import Fault
from blockpost.topology.model.railway_time import to_ms


def _mark(members: set[int], member: int, is_in: bool) -> None:
    (members.add if is_in else members.discard)(member)


class Faults:
    def __init__(self, faults: tuple[Fault, ...], railway: Railway, fleet: Fleet, timers: TimerQueue) -> None:
        """Flickering runs on `timers`, not the railway's own, so that it cannot pass for traffic for ever."""
        self._railway, self._fleet, self._trains, self._timers = railway, fleet, fleet.trains, timers
        self._active: dict[tuple[str, int], list[Fault]] = defaultdict(list)
        self._forced: dict[tuple[str, int], Fault] = {}
        self._blinking: set[int] = set()  # flickering sections, in their occupied phase
        for fault in faults:
            if fault.kind != "late-entry":
                self.add(fault)

    def add(self, fault: Fault) -> list[Timer]:
        """Returns what `mend` needs."""
        if fault.call is not None:
            self._trains[fault.target].lengthen_dwell(fault.call, to_ms(fault.amount))
            return []
        times_ms = [fault.at_ms] if fault.until_ms is None else [fault.at_ms, fault.until_ms]
        return [self._railway.timers.at(t, partial(self._change, fault, n == 0)) for n, t in enumerate(times_ms)]

    def mend(self, fault: Fault, timers: list[Timer]) -> None:
        if fault.call is not None:
            self._trains[fault.target].lengthen_dwell(fault.call, -to_ms(fault.amount))
        for timer in timers:
            timer.cancel()
        if any(active is fault for active in self._active[fault.kind, fault.target]):
            self._railway.timers.after(0, partial(self._change, fault, False))

    def force(self, kind: str, target: int, is_on: bool) -> None:
        """For as long as a real device has this effect."""
        if is_on and (kind, target) not in self._forced:
            self._change(self._forced.setdefault((kind, target), Fault(kind, 0, None, target)), True)
        elif not is_on and (kind, target) in self._forced:
            self._change(self._forced.pop((kind, target)), False)

    def _change(self, fault: Fault, begins: bool) -> None:
        railway, target = self._railway, fault.target
        active = self._active[fault.kind, target]
        active[:] = [*active, fault] if begins else [other for other in active if other is not fault]
        is_on, lowest_mps = bool(active), min((other.amount for other in active), default=inf)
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
                    self._blink(fault)
            case "section-blind":
                _mark(railway.detection.blind, target, is_on)
                self._detect(target)
            case "section-undetected":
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

    def _blink(self, fault: Fault) -> None:
        is_on = fault in self._active[fault.kind, fault.target]
        _mark(self._blinking, fault.target, is_on and fault.target not in self._blinking)
        self._detect(fault.target)
        if is_on:
            self._timers.after(to_ms(fault.amount), partial(self._blink, fault))

    def _detect(self, section: int) -> None:
        is_stuck = bool(self._active["section-stuck", section]) or section in self._blinking
        _mark(self._railway.detection.stuck, section, is_stuck)
        self._railway.detection.detect(section)
