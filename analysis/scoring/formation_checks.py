"""Trains join and divide only at a stand, end to end, and with lengths that add up.

The truth says when and at which end. The stock that results is the timetable's, and the train's later movements are
judged with that length.
"""

from typing import NamedTuple

from blockpost.analysis.scoring.findings import Rule
from blockpost.analysis.scoring.replay import Replay, Train
from blockpost.analysis.scoring.sharing_checks import place_on
from blockpost.analysis.scoring.train_checks import TrainChecks
from blockpost.nodes.base.truth import TrainEnd

_TOLERANCE_M = 0.01


class _Detached(NamedTuple):
    """Where a portion must turn up, on the motion record of the train that it has left."""

    parent: Train
    body_m: tuple[float, float]


class FormationChecks:
    def __init__(self, replay: Replay, trains: TrainChecks) -> None:
        self._replay, self._trains = replay, trains
        self.detached: dict[str, _Detached] = {}  # by portion, until it has been placed

    def join(self, host: Train, joiner: Train, end: TrainEnd) -> None:
        what = f"train {joiner.unit} joined train {host.unit}"
        if host.is_moving or joiner.is_moving:
            self._report(f"{what} without stopping", host)
        tail_m, head_m = host.body_m
        theirs_m = self._body_on(host, joiner)
        margin_m = host.motion.margin_m + joiner.motion.margin_m
        if theirs_m is None or abs(theirs_m[0] - head_m if end == "front" else tail_m - theirs_m[1]) > margin_m:
            self._report(f"{what} without touching its {end}", host)
        self._trains.remove(joiner)
        self._change(host, joiner.unit, joiner.motion.stock.length_m, end, what)

    def divide(self, parent: Train, portion: str, end: TrainEnd) -> None:
        what = f"train {portion} divided from train {parent.unit}"
        if parent.is_moving:
            self._report(f"{what} without stopping", parent)
        (tail_m, head_m), length_m = parent.body_m, self._replay.units[portion].stock.length_m
        body_m = (head_m - length_m, head_m) if end == "front" else (tail_m, tail_m + length_m)
        self.detached[portion] = _Detached(parent, body_m)
        self._change(parent, portion, -length_m, end, what)

    def judge_portions(self) -> None:
        """At the end of the millisecond, each must stand just where it was as part of its train."""
        for unit, (parent, body_m) in self.detached.items():
            portion = self._replay.trains.get(unit)
            found_m = portion and not portion.is_moving and self._body_on(parent, portion)
            if not found_m or max(abs(found_m[n] - body_m[n]) for n in (0, 1)) > parent.motion.margin_m:
                self._report(f"train {unit} did not stand where train {parent.unit} had left it", parent)
        self.detached.clear()

    def _change(self, train: Train, partner: str, gained_m: float, end: TrainEnd, what: str) -> None:
        changes = (change for call in self._replay.units[train.unit].calls for change in call.changes)
        booked = (one.stock for one in changes if one.partner.unit == partner and one.is_join == (gained_m > 0))
        before = train.motion.stock
        if (stock := next(booked, None)) is None:
            return self._report(f"{what}, which the timetable does not ask for", train)
        if abs(before.length_m + gained_m - stock.length_m) > _TOLERANCE_M:
            lengths = f"{before.length_m:g} m {'and' if gained_m > 0 else 'less'} {abs(gained_m):g} m"
            self._report(f"{what}, but {lengths} do not make {stock.length_m:g} m", train)
        shift_m = stock.length_m - before.length_m if end == "front" else 0.0
        train.motion = train.motion.reformed(self._replay.now_ms, stock, shift_m)
        return self._trains.register(train.motion)

    def _report(self, text: str, train: Train) -> None:
        self._replay.report(Rule.FORMATION, text, train.unit)

    def _body_on(self, train: Train, other: Train) -> tuple[float, float] | None:
        """Where `other` stands on the motion record of `train`; None unless it is wholly in that one's sections."""
        section = other.head_section
        if section is None or not other.ways.keys() <= train.ways.keys():
            return None
        placing = place_on(self._replay.layout, train, other, section)
        return placing and placing.span_m(other.body_m)
